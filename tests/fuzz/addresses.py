"""Fuzz targets for redirect URLs and for matching paths against access rules."""

import posixpath
import re
import unicodedata
from pathlib import PurePosixPath
from urllib.parse import parse_qs, unquote
from wsgiref.util import shift_path_info

from authmw.config.settings import Settings
from authmw.core.access import target as access
from authmw.core.access.configured import site_rules
from authmw.core.proxies import Proxies
from authmw.core.request import RequestInfo
from authmw.web.urls import MAX_URL_LENGTH, Urls
from tests.fuzz.target import Target, fields, quickly, stretched

_URLS, _PROXIES = Urls(Settings()), Proxies(Settings())
_BLANKS = "".join(map(chr, range(0x21)))


def browser_path(location):
    """Return the path that the URL Standard makes of it, or None unless it is an absolute path."""
    url = re.sub("[\t\n\r]", "", location.strip(_BLANKS))
    path = re.split("[?#]", url)[0].replace("\\", "/")
    if not path.startswith("/") or path.startswith("//"):
        return None
    kept = []
    for segment in path[1:].split("/"):
        dots = segment.lower().replace("%2e", ".")
        if dots == "..":
            del kept[-1:]
        elif dots != ".":
            kept.append(segment)
    return "/" + "/".join([*kept, ""] if dots in (".", "..") else kept)


def next_(data):
    sent, mount = fields(stretched(data, 3000), 2)
    target, (path, _, query) = sent.decode(errors="surrogateescape"), sent.partition(b"?")
    environ = {
        "SCRIPT_NAME": mount[:100].decode("latin-1"),
        "RAW_URI": (mount + sent).decode("latin-1"),
        "PATH_INFO": unquote(path.decode("latin-1"), "latin-1"),
        "QUERY_STRING": query.decode("latin-1"),
    }
    visitor = RequestInfo(environ, _PROXIES)
    safe = quickly(_URLS.safe_next, visitor, target)
    to_form = _URLS.with_next(visitor, "/login", target)
    for location in (_URLS.destination(visitor, target), to_form, _URLS.reauthentication(visitor)):
        assert re.fullmatch("[!-~]+", location)
        assert len(location) <= MAX_URL_LENGTH
        assert browser_path(location) is not None
    # It is checked again at each step of the sign-in.
    assert parse_qs(to_form.partition("?")[2]).get("next", [safe]) == [safe]
    assert _URLS.safe_next(visitor, safe) == safe
    if safe:
        reached = unquote(browser_path(safe), "latin-1")
        assert not reached.startswith("//")
        for route in ("/login", "/logout"):
            assert reached.rstrip("/") != unquote(_URLS.route(visitor, route), "latin-1")
    if re.fullmatch(r"(/[b-z0-9]{1,20}){1,9}(\?[a-z=&/]{0,99})?", target) and not mount:
        assert safe == target


NEXT = Target(
    next_,
    [
        "/docs/1?b=/c",
        "/wiki/zoë a?b=%26#c||/wiki",
        "//other.test",
        "/\\other.test",
        "/\t/other.test",
        "http:///other.test",
        "/a/%2E%2e//other.test",
        "/a\r\nSet-Cookie: a=b",
        "/wiki/auth/%6Cogin/||/wiki",
        "/||//other.test",
        "/<<é>>",
    ],
    [*"/\\.?#@\t\n", "..", "%2f", "%2e", "%5c", "%25", "/auth", "/login", "/logout", "http:", "||"],
)

_RULES = site_rules(
    Settings(
        require_login=("/in", "/lib/own"),
        require_group={"staff": ("/staff", "/café"), "audit": ("/staff/books",)},
        public=("/staff/open", "/in/open"),
        bypass=("/lib",),
    )
)
# The same rules, worked out by hand: what each prefix needs, the longest first.
_NEEDS = {
    "/staff/books/": {"login", "staff", "audit"},
    "/staff/open/": set(),
    "/staff/": {"login", "staff"},
    "/cafÃ©/": {"login", "staff"},
    "/in/open/": set(),
    "/in/": {"login"},
    "/lib/own/": {"login"},
}


def _shifted(path):
    """Route as the standard library does, one segment at a time."""
    environ = {"PATH_INFO": path}
    first = shift_path_info(environ)
    return f"/{first or ''}{environ['PATH_INFO']}"


def _as_text(change, errors="replace"):
    return lambda path: (
        change(path.encode("latin-1").decode(errors=errors)).encode().decode("latin-1")
    )


# What servers, routers and file handlers do to a path. An application may do several.
_HABITS = (
    lambda path: "/" + path.lstrip("/"),  # Werkzeug
    lambda path: re.sub("/+", "/", path),
    lambda path: path.replace("\\", "/"),
    lambda path: "/".join(segment.partition(";")[0] for segment in path.split("/")),
    lambda path: unquote(path, "latin-1"),
    lambda path: str(PurePosixPath(path)),
    posixpath.normpath,
    _shifted,
    _as_text(lambda text: unicodedata.normalize("NFC", text)),
    _as_text(lambda text: "/".join(segment.strip() for segment in text.split("/"))),
    _as_text(str, "ignore"),
)


def paths(data):
    sent, order = fields(stretched(data, 4000), 2)
    path = "/" + sent.decode("latin-1").removeprefix("/")
    need = quickly(_RULES.need_of, RequestInfo({"PATH_INFO": path}, _PROXIES))
    readings = [path]
    for choice in order[:4]:
        readings.append(_HABITS[choice % len(_HABITS)](readings[-1]))
    for reading in {*readings, *(habit(readings[-1]) for habit in _HABITS)}:
        assert _needed(reading) <= _asked(need), reading[:80]
        assert not need.bypass or f"{reading}/".startswith("/lib/"), reading[:80]
    if re.fullmatch("(/[a-z]+)+", path):
        assert _asked(need) == _needed(path)
    if len(path) < 200:
        assert _asked(need) <= _asked(_RULES.need(access.Target([f"/wiki{path}"], mount="/wiki")))


def _needed(path):
    return next((need for stem, need in _NEEDS.items() if f"{path}/".startswith(stem)), set())


def _asked(need):
    return set().union(*need.groups, ["login"] if need.login else [])


PATHS = Target(
    paths,
    [
        "/staff/open/a",
        "/staff/books",
        "/lib/a.css",
        "//in/open",
        "/lib/../in||a",
        "/lib/..;/staff||ef",
        "/lib\\own",
        "/%2573taff||gg",
        "/cafe\u0301/a",
        "/staff /open",
        "/<<a/../>>in",
    ],
    [
        *("/staff", "/open", "/books", "/in", "/lib", "/own", "/café", "e\u0301", "\xa0", b"\xff"),
        *("/", "//", "/.", "/..", "\\", ";", " ", "%2f", "%2e", "%25", "%5c", "||"),
    ],
)
