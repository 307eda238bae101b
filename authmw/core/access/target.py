"""What a request asks for: its path, host and kind of verb.

An application may read each of these in several ways, so all are listed, and the strictest result
wins. A header that a client adds can then only add requirements.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, unquote_plus

from authmw.base.hosts import host_name
from authmw.config.patterns import READ, WRITE
from authmw.core.request import RequestInfo

# The verbs that HTTP and WebDAV define as safe.
READING_VERBS = frozenset(
    {"GET", "HEAD", "OPTIONS", "TRACE", "QUERY", "PROPFIND", "REPORT", "SEARCH"}
)
BOTH = (READ, WRITE)

_OVERRIDE_HEADERS = ("HTTP_X_HTTP_METHOD_OVERRIDE", "HTTP_X_HTTP_METHOD", "HTTP_X_METHOD_OVERRIDE")
# Proxies leave Upgrade out when they ask for forward auth, but not a WebSocket's other headers.
_UPGRADE_HEADERS = ("HTTP_UPGRADE", "HTTP_SEC_WEBSOCKET_KEY")
DESTINATION = "HTTP_DESTINATION"  # WebDAV's COPY and MOVE read one path, and write to this one
_MEANS_BOTH = (*_OVERRIDE_HEADERS, *_UPGRADE_HEADERS, DESTINATION)
# The letters of query fields such as _method and __METHOD_OVERRIDE__. A plain "method" is not one.
_OVERRIDE_FIELD = re.compile("x?(http)?method(override)?")
_FORWARDED_HOST = re.compile(r"host=\"?([^\",;]*)", re.IGNORECASE)
_URL = re.compile(r"(?:https?://([^/]*))?(/.*)", re.IGNORECASE)
_UNCLEAR_PATH = re.compile(r"^//|[\x00-\x1f]")  # a URL parser finds a host, or drops characters


class Target(NamedTuple):
    paths: Collection[str]  # empty if unknown
    hosts: Collection[str] = ()  # as sent. Empty if unknown
    verbs: Collection[str] = BOTH
    mount: str | None = None  # for paths that still start with it, as a proxy sends them

    @classmethod
    def of(cls, request: RequestInfo) -> Self:
        environ = request.environ
        verb, query = environ.get("REQUEST_METHOD", "GET"), environ.get("QUERY_STRING", "")
        hosts = [request.host, *forwarded_hosts(environ)]
        verbs = kinds_of([verb], [query], environ)
        if DESTINATION not in environ:
            return cls([request.path], hosts, verbs)
        mount = request.script_name.rstrip("/")
        path = f"{mount}/{request.path.removeprefix('/')}"
        return cls([path], hosts, verbs, mount).with_destination(environ[DESTINATION])

    def with_destination(self, url: str) -> Self:
        """Add the path and host of a Destination header. Its path starts with the mount."""
        found = _URL.fullmatch(url)
        path = unquote(found[2], "latin-1") if found else ""
        hosts = [found[1]] if found and found[1] is not None else []
        if not (self.paths and path and all(map(host_name, hosts))) or _UNCLEAR_PATH.search(path):
            return self._replace(paths=())
        paths = {*self.paths, path, path.partition("?")[0], re.split("[?#]", path)[0]}
        return self._replace(paths=paths, hosts=self.hosts and [*self.hosts, *hosts])


def forwarded_hosts(environ: Mapping[str, Any]) -> list[str]:
    """Return the hosts in proxies' headers, trusted or not, since an application may obey them."""
    listed = environ.get("HTTP_X_FORWARDED_HOST")
    hosts = [host.strip() for host in listed.split(",")] if listed else []
    if standard := environ.get("HTTP_FORWARDED"):
        hosts += _FORWARDED_HOST.findall(standard)
    return hosts


def kinds_of(
    verbs: Collection[str], queries: Iterable[str], environ: Mapping[str, Any]
) -> Collection[str]:
    """Return whether a request is a READ or a WRITE. If it could be either, return both."""
    if not environ.keys().isdisjoint(_MEANS_BOTH) or any(map(_has_override, queries)):
        return BOTH
    if announced := environ.get("HTTP_ACCESS_CONTROL_REQUEST_METHOD"):  # by a CORS preflight
        verbs = verbs and [*verbs, announced]
    if verbs and READING_VERBS.issuperset(verbs):
        return (READ,)
    # Some frameworks take "get" for GET.
    return (WRITE,) if verbs and READING_VERBS.isdisjoint(map(str.upper, verbs)) else BOTH


def _has_override(query: str) -> bool:
    text = query and unquote_plus(query).lower()
    if "method" not in text:
        return False
    names = (field.partition("=")[0] for field in re.split("[&;]", text))
    return any(
        name != "method" and _OVERRIDE_FIELD.fullmatch(re.sub("[^a-z]", "", name)) for name in names
    )
