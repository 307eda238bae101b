"""Translating an ASGI scope into the WSGI environ on which the pipeline and the plugins work."""

import io
import re
import sys
from contextlib import suppress
from importlib import import_module
from urllib.parse import unquote, urlsplit
from wsgiref.types import WSGIEnvironment

from authmw.app.layers import STARLETTE, is_instance_of, nearest
from authmw.asgi.types import Scope
from authmw.core.access.target import OTHER_PATHS, RULE_HEADERS
from authmw.core.proxies import PEER_REPLACED

_FIXED = {
    "wsgi.version": (1, 0),
    "wsgi.multithread": True,
    "wsgi.multiprocess": True,
    "wsgi.run_once": False,
}
_UNPREFIXED = ("CONTENT_TYPE", "CONTENT_LENGTH")
_DJANGO = "django.ASGIHandler"
# Past the last, the layers belong to an application that has set its root path already.
_FRAMEWORKS = (STARLETTE, _DJANGO, "quart.Quart", "starlette.ExceptionMiddleware")


def own_root_paths(app: object) -> set[str]:
    """Return the root path, or "", that each application inside us uses in place of the scope's."""
    found = set()
    for one in nearest(app, *_FRAMEWORKS):
        if is_instance_of(one, _DJANGO):
            found.add(import_module("django.conf").settings.FORCE_SCRIPT_NAME or "")
        else:
            found.add(getattr(one, "root_path", "") if is_instance_of(one, STARLETTE) else "")
    return found


def environ_of(scope: Scope, own_roots: set[str]) -> WSGIEnvironment:
    """Return the environ that a WSGI server would have made. Its body is empty."""
    host, port = scope.get("server") or ("", None)
    environ: WSGIEnvironment = {
        **_FIXED,
        "REQUEST_METHOD": scope.get("method", "GET"),
        "QUERY_STRING": scope.get("query_string", b"").decode("latin-1"),
        "SERVER_NAME": host if port else "localhost",  # without a port, it is a Unix socket's path
        "SERVER_PORT": str(port or 80),
        "SERVER_PROTOCOL": f"HTTP/{scope.get('http_version', '1.1')}",
        "wsgi.url_scheme": "https" if scope.get("scheme") in ("https", "wss") else "http",
        "wsgi.input": io.BytesIO(),
        "wsgi.errors": sys.stderr,
    }
    _add_headers(environ, scope)
    _add_client(environ, scope)
    _add_paths(environ, scope, own_roots)
    return environ


def update_headers(scope: Scope, environ: WSGIEnvironment) -> None:
    """Take from the scope what the pipeline has taken from the environ, such as an API token."""
    cookies = environ.get("HTTP_COOKIE", "").encode("latin-1")
    kept = []
    for name, value in scope["headers"]:
        if (lower := name.lower()) == b"cookie":
            if cookies:  # as one header, which is all that some frameworks can read
                kept.append((lower, cookies))
            cookies = b""
        elif lower == b"authorization" and "HTTP_AUTHORIZATION" not in environ:
            continue
        # The rules did not see this spelling, and a WSGI bridge inside us would honour it.
        elif b"_" not in name or _key(name) not in RULE_HEADERS:
            kept.append((name, value))
    scope["headers"] = kept


def _key(name: bytes) -> str:
    key = name.upper().replace(b"-", b"_").decode("latin-1")
    return key if key in _UNPREFIXED else f"HTTP_{key}"


def _add_headers(environ: WSGIEnvironment, scope: Scope) -> None:
    repeated: dict[str, list[bytes]] = {}
    scope["headers"] = headers = list(scope.get("headers", ()))  # it may be any iterable
    for name, value in headers:
        if b"_" not in name:  # or a client's X_Remote_User would pass for a proxy's X-Remote-User
            repeated.setdefault(_key(name), []).append(value)
    for key, values in repeated.items():
        environ[key] = (b"; " if key == "HTTP_COOKIE" else b",").join(values).decode("latin-1")
    if scope["type"] == "websocket":
        environ["HTTP_UPGRADE"] = "websocket"  # HTTP/2 and test clients do not send it


def _add_client(environ: WSGIEnvironment, scope: Scope) -> None:
    # An empty one means a Unix socket. A TCP client too has none once it has reset the connection.
    is_tcp = (scope.get("server") or ("", None))[1] is not None
    address, port = scope.get("client") or ("unknown" if is_tcp else "", None)
    environ["REMOTE_ADDR"] = address
    # uvicorn may have copied the client from such a header, with the port that is there, or else 0.
    claimed = f"{environ.get('HTTP_X_FORWARDED_FOR', '')},{environ.get('HTTP_FORWARDED', '')}"
    if address and address in claimed and (not port or _has_port(claimed, address)):
        environ[PEER_REPLACED] = True


def _has_port(hops: str, address: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(address)}\]?:", hops))


def _add_paths(environ: WSGIEnvironment, scope: Scope, own_roots: set[str]) -> None:
    whole, sent = _as_in_wsgi(scope["path"]), (scope.get("raw_path") or b"").decode("latin-1")
    environ["RAW_URI"] = sent
    # Only the raw path still has any bytes that are not UTF-8. A middleware may have outdated it.
    if "\ufffd" in scope["path"] and unquote(sent) == scope["path"]:
        whole = unquote(sent, "latin-1")
    given = _as_in_wsgi(scope.get("root_path", ""))
    roots = {_as_in_wsgi(one) or given for one in own_roots} or {given}
    root = min(roots) if len(roots) == 1 else given
    if given:
        roots.add(given)  # by which Channels routes, whatever FORCE_SCRIPT_NAME says
    # Some servers put the root path in front of the path, and others expect the client to.
    rest = whole.removeprefix(root)
    path = rest if rest[:1] in ("", "/") else whole
    environ["SCRIPT_NAME"], environ["PATH_INFO"] = root.rstrip("/"), path
    if others := _readings(whole, roots) - {path}:
        environ[OTHER_PATHS] = sorted(others)


def _readings(whole: str, roots: set[str]) -> set[str]:
    """Return the paths by which frameworks may route. They differ only for odd requests."""
    spellings = {whole}
    if not whole.startswith("/"):
        with suppress(ValueError):
            spellings.add(urlsplit(whole).path)  # Quart's reading of `GET http://host/path`
    # Quart takes /wikistaff for /staff below /wiki, where Starlette removes only whole segments.
    return {one.removeprefix(root) for one in spellings for root in roots}


def _as_in_wsgi(text: str) -> str:
    return text if text.isascii() else text.encode(errors="replace").decode("latin-1")
