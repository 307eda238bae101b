"""What a request asks for: its path, host and kind of verb.

An application may read each of these in several ways, so all are listed, and the strictest result
wins. A header that a client adds can then only add requirements.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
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
DESTINATION = "HTTP_DESTINATION"  # WebDAV's COPY and MOVE read one path, and write to this one
OTHER_PATHS = "authmw.other_paths"  # an environ key: what else a framework may take for the path

_OVERRIDE_HEADERS = ("HTTP_X_HTTP_METHOD_OVERRIDE", "HTTP_X_HTTP_METHOD", "HTTP_X_METHOD_OVERRIDE")
# Those that can change the verb or host that an application sees, and have a hyphen in their name.
RULE_HEADERS = (*_OVERRIDE_HEADERS, "HTTP_X_FORWARDED_HOST")
# Proxies leave Upgrade out when they ask for forward auth, but not a WebSocket's other headers.
_UPGRADE_HEADERS = ("HTTP_UPGRADE", "HTTP_SEC_WEBSOCKET_KEY")
# Query fields such as _method and __METHOD_OVERRIDE__. A plain "method" is not one.
_OVERRIDE_FIELD = re.compile(
    r"[\W_]*+(?:(?<=.)method|(?:x.?)?(?:http.?method(?:.?override)?|method.?override))[^a-z]*"
)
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
        paths = (request.path, *environ.get(OTHER_PATHS, ()))
        target = cls(paths, (request.host, *forwarded_hosts(environ)))
        return target.with_verbs([verb], [query], request)

    def with_verbs(
        self, verbs: Sequence[str], queries: Iterable[str], request: RequestInfo
    ) -> Self:
        """Say whether this reads or writes, or may do either. `verbs` is empty if unknown."""
        environ = request.environ
        if not environ.keys().isdisjoint(_OVERRIDE_HEADERS) or any(map(_has_override, queries)):
            verbs = ()
        if DESTINATION in environ and (not verbs or {"COPY", "MOVE"} & {*map(str.upper, verbs)}):
            return self._with_destination(environ[DESTINATION], request.script_name.rstrip("/"))
        if not verbs or any(map(environ.get, _UPGRADE_HEADERS)):
            return self
        if announced := environ.get("HTTP_ACCESS_CONTROL_REQUEST_METHOD"):  # by a CORS preflight
            verbs = [*verbs, announced]
        if READING_VERBS.issuperset(verbs):
            return type(self)(self.paths, self.hosts, (READ,), self.mount)  # `_replace` is slow
        # Some frameworks take "get" for GET.
        may_read = not READING_VERBS.isdisjoint(map(str.upper, verbs))
        return self if may_read else self._replace(verbs=(WRITE,))

    def _with_destination(self, url: str, mount: str) -> Self:
        """Add the path and host of a Destination header. Its path starts with the mount."""
        found = _URL.fullmatch(url)
        path = unquote(found[2], "latin-1") if found else ""
        hosts = [found[1]] if found and found[1] is not None else []
        if not (self.paths and path and all(map(host_name, hosts))) or _UNCLEAR_PATH.search(path):
            return self._replace(paths=())
        start = mount if self.mount is None else ""
        paths = {f"{start}/{one.removeprefix('/')}" for one in self.paths}
        paths |= {path, path.partition("?")[0], re.split("[?#]", path)[0]}
        return self._replace(paths=paths, hosts=[*self.hosts, *hosts], mount=mount)


def forwarded_hosts(environ: Mapping[str, Any]) -> list[str]:
    """Return the hosts in proxies' headers, trusted or not, since an application may obey them."""
    listed = environ.get("HTTP_X_FORWARDED_HOST")
    hosts = [host.strip() for host in listed.split(",")] if listed else []
    if standard := environ.get("HTTP_FORWARDED"):
        hosts += _FORWARDED_HOST.findall(standard)
    return hosts


def _has_override(query: str) -> bool:
    text = query and unquote_plus(query).lower()
    if "method" not in text:
        return False
    names = (field.partition("=")[0] for field in re.split("[&;]", text))
    return any(map(_OVERRIDE_FIELD.fullmatch, names))
