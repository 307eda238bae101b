// Makes a double click count once. Without this script the server recognises the second POST.
(() => {
  // Someone who presses again after this long may have cancelled the first request.
  const RETRY_MILLISECONDS = 3000;
  const sentAt = new WeakMap();

  addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt.get(event.target) < RETRY_MILLISECONDS) event.preventDefault();
    if (!event.defaultPrevented) sentAt.set(event.target, event.timeStamp);
  });

  // On a fast connection the second click lands on the next page, on whatever is in that place.
  addEventListener("click", (event) => {
    if (event.detail > 1 && event.target.closest("a, button")) event.preventDefault();
  }, true);

  // Some browsers keep a page for the Back button despite no-store. Its notice is stale by then.
  addEventListener("pageshow", (event) => {
    if (event.persisted && document.querySelector("[role=status]")) {
      location.replace(location.pathname + location.search);
    }
  });
})();
