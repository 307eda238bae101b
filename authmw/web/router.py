"""Routing the requests under `prefix` to their handlers, and turning errors into responses."""

from collections.abc import Callable, Mapping
from urllib.parse import quote, urlencode

from authmw.base.errors import Unavailable
from authmw.core.cookies import Jar
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.web.clients import is_script
from authmw.web.forms import parsing
from authmw.web.logo import LOGO
from authmw.web.reply import HttpError, Refusal, Reply
from authmw.web.responder import Responder

Handler = Callable[[RequestInfo, Jar], Reply]
# By path below the prefix, whose last segment may be *, then by HTTP method.
Routes = Mapping[str, Mapping[str, Handler]]

HEALTH = "/health"
# With `cookie_domain`, these pages are served at `base_url`, where passkeys and providers work.
_AT_BASE_URL = ("/login", "/reset", "/register", "/account", "/admin")
_MOVED = "moved"  # marks such a redirect, so that a proxy's wrong Host header causes no loop


class Router:
    def __init__(self, responder: Responder, chain: MethodChain, routes: Routes) -> None:
        self._responder = responder
        self._chain = chain
        self._routes = routes
        self._prefix = responder.settings.prefix
        self._below = f"{self._prefix}/"
        # The health check has its own answer to an outage, and the logo is on the outage's pages.
        self._without_database = (HEALTH, LOGO) if responder.settings.logo else (HEALTH,)

    def owns(self, path: str) -> bool:
        return self._prefix in path and (path.startswith(self._below) or path == self._prefix)

    def route_of(self, path: str) -> str | None:
        """Return the route that serves one of our paths, if there is one."""
        path = path.removeprefix(self._prefix).removesuffix("/")
        choices = (path, f"{path.rpartition('/')[0]}/*")
        return next((route for route in choices if route in self._routes), None)

    def answer(self, info: RequestInfo, jar: Jar) -> Reply:
        try:
            reply = self._dispatch(info, jar)
        except HttpError as refusal:
            reply = self._responder.refuse(info, refusal.status, refusal.message)
        except Refusal as refusal:
            reply = refusal.reply
        except Unavailable as error:
            reply = self._responder.unavailable(info, error)
        for cookie in jar.outgoing.values():
            reply.with_header("Set-Cookie", cookie)
        return reply

    def _dispatch(self, info: RequestInfo, jar: Jar) -> Reply:
        if (path := self.route_of(info.path)) is None:
            raise HttpError(404, "NOT_FOUND")
        handlers = self._routes[path]
        verb = info.environ.get("REQUEST_METHOD", "GET")
        handler = handlers.get("GET" if verb == "HEAD" else verb)
        if handler is None:
            allowed = ", ".join([*handlers, "HEAD"] if "GET" in handlers else handlers)
            reply = self._responder.refuse(info, 405, "WRONG_METHOD")
            return reply.with_header("Allow", allowed)
        if verb == "GET" and path.startswith(_AT_BASE_URL) and (url := self._at_base_url(info)):
            return Reply.redirect(302, url)
        try:
            if path not in self._without_database:
                self._chain.fresh()
        except Unavailable:
            if path != "/logout":  # a browser can drop its cookies without the database
                raise
        return handler(info, jar)

    def _at_base_url(self, info: RequestInfo) -> str:
        urls = self._responder.urls
        if not urls.domain.origin_if_elsewhere(info) or is_script(info):
            return ""
        if _MOVED in (query := parsing.query(info)):
            return ""
        route = quote(info.path.removeprefix(self._prefix), encoding="latin-1", errors="replace")
        if "next" in query or route.startswith("/login"):
            query["next"] = urls.full_url(info, query.get("next", ""))
        return f"{urls.at_base(info, route)}?{urlencode(query | {_MOVED: '1'})}"


def last_segment(info: RequestInfo) -> str:
    """Return the path segment that a route's * matched."""
    return info.path.removesuffix("/").rpartition("/")[2]
