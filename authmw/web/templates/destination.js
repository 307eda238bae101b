// Adds the #fragment, which browsers never send, to each `next` that the page passes on.
(() => {
  // The server ignores a longer `next`.
  const MAX_LENGTH = 3900;
  const withFragment = (next) => {
    const whole = next + location.hash;
    const fits = new URLSearchParams({ next: whole }).toString().length <= MAX_LENGTH;
    return next && !next.includes("#") && fits ? whole : next;
  };

  if (location.hash) {
    for (const input of document.querySelectorAll("input[name=next]")) {
      input.value = withFragment(input.value);
    }
    for (const link of document.querySelectorAll("a[data-is-next]")) {
      link.href = withFragment(link.getAttribute("href"));
    }
    for (const element of document.querySelectorAll("a[href^='/'], form[action^='/']")) {
      const attribute = element.matches("a") ? "href" : "action";
      const url = new URL(element.getAttribute(attribute), location.href);
      if (url.origin === location.origin && url.searchParams.has("next")) {
        url.searchParams.set("next", withFragment(url.searchParams.get("next")));
        element.setAttribute(attribute, url.href);
      }
    }
  }

  const onward = document.querySelector("a[data-follow]");
  if (onward) location.replace(onward.href);
})();
