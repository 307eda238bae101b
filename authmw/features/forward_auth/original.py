"""The request that a proxy asks about, as its headers describe it.

A client can add a header that its proxy does not set, so every one counts.
"""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from authmw.base.hosts import split_host
from authmw.core.access.rules import Rules
from authmw.core.access.target import Target, forwarded_hosts
from authmw.core.request import RequestInfo

# Traefik and Caddy send the first of each. An nginx configuration names its own.
_URL_HEADERS = ("HTTP_X_FORWARDED_URI", "HTTP_X_ORIGINAL_URI", "HTTP_X_ORIGINAL_URL")
_VERB_HEADERS = ("HTTP_X_FORWARDED_METHOD", "HTTP_X_ORIGINAL_METHOD")
_REPEATED = re.compile(r",\s*(?=/|https?://)", re.IGNORECASE)  # how servers join two of a header
_ORIGIN = re.compile(r"https?://([^/?#]*)", re.IGNORECASE)
# A Host header such as "example.org?" makes the path look like a query, so every rule applies.
_WITHOUT_PATH = re.compile(f"{_ORIGIN.pattern}[?#]", re.IGNORECASE)


class Original:
    def __init__(self, info: RequestInfo) -> None:
        self._info, get = info, info.environ.get
        self._sent = [url for header in _URL_HEADERS if (url := get(header))]
        self._urls = {url for header in self._sent for url in (header, *_REPEATED.split(header))}
        self._verbs = [
            verb.strip() for key in _VERB_HEADERS if get(key) for verb in get(key, "").split(",")
        ]
        in_urls = (found[1] for url in sorted(self._urls) if (found := _ORIGIN.match(url)))
        self._hosts = [*forwarded_hosts(info.environ), *in_urls]

    def target(self, rules: Rules) -> Target:
        info, urls, hosts = self._info, self._urls, self._hosts
        is_readable = not any(map(_WITHOUT_PATH.match, urls))
        paths = {path for url in urls for path in _paths_in(url)} if is_readable else set()
        # Some proxies put authmw's own address in Host, which says nothing about the request.
        own = split_host(info.host)[0]
        if not hosts or not own or own in rules.hosts:
            hosts = [*hosts, info.host]
        queries = (url.partition("?")[2] for url in urls)
        target = Target(paths, hosts, mount=info.script_name.rstrip("/"))
        return target.with_verbs(self._verbs if paths else (), queries, info)

    @property
    def url(self) -> str:
        """The path and query."""
        sent = _without_origin(self._sent[0]) if self._sent else ""
        return sent.encode("latin-1", "replace").decode(errors="replace")

    def request(self) -> RequestInfo:
        """Return a request with the original's host and verb, to choose an answer and its URLs."""
        info = self._info
        host = next(iter(self._hosts), info.host)
        if split_host(host) == (split_host(info.host)[0], None):
            host = info.host  # which may have the port
        changes = {"HTTP_HOST": host, "HTTP_X_FORWARDED_HOST": host}
        changes["REQUEST_METHOD"] = next(iter(self._verbs), "GET")
        return RequestInfo(info.environ | changes, info.proxies)


def _without_origin(url: str) -> str:
    origin = _ORIGIN.match(url)
    return url[origin.end() :] if origin else url


def _paths_in(url: str) -> Iterator[str]:
    """Yield each PATH_INFO that a server could derive from the URL."""
    path = _without_origin(url).partition("?")[0]
    for spelling in (path, path.partition("#")[0]):
        decoded = unquote(spelling, "latin-1")
        yield decoded if decoded.startswith("/") else f"/{decoded}"
