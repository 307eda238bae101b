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

  const optionsIn = (source) => {
    const options = JSON.parse(source.dataset.passkey);
    options.challenge = bytes(options.challenge);
    if (options.user) options.user.id = bytes(options.user.id);
    for (const known of options.excludeCredentials || options.allowCredentials || []) {
      known.id = bytes(known.id);
    }
    return options;
  };
  const publicKey = optionsIn(form);

  // An authenticator replaces its passkey for an account unless the options exclude that one.
  // So they are fetched again, in case a passkey was added after this page was opened.
  const create = async () => {
    const answer = await fetch(location.href, { redirect: "manual" });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const current = page.querySelector("form[data-passkey]");
    const options = current && optionsIn(current);
    if (options?.user?.name === publicKey.user.name) {
      send(await navigator.credentials.create({ publicKey: options }));
    } else {
      form.submit(); // with no credential: the server keeps the name, and says what is wrong
    }
  };

  const send = ({ id, rawId, type, response }) => {
    const fields = { transports: response.getTransports?.() };
    for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
      if (response[name]) fields[name] = text(response[name]);
    }
    form.elements.credential.value = JSON.stringify({ id, rawId: text(rawId), type, response: fields });
    if (form.elements.remember) {
      form.elements.remember.value = document.querySelector("[type=checkbox][name=remember]:checked") ? "on" : "";
    }
    form.requestSubmit();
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
    // Once there is an answer, any press sends that one, and makes no second passkey.
    if (form.elements.credential.value) return;
    event.preventDefault();
    autofill?.abort();
    trouble.hidden = button.disabled = true;
    try {
      await (publicKey.user ? create() : navigator.credentials.get({ publicKey }).then(send));
    } catch (error) {
      trouble.textContent = trouble.dataset[error.name.toLowerCase()] || trouble.dataset.trouble;
      trouble.hidden = false;
      offerAutofill();
    } finally {
      button.disabled = false;
      button.focus(); // which disabling took away
    }
  });
  // After a passkey was refused, a browser that fills it in automatically would loop for ever.
  if (location.pathname !== new URL(form.action).pathname) offerAutofill();
})();
