"""The WSGI middleware: a thin adapter round the pipeline, which decides about each request."""

from collections.abc import Callable, Iterable, Mapping
from types import MethodType
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from authmw.app.build import build
from authmw.app.pipeline import Pipeline
from authmw.app.startup import Startup
from authmw.base.errors import Unavailable
from authmw.config.inifile import restore_shadowed
from authmw.config.settings import flatten
from authmw.core.accounts.users import Users
from authmw.core.events import Listener
from authmw.web.reply import EditHeaders, Headers, Reply
from authmw.web.responder import SessionNotEnded


class AuthMiddleware:
    """Put sign-in in front of a WSGI application.

    `settings` takes an ini's keys, as strings or Python values. Keywords add to it, with a dict
    for dotted keys such as `ldap.url`. Raises ConfigError with every problem in them.
    """

    def __init__(
        self, app: WSGIApplication, settings: Mapping[str, Any] | None = None, /, **more: Any
    ) -> None:
        self.app = app
        self._runtime = build(flatten(settings or {}, more))
        self._services = self._runtime.services
        self._startup = Startup(self._runtime)
        self._serving: Pipeline | None = None  # from the first request on

    @property
    def _pipeline(self) -> Pipeline:
        if pipeline := self._startup.try_again():
            return pipeline
        raise Unavailable("The site has not started, because its database is unavailable.")

    @property
    def users(self) -> Users:
        self._startup.try_again()
        return self._services.users

    def add_listener(self, listener: Listener) -> Listener:
        """Have a function called with each `Event` of this process. Works as a decorator too."""
        self._services.context.listeners.append(listener)
        return listener

    def close(self) -> None:
        """Send the mail that is due, end the background threads, and close the connections."""
        self._runtime.close()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if (pipeline := self._serving) is None:
            if (pipeline := self._startup.for_request()) is None:
                return self._startup.not_started(environ)(environ, start_response)
            self._serving = pipeline
        is_ours = pipeline.owns(environ.get("PATH_INFO", ""))
        decision = pipeline.serve(environ) if is_ours else pipeline.check(environ)
        if isinstance(decision, Reply):
            return decision(environ, start_response)
        if edit := decision.edit_headers:
            start_response = MethodType(_start_response, (start_response, edit))  # a quick partial
        try:
            return self.app(environ, start_response)
        except SessionNotEnded:  # a server's own error page would not drop the cookies
            return decision.auth._explain_sign_out(environ, start_response)


def _start_response(
    wrapped: tuple[StartResponse, EditHeaders], status: str, headers: Headers, exc_info: Any = None
) -> Callable[[bytes], object]:
    start, edit = wrapped
    if exc_info is None:
        return start(status, edit(headers))
    return start(status, edit(headers), exc_info)


def paste_filter(
    app: WSGIApplication, global_conf: Mapping[str, str], /, **settings: str
) -> AuthMiddleware:
    """The PasteDeploy filter `egg:authmw`."""
    middleware = AuthMiddleware(app, restore_shadowed(global_conf, settings))
    middleware._services.environment.ini_file = global_conf.get("__file__", "")
    return middleware
