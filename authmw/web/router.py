"""Routing the requests under `prefix` to their handlers, and turning errors into responses."""

from collections.abc import Callable, Mapping

from authmw.base.errors import Unavailable
from authmw.core.login.api_tokens import BadToken
from authmw.core.methods.chain import Lineup
from authmw.core.request import Visitor
from authmw.web.cookies.jar import Jar
from authmw.web.reply import Refusal, Reply
from authmw.web.responder import Responder

Handler = Callable[[Visitor, Jar], Reply]
# By path below the prefix, whose last segment may be *, then by HTTP method.
Routes = Mapping[str, Mapping[str, Handler]]


class Router:
    def __init__(self, responder: Responder, lineup: Lineup, routes: Routes) -> None:
        self._responder = responder
        self._lineup = lineup
        self._routes = routes
        self._prefix = responder.settings.prefix
        self._below = f"{self._prefix}/"

    def owns(self, path: str) -> bool:
        return path.startswith(self._below) or path == self._prefix

    def answer(self, visitor: Visitor, jar: Jar) -> Reply:
        try:
            reply = self._dispatch(visitor, jar)
        except Refusal as refusal:
            reply = self._responder.refuse(visitor, refusal.status, refusal.message)
        except BadToken:
            reply = self._responder.bad_token(visitor)
        except Unavailable as error:
            reply = self._responder.unavailable(visitor, error)
        for cookie in jar.outgoing.values():
            reply.with_header("Set-Cookie", cookie)
        return reply

    def _dispatch(self, visitor: Visitor, jar: Jar) -> Reply:
        path = visitor.path.removeprefix(self._prefix).removesuffix("/")
        handlers = self._routes.get(path) or self._routes.get(f"{path.rpartition('/')[0]}/*")
        if handlers is None:
            raise Refusal(404, "NOT_FOUND")
        verb = visitor.environ.get("REQUEST_METHOD", "GET")
        handler = handlers.get("GET" if verb == "HEAD" else verb)
        if handler is None:
            allowed = ", ".join([*handlers, "HEAD"] if "GET" in handlers else handlers)
            reply = self._responder.refuse(visitor, 405, "WRONG_METHOD")
            return reply.with_header("Allow", allowed)
        try:
            self._lineup.fresh()
        except Unavailable:
            if path != "/logout":  # a browser can drop its cookies without the database
                raise
        return handler(visitor, jar)


def last_segment(visitor: Visitor) -> str:
    """Return the path segment that a route's * matched."""
    return visitor.path.removesuffix("/").rpartition("/")[2]
