"""Building URLs and validating `next`.

To prevent open redirects, only local paths are used, and https URLs under `cookie_domain`.
"""

import posixpath
import re
from urllib.parse import quote, unquote

from authmw.config.settings import Settings
from authmw.core.domain import SharedDomain
from authmw.core.request import RequestInfo

# Servers refuse request lines not much longer.
MAX_URL_LENGTH = 4000

_PATH_SAFE = "/:@!$&'()*+,;=~"
_URL_SAFE = _PATH_SAFE + "?#%[]{}|^`\\"
# Browsers drop tabs and line breaks, and read a backslash in a path as a slash.
_SAME_SITE = re.compile(r"/(?!/)[^\\?#\x00-\x1f\x7f]*(?:[?#][^\x00-\x1f\x7f]*)?")
# Browsers resolve these before they send a request, so no real page's URL has one.
_DOT_SEGMENT = re.compile(r"/(\.|%2e){1,2}(/|$)", re.IGNORECASE)
_ABSOLUTE = re.compile(r"(https://[^/?#]*)/?(.*)", re.DOTALL | re.IGNORECASE)
_SIGN_IN_ROUTES = ("/login/", "/logout/", "/mfa/", "/callback/")


class Urls:
    def __init__(self, settings: Settings) -> None:
        self.prefix = settings.prefix
        self.domain = SharedDomain(settings)

    def home(self, info: RequestInfo) -> str:
        return f"{_mount(info)}/"

    def route(self, info: RequestInfo, path: str) -> str:
        return f"{_mount(info)}{self.prefix}{path}"

    def at_base(self, info: RequestInfo, path: str) -> str:
        """Return a route's path, or its URL under `base_url` if the request is for another host."""
        if self.domain.origin_if_elsewhere(info):
            return f"{self.domain.base_url}{self.prefix}{path}"
        return self.route(info, path)

    def with_next(self, info: RequestInfo, path: str, target: str, flag: str = "") -> str:
        """Return the URL of one of our routes, with `target` as its `next`."""
        route, flags = self.route(info, path), [f"{flag}=1"] if flag else []
        safe = self.safe_next(info, target)
        if path == "/login" and self.domain.origin_if_elsewhere(info):
            route, safe = self.at_base(info, path), self.full_url(info, safe)
        for kept in (safe, safe.partition("#")[0]):
            url = f"{route}?{'&'.join([f'next={quote(kept)}', *flags])}"
            if kept and len(url) <= MAX_URL_LENGTH:
                return url
        return "?".join([route, *flags])

    def full_url(self, info: RequestInfo, target: str) -> str:
        """Return a `next` as it must be written for `base_url`, from another host's request."""
        url = self.destination(info, target)
        origin = self.domain.origin_if_elsewhere(info) if url.startswith("/") else ""
        return self.safe_next(info, origin + url)

    def reauthentication(self, info: RequestInfo, target: str | None = None) -> str:
        target = self.current(info) if target is None else target
        return self.with_next(info, "/login", target, "reauth")

    def destination(self, info: RequestInfo, target: str) -> str:
        return self.safe_next(info, target) or self.home(info)

    def safe_next(self, info: RequestInfo, target: str) -> str:
        """Return the target, fit for a Location header, or nothing if it may not be used."""
        if len(target) > MAX_URL_LENGTH:
            return ""
        if found := _ABSOLUTE.fullmatch(target):
            origin, path = self.domain.own_origin(found[1]), self._safe_path(info, f"/{found[2]}")
            return origin + path if origin and path else ""
        return self._safe_path(info, target)

    def _safe_path(self, info: RequestInfo, target: str) -> str:
        if not _SAME_SITE.fullmatch(target):
            return ""
        url = quote(target, safe=_URL_SAFE, errors="replace")
        path = re.split("[?#]", url)[0]
        if len(url) > MAX_URL_LENGTH or _DOT_SEGMENT.search(path):
            return ""
        # Servers unescape a path, and some merge its slashes, before we see it again.
        unescaped = unquote(path, "latin-1")
        served = posixpath.normpath(unescaped).rstrip("/") + "/"
        loops = (unquote(self.route(info, one), "latin-1") for one in _SIGN_IN_ROUTES)
        return "" if unescaped.startswith("//") or served.startswith(tuple(loops)) else url

    def current(self, info: RequestInfo) -> str:
        """Return the path and query that were asked for."""
        environ = info.environ
        # PATH_INFO does not show what was escaped, but some servers keep the original.
        sent = (environ.get("RAW_URI") or environ.get("REQUEST_URI") or "").partition("?")[0]
        if sent and unquote(sent, "latin-1") == info.script_name + info.path:
            path = _escaped(sent, _URL_SAFE)
        else:
            path = _mount(info) + _escaped(info.path, _PATH_SAFE)
        query = _escaped(environ.get("QUERY_STRING", ""), _URL_SAFE)
        return (path or "/") + (f"?{query}" if query else "")


def _mount(info: RequestInfo) -> str:
    inner = info.script_name.strip("/")
    return f"/{_escaped(inner, _PATH_SAFE)}" if inner else ""


def _escaped(wsgi_text: str, safe: str) -> str:
    return quote(wsgi_text, safe=safe, encoding="latin-1", errors="replace")
