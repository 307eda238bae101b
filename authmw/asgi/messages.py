"""ASGI messages: reading the body for one of our routes, sending a Reply, and editing headers."""

import asyncio
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from contextvars import copy_context
from wsgiref.types import WSGIEnvironment

from authmw.app.pipeline import Proceed
from authmw.asgi.threads import Pool
from authmw.asgi.types import Message, Receive, Scope, Send
from authmw.web.forms.parsing import MAX_BODY_BYTES, stated_length
from authmw.web.reply import Headers, HttpError, Reply

BODY_SECONDS = 30.0  # in which the whole body for one of our routes must arrive

_DENIAL = "websocket.http.response"  # the extension that lets a refused handshake have a body
_WITH_HEADERS = ("http.response.start", "websocket.accept", f"{_DENIAL}.start")


async def read_body(environ: WSGIEnvironment, receive: Receive) -> None:
    """Put the body in the environ, up to the limit. The route refuses one that is long or cut."""
    try:
        stated = stated_length(environ)
    except HttpError:
        return
    body, has_more = bytearray(), True
    with suppress(TimeoutError):
        async with asyncio.timeout(BODY_SECONDS):
            while has_more and len(body) <= MAX_BODY_BYTES:
                if (message := await receive())["type"] != "http.request":
                    break
                body += message.get("body", b"")[: MAX_BODY_BYTES + 1]
                has_more = message.get("more_body", False)
    # A chunked body states no length. If it is incomplete, say that one more byte was due.
    environ["CONTENT_LENGTH"] = str(max(stated or 0, len(body) + has_more))
    environ["wsgi.input"] = io.BytesIO(body)


async def send_reply(reply: Reply, scope: Scope, receive: Receive, send: Send, pool: Pool) -> None:
    """Answer a request, or refuse a WebSocket's handshake. `pool` makes a streamed body."""
    kind = "http.response"
    if scope["type"] == "websocket":
        if _DENIAL not in (scope.get("extensions") or ()):
            return await send({"type": "websocket.close", "code": 1008})  # the client gets 403
        kind = _DENIAL
    headers, body = reply.parts()
    await send({"type": f"{kind}.start", "status": reply.status, "headers": _encoded(headers)})
    if scope.get("method") == "HEAD":
        body = []
    if isinstance(body, list):
        return await send({"type": f"{kind}.body", "body": b"".join(body)})
    return await _stream(iter(body), receive, send, pool)


class Sender:
    """The application's `send`. It edits the response's headers, and passes all else through."""

    __slots__ = ("_decision", "_send", "has_started", "is_withheld")

    def __init__(self, send: Send, decision: Proceed) -> None:
        self._send = send
        self._decision = decision
        self.has_started = False
        self.is_withheld = False  # a framework's error page for a sign-out that failed

    async def __call__(self, message: Message) -> None:
        if message["type"] in _WITH_HEADERS:
            self.is_withheld = message.get("status") == 500 and bool(self._decision.auth._not_ended)
            self.has_started = not self.is_withheld
            if edit := self._decision.edit_headers:  # in a copy, as the application may reuse it
                headers = edit(_decoded(message.get("headers") or ()))
                message = {**message, "headers": _encoded(headers)}
        if not self.is_withheld:
            await self._send(message)


async def _stream(chunks: Iterator[bytes], receive: Receive, send: Send, pool: Pool) -> None:
    context = copy_context()  # one for all steps, as a generator has under WSGI
    # After a disconnect, some servers' `send` discards the chunks without saying so.
    disconnect = asyncio.ensure_future(_disconnect(receive))
    try:
        while not disconnect.done():
            chunk = await asyncio.wrap_future(pool.submit(next, chunks, None, context=context))
            has_more = chunk is not None
            await send({"type": "http.response.body", "body": chunk or b"", "more_body": has_more})
            if not has_more:
                break
    finally:
        disconnect.cancel()


async def _disconnect(receive: Receive) -> None:
    while (await receive())["type"] == "http.request":
        await asyncio.sleep(0)  # a test client's `receive` may never wait


def _decoded(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers]


def _encoded(headers: Headers) -> list[tuple[bytes, bytes]]:
    return [(name.encode("latin-1").lower(), value.encode("latin-1")) for name, value in headers]
