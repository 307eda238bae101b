"""The ASGI middleware: a thin adapter round the pipeline, which it runs in threads."""

from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from contextvars import Context
from functools import cached_property
from typing import Any, cast
from wsgiref.types import WSGIEnvironment

from authmw.app.adapter import Adapter, is_built_by_starlette
from authmw.app.layers import STARLETTE, is_instance_of, is_wsgi_app, stack_of
from authmw.app.pipeline import Pipeline, Proceed
from authmw.asgi.auth import Auth
from authmw.asgi.environ import environ_of, own_root_paths, update_headers
from authmw.asgi.lifespan import Lifespan
from authmw.asgi.messages import Sender, read_body, send_reply
from authmw.asgi.parameters import unsafe_parameters
from authmw.asgi.threads import LIMITS, Overloaded, Pool
from authmw.asgi.types import ASGIApp, Receive, Scope, Send
from authmw.asgi.websocket import WatchedSocket
from authmw.base.errors import ConfigError
from authmw.base.logs import log
from authmw.base.redaction import describe
from authmw.core.request import RequestInfo, Work
from authmw.web.reply import Reply
from authmw.web.responder import SessionNotEnded


class AuthMiddleware(Adapter[ASGIApp]):
    """Put sign-in in front of an ASGI application. It takes the WSGI middleware's settings.

    Raises ConfigError with every problem in them. With Starlette's `add_middleware`, the server's
    start-up fails with that error instead.
    """

    def __init__(
        self, app: ASGIApp, settings: Mapping[str, Any] | None = None, **more: Any
    ) -> None:
        super().__init__(app, settings, more, Auth)
        self._pools = {work: Pool(work) for work in LIMITS}
        self._upkeep: Future[None] | None = None
        if not is_built_by_starlette():
            self._startup.begin()

    def _check_kind(self, app: ASGIApp) -> None:
        if is_wsgi_app(app):
            raise ConfigError(
                "authmw.asgi.AuthMiddleware is for ASGI, but this is a WSGI application. "
                "Use authmw.AuthMiddleware, which takes the same settings."
            )

    def close(self) -> None:
        """Send the mail that is due, end the threads, and close the connections.

        The server's shutdown calls it. A test client may start the application again afterwards.
        """
        self._services.audit.flush()  # first, since a thread may be stuck in a plugin
        for pool in self._pools.values():
            pool.close()
        self._runtime.close(keep_memory=True)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            lifespan = Lifespan(receive, send, self.close)
            return await lifespan.serve(self.app, scope, self._start)
        if scope["type"] not in ("http", "websocket"):  # no rule would protect it
            raise ValueError(f"authmw cannot check a connection of the type {scope['type']!r}.")
        environ = environ_of(scope, self._own_root_paths)
        decision = await self._decide(environ, scope, receive)
        if isinstance(decision, Reply):
            if scope["type"] == "websocket" and (await receive())["type"] != "websocket.connect":
                return None
            return await send_reply(decision, scope, receive, send, self._pools[Work.PAGE])
        update_headers(scope, environ)
        return await self._call_app(decision, scope, receive, send)

    @cached_property
    def _own_root_paths(self) -> set[str]:
        return own_root_paths(self.app)

    async def _decide(
        self, environ: WSGIEnvironment, scope: Scope, receive: Receive
    ) -> Reply | Proceed:
        if (pipeline := self._serving or await self._start_for_request()) is None:
            return self._startup.not_started(environ)
        if (work := pipeline.work_for(environ)) is Work.NONE:
            self._start_upkeep(pipeline, environ["SCRIPT_NAME"])
            return pipeline.check(environ, as_guest=True)
        is_ours = pipeline.owns(environ["PATH_INFO"])
        if is_ours and scope["type"] == "websocket":
            request = RequestInfo(environ, pipeline.proxies)
            return pipeline.web.responder.refuse_script(request, 404, "NOT_FOUND")
        if is_ours and environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            await read_body(environ, receive)  # here, so that a slow client occupies no thread
        try:
            decide = pipeline.serve if is_ours else pipeline.check
            return await self._pools[work].run(decide, environ)
        except Overloaded as error:
            return pipeline.web.responder.unavailable(RequestInfo(environ, pipeline.proxies), error)

    def _start(self) -> Pipeline | None:
        """Raises ConfigError or Unavailable. By now, the application has all of its routes."""
        if problems := unsafe_parameters(self.app):
            raise ConfigError(*problems)
        self._serving = self._startup.for_request()
        return self._serving

    async def _start_for_request(self) -> Pipeline | None:
        if self._startup.pipeline:  # the database has been prepared already
            return self._start()
        with suppress(Overloaded):
            return await self._pools[Work.PAGE].run(self._start)
        return None

    def _start_upkeep(self, pipeline: Pipeline, script_name: str) -> None:
        """Start it when it is due. The guest whose request has shown that does not wait for it."""
        if pipeline.is_upkeep_due() and (self._upkeep is None or self._upkeep.done()):
            with suppress(Overloaded):
                pool = self._pools[Work.LOOKUP]
                self._upkeep = pool.submit(pipeline.do_upkeep, script_name, context=Context())
                self._upkeep.add_done_callback(_log_failure)

    async def _call_app(
        self, decision: Proceed, scope: Scope, receive: Receive, send: Send
    ) -> None:
        auth, sender = cast(Auth, decision.auth), Sender(send, decision)
        # Not in a copy of the scope, where outer layers would miss the route that is found later.
        auth._attach(scope, self._pools)
        if scope["type"] == "websocket" and decision.user:
            settings = self._services.settings
            # A check also records the socket's activity, which must happen before it times out.
            seconds = min(settings.websocket_recheck, settings.session_idle / 10).total_seconds()
            await WatchedSocket(auth, receive, sender).serve(self.app, scope, seconds)
            return
        try:
            await self.app(scope, receive, sender)
            if not sender.is_withheld:
                return
        except SessionNotEnded:  # a server's own error page would not drop the cookies
            if sender.has_started:
                raise
        reply = auth._responder.signed_out_partly(auth._request)
        await auth._send(reply, scope, receive, Sender(send, decision))


class _MadeEarly:
    """Stands for the class in Starlette's list of middleware, once its object has been made."""

    def __init__(self, middleware: AuthMiddleware) -> None:
        self.middleware = middleware

    def __call__(self, app: ASGIApp, *_: object, **__: object) -> AuthMiddleware:
        self.middleware.app = app
        return self.middleware


def find_middleware(app: Any) -> AuthMiddleware:
    """Return an application's middleware, such as the one that `add_middleware` stands for.

    Raises ConfigError if there is none.
    """
    # Building Starlette's layers now would lose the exception handlers that are added later.
    if is_instance_of(app, STARLETTE) and app.middleware_stack is None:
        for entry in app.user_middleware:
            if isinstance(entry.cls, type) and issubclass(entry.cls, AuthMiddleware):
                entry.cls = _MadeEarly(entry.cls(app.router, *entry.args, **entry.kwargs))
            if isinstance(entry.cls, _MadeEarly):
                return entry.cls.middleware
    if (stack := stack_of(app)) and isinstance(stack.middleware, AuthMiddleware):
        return stack.middleware
    raise ConfigError("This application has no authmw.asgi.AuthMiddleware.")


def _log_failure(upkeep: Future[None]) -> None:
    if error := upkeep.exception():
        log.error("Checking for changed sign-in methods failed: %s", describe(error, ()))
