"""`/verify`: telling a reverse proxy whether to let a request through, and whose it is."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from authmw.base.model import User
from authmw.core.access import Rules
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import NOBODY
from authmw.web import Jar, Reply, Responder
from authmw.web.credentials import Identify
from authmw.web.forms import parsing
from authmw.web.responder import is_script

# Traefik and Caddy send the first. An nginx configuration names one of the others.
_HEADERS = ("HTTP_X_FORWARDED_URI", "HTTP_X_ORIGINAL_URI", "HTTP_X_ORIGINAL_URL")
_REPEATED = re.compile(r",\s*(?=/|https?://)", re.IGNORECASE)  # how servers join two of a header
_ORIGIN = re.compile(r"https?://[^/?#]*", re.IGNORECASE)
# A Host header such as "example.org?" makes the path look like a query, so every rule applies.
_WITHOUT_PATH = re.compile(f"{_ORIGIN.pattern}[?#]", re.IGNORECASE)


class Verify:
    def __init__(self, responder: Responder, identify: Identify) -> None:
        self._responder = responder
        self._urls = responder.urls
        self._identify = identify
        self._rules = Rules.for_proxy(responder.settings)

    def answer(self, info: RequestInfo, jar: Jar) -> Reply:
        sent = [url for header in _HEADERS if (url := info.environ.get(header))]
        # A client can add a header that its proxy does not set, so every one is checked.
        urls = {url for header in sent for url in (header, *_REPEATED.split(header))}
        is_readable = not any(map(_WITHOUT_PATH.match, urls))
        paths = {path for url in urls for path in _paths_in(url)} if is_readable else set()
        need = self._rules.need_for_proxy(paths, info.script_name.rstrip("/"))
        identity = NOBODY if need.bypass else self._identify(info, jar)
        if need.allows(identity.user):
            return Reply(200, "", "text/plain; charset=utf-8", headers=_user_headers(identity.user))
        raw = _without_origin(sent[0]).encode("latin-1", "replace") if sent else b""
        target = raw.decode(errors="replace")
        verb = info.environ.get("HTTP_X_FORWARDED_METHOD", "GET")
        return_url = self._responder.return_url(info, target, verb)
        login_url = self._urls.with_next(info, "/login", return_url)
        if identity.user:
            return self._responder.forbid(info, identity, target, login_url)
        return self._challenge_guest(info, login_url)

    def _challenge_guest(self, info: RequestInfo, login_url: str) -> Reply:
        """Answer a guest. nginx needs 401 and redirects by itself; others relay our response."""
        if is_script(info):
            return self._responder.challenge(info, NOBODY, login_url)
        if parsing.Submission(False, parsing.query(info)).flag("redirect"):
            return Reply.redirect(302, login_url)
        return Reply.redirect(401, login_url)


def _without_origin(url: str) -> str:
    origin = _ORIGIN.match(url)
    return url[origin.end() :] if origin else url


def _paths_in(url: str) -> Iterator[str]:
    """Yield each PATH_INFO that a server could derive from the URL."""
    path = _without_origin(url).partition("?")[0]
    for spelling in (path, path.partition("#")[0]):
        decoded = unquote(spelling, "latin-1")
        yield decoded if decoded.startswith("/") else f"/{decoded}"


def _user_headers(user: User) -> list[tuple[str, str]]:
    """Return the X-Remote-* headers. A guest's are sent empty, to overwrite any from the client."""
    groups = (name.replace("%", "%25").replace(",", "%2C") for name in user.groups)
    facts = {
        "X-Remote-User": user.username,
        "X-Remote-User-Id": str(user.user_id),
        "X-Remote-Email": user.user_email,
        "X-Remote-Groups": ",".join(groups),
    }
    return [(name, text.encode().decode("latin-1") if user else "") for name, text in facts.items()]
