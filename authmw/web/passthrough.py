"""Adding our cookies and cache headers to the application's responses. Nothing else changes."""

import re
from collections.abc import Iterable, Mapping

from authmw.web.reply import Headers

# Any of these could let a shared cache keep one visitor's cookie and hand it to the next.
_CACHING = re.compile(
    r"(.+-)?cache-control|(surrogate|edge)-control|(x-accel-)?expires", re.IGNORECASE
)


def with_our_headers(
    headers: Headers, varies_by: str, cache_control: str, cookies: Mapping[str, str]
) -> Headers:
    """`cache_control` is added, unless it is empty or the response has that header already."""
    has_vary = False
    for name, _ in headers:
        if (name := name.lower()) == "vary":
            has_vary = True
        elif name == "cache-control":
            cache_control = ""
    headers = with_vary(headers, varies_by) if has_vary else [*headers, ("Vary", varies_by)]
    if cookies:
        return _with_cookies(headers, cookies.values())
    if cache_control:
        headers.append(("Cache-Control", cache_control))
    return headers


def with_vary(headers: Headers, ours: str) -> Headers:
    """Add to Vary in a new list, since an application may reuse its list for every response."""
    varies = [value for name, value in headers if name.lower() == "vary"]
    fields = [field.strip() for value in varies for field in value.split(",") if field.strip()]
    named = {field.lower() for field in fields}
    fields += [field for field in ours.split(", ") if named.isdisjoint({field.lower(), "*"})]
    return [*(one for one in headers if one[0].lower() != "vary"), ("Vary", ", ".join(fields))]


def _with_cookies(headers: Headers, cookies: Iterable[str]) -> Headers:
    kept = [header for header in headers if not _CACHING.fullmatch(header[0])]
    ours = [("Set-Cookie", cookie) for cookie in cookies]
    return [*kept, ("Cache-Control", "private, no-store"), *ours]
