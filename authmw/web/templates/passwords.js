// Gives each password field a button that shows and hides what was typed.
for (const input of document.querySelectorAll("input[type=password]:not([hidden], [readonly], :disabled)")) {
  const button = Object.assign(document.createElement("button"), { type: "button" });
  const label = button.appendChild(document.createElement("span"));
  const show = (isShown) => {
    input.type = isShown ? "text" : "password";
    label.textContent = isShown ? MESSAGES.HIDE_PASSWORD : MESSAGES.SHOW_PASSWORD;
  };
  show(false);
  if (input.id) button.setAttribute("aria-controls", input.id);
  // Browsers correct a text field, and may send it to a spelling service.
  input.spellcheck = false;
  input.autocapitalize = "none";
  input.setAttribute("autocorrect", "off");

  button.addEventListener("click", () => show(input.type === "password"));
  // Browsers remember a text field for autofill and for the Back button.
  input.form?.addEventListener("submit", () => show(false));
  addEventListener("pagehide", () => show(false));

  if (input.closest("label")) {
    // Inside the label, the button's text would become part of the field's name.
    input.closest("label").after(button);
  } else {
    const hadFocus = document.activeElement === input;
    const frame = Object.assign(document.createElement("span"), { className: "revealable" });
    input.replaceWith(frame);
    frame.append(input, button);
    if (hadFocus) input.focus();
  }
}
