// Conveniences for a list of users: ticking a whole page, and hiding what does not apply.
(() => {
  const form = document.querySelector("form[data-bulk]");
  if (!form) return;
  const page = form.querySelector("[data-whole-page]");
  const boxes = [...form.querySelectorAll("input[name^='user.']")];
  const { action, group, all, except } = form.elements;

  const update = () => {
    const ticked = boxes.filter((box) => box.checked).length;
    page.checked = ticked === boxes.length;
    page.indeterminate = ticked > 0 && !page.checked;
    const unticked = boxes.filter((box) => all.checked && !box.checked);
    except.value = unticked.map((box) => box.name.replace("user.", "")).join(" ");
    group.closest(".field").hidden = !["join", "leave"].includes(action.value);
  };
  form.addEventListener("change", ({ target }) => {
    if (target === page || target === all) for (const box of boxes) box.checked = target.checked;
    if (!boxes.some((box) => box.checked)) all.checked = false;
    update();
  });
  // The form may have been sent without this script, and so without any ticks.
  if (all.checked && !boxes.some((box) => box.checked)) for (const box of boxes) box.checked = true;
  page.closest("label").hidden = false;
  addEventListener("pageshow", update);
  update();
})();
