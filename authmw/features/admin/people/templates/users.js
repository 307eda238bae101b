// Conveniences for a list of users: ticking a whole page, and hiding what does not apply.
(() => {
  const form = document.querySelector("form[data-bulk]");
  if (!form) return;
  const page = form.querySelector("[data-whole-page]");
  const boxes = [...form.querySelectorAll("input[name^='user.']")];
  const { action, group, all } = form.elements;

  const update = () => {
    const ticked = boxes.filter((box) => box.checked).length;
    page.checked = ticked === boxes.length;
    page.indeterminate = ticked > 0 && !page.checked;
    group.closest(".field").hidden = !["join", "leave"].includes(action.value);
  };
  form.addEventListener("change", ({ target }) => {
    if (target === page || target === all) for (const box of boxes) box.checked = target.checked;
    // Whoever unticks one user does not mean everyone any more.
    if (all && !target.checked && target.type === "checkbox") all.checked = false;
    update();
  });
  page.closest("label").hidden = false;
  addEventListener("pageshow", update);
  update();
})();
