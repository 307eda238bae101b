"""The WSGI middleware: a thin adapter round the pipeline, which decides about each request."""

from collections.abc import Callable, Iterable, Mapping
from types import MethodType
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from authmw.app.adapter import Adapter
from authmw.app.layers import is_asgi_app
from authmw.base.errors import ConfigError
from authmw.config.inifile import restore_shadowed
from authmw.web.auth import Auth
from authmw.web.reply import EditHeaders, Headers, Reply
from authmw.web.responder import SessionNotEnded


class AuthMiddleware(Adapter[WSGIApplication]):
    """Put sign-in in front of a WSGI application.

    `settings` takes an ini's keys, as strings or Python values. Keywords add to it, with a dict
    for dotted keys such as `ldap.url`. Raises ConfigError with every problem in them.
    """

    def __init__(
        self, app: WSGIApplication, settings: Mapping[str, Any] | None = None, /, **more: Any
    ) -> None:
        super().__init__(app, settings, more, Auth)
        self._startup.begin()

    def _check_kind(self, app: WSGIApplication) -> None:
        if is_asgi_app(app):
            raise ConfigError(
                "authmw.AuthMiddleware is for WSGI, but this is an ASGI application. "
                "Use authmw.asgi.AuthMiddleware, which takes the same settings."
            )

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
