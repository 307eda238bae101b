"""Answering a marked request in place of the first AuthMiddleware, WSGI or ASGI, that gets it.

Only a real request finds the middleware inside any wrappers, and the right cookie name. The two
classes are patched only while such a request is under way, so they need no test mode.
"""

import asyncio
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock
from wsgiref.types import StartResponse, WSGIEnvironment

from authmw import asgi
from authmw.app.adapter import Adapter
from authmw.asgi.environ import environ_of
from authmw.asgi.messages import send_reply
from authmw.asgi.types import Receive, Scope, Send
from authmw.core.request import Work
from authmw.middleware import AuthMiddleware
from authmw.web.reply import Reply

Answer = Callable[[Adapter[Any], WSGIEnvironment], Reply]

_answers: dict[str, Answer] = {}  # by mark
_patches = ExitStack()
_lock = threading.Lock()  # never held during a request, which may be one of several on one loop


@contextmanager
def intercepting(answer: Answer) -> Iterator[dict[str, str]]:
    """Yield the headers that mark a request for `answer`, which may block."""
    mark = secrets.token_urlsafe()
    with _lock:
        if not _answers:
            _patch()
        _answers[mark] = answer
    try:
        yield {"X-Authmw-Test": mark}
    finally:
        with _lock:
            del _answers[mark]
            if not _answers:
                _patches.close()


def _answer_for(environ: WSGIEnvironment) -> Answer | None:
    return _answers.get(environ.get("HTTP_X_AUTHMW_TEST", ""))


def _patch() -> None:
    ordinary_wsgi, ordinary_asgi = AuthMiddleware.__call__, asgi.AuthMiddleware.__call__

    def call_wsgi(
        self: AuthMiddleware, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        if answer := _answer_for(environ):
            return answer(self, environ)(environ, start_response)
        return ordinary_wsgi(self, environ, start_response)

    async def call_asgi(
        self: asgi.AuthMiddleware, scope: Scope, receive: Receive, send: Send
    ) -> None:
        environ = environ_of(scope, self._own_root_paths) if scope["type"] == "http" else {}
        if answer := _answer_for(environ):
            reply = await asyncio.to_thread(answer, self, environ)
            return await send_reply(reply, scope, receive, send, self._pools[Work.PAGE])
        return await ordinary_asgi(self, scope, receive, send)

    _patches.enter_context(mock.patch.object(AuthMiddleware, "__call__", call_wsgi))
    _patches.enter_context(mock.patch.object(asgi.AuthMiddleware, "__call__", call_asgi))
