"""Adding our cookies and cache headers to the application's responses. Nothing else changes."""

import re
from collections.abc import Callable, Iterable, Mapping

from authmw.web.reply import Headers

# Any of these could let a shared cache keep one visitor's cookie and hand it to the next.
_CACHING = re.compile(
    r"(.+-)?cache-control|(surrogate|edge)-control|(x-accel-)?expires", re.IGNORECASE
)


def with_our_headers(
    varies_by: str, cache_control: Callable[[], str], cookies: Mapping[str, str], headers: Headers
) -> Headers:
    headers = with_vary(headers, varies_by)
    if cookies:
        return _with_cookies(headers, cookies.values())
    if (ours := cache_control()) and "cache-control" not in [one[0].lower() for one in headers]:
        headers.append(("Cache-Control", ours))
    return headers


def with_vary(headers: Headers, ours: str) -> Headers:
    """Add to Vary in a new list, since an application may reuse its list for every response."""
    for name, _ in headers:
        if name.lower() == "vary":
            break
    else:
        return [*headers, ("Vary", ours)]
    varies = [value for name, value in headers if name.lower() == "vary"]
    fields = [field.strip() for value in varies for field in value.split(",") if field.strip()]
    named = {field.lower() for field in fields}
    fields += [field for field in ours.split(", ") if named.isdisjoint({field.lower(), "*"})]
    return [*(one for one in headers if one[0].lower() != "vary"), ("Vary", ", ".join(fields))]


def _with_cookies(headers: Headers, cookies: Iterable[str]) -> Headers:
    kept = [header for header in headers if not _CACHING.fullmatch(header[0])]
    ours = [("Set-Cookie", cookie) for cookie in cookies]
    return [*kept, ("Cache-Control", "private, no-store"), *ours]
