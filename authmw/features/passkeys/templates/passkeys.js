// Runs the WebAuthn ceremony of the page's one passkey form, and posts the browser's answer.
(() => {
  const form = document.querySelector("form[data-passkey]");
  if (!form || !window.PublicKeyCredential) return;
  const button = form.querySelector("button");
  const trouble = form.querySelector("[data-trouble]");
  document.querySelector("[data-unsupported]")?.remove();
  button.hidden = false;

  const bytes = (text) =>
    Uint8Array.from(atob(text.replace(/-/g, "+").replace(/_/g, "/")), (char) => char.charCodeAt(0));
  const text = (buffer) =>
    btoa(String.fromCharCode(...new Uint8Array(buffer)))
      .replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");

  const publicKey = JSON.parse(form.dataset.passkey);
  publicKey.challenge = bytes(publicKey.challenge);
  if (publicKey.user) publicKey.user.id = bytes(publicKey.user.id);
  for (const known of publicKey.excludeCredentials || publicKey.allowCredentials || []) {
    known.id = bytes(known.id);
  }

  const send = ({ id, rawId, type, response }) => {
    const fields = { transports: response.getTransports?.() };
    for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
      if (response[name]) fields[name] = text(response[name]);
    }
    form.elements.credential.value = JSON.stringify({ id, rawId: text(rawId), type, response: fields });
    if (form.elements.remember) {
      form.elements.remember.value = document.querySelector("[type=checkbox][name=remember]:checked") ? "on" : "";
    }
    form.submit();
  };

  // A browser runs one request at a time, so the button must first end the one for autofill.
  let autofill;
  const offerAutofill = async () => {
    if (!document.querySelector("[autocomplete~=webauthn]")) return;
    const { signal } = (autofill = new AbortController());
    if (!(await PublicKeyCredential.isConditionalMediationAvailable?.())) return;
    navigator.credentials.get({ publicKey, mediation: "conditional", signal }).then(send, () => {});
  };

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    autofill?.abort();
    trouble.hidden = button.disabled = true;
    try {
      send(await navigator.credentials[publicKey.user ? "create" : "get"]({ publicKey }));
    } catch (error) {
      trouble.textContent = trouble.dataset[error.name.toLowerCase()] || trouble.dataset.trouble;
      trouble.hidden = false;
      offerAutofill();
    } finally {
      button.disabled = false;
      button.focus(); // which disabling took away
    }
  });
  // After a passkey was refused, a browser that fills it in unasked would go round in circles.
  if (location.pathname !== new URL(form.action).pathname) offerAutofill();
})();
