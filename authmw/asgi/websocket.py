"""Closing an open WebSocket once its session has ended, or its user no longer meets the rules."""

import asyncio
from contextlib import suppress
from functools import partial

from authmw.asgi.auth import Auth
from authmw.asgi.types import ASGIApp, Message, Receive, Scope, Send
from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.base.redaction import describe
from authmw.core.request import Work

POLICY_VIOLATION, INTERNAL_ERROR, TRY_AGAIN_LATER = 1008, 1011, 1013
# In this time Quart cancels its handler, for which it would otherwise log the error.
_SECONDS_BEFORE_ERROR = 0.1
_REASONS = {
    POLICY_VIOLATION: "The session has ended, or access has been withdrawn.",
    INTERNAL_ERROR: "The session could not be checked.",
    TRY_AGAIN_LATER: "The session could not be checked.",
}


class _Closed(ConnectionError):
    """ASGI has `send` raise an OSError on a closed connection, and frameworks expect one."""


class WatchedSocket:
    """To the application, a socket that we close looks as if the client had closed it."""

    def __init__(self, auth: Auth, receive: Receive, send: Send) -> None:
        self._auth = auth
        self._receive, self._send = receive, send
        self._is_open = True  # until any of the three parties closes it
        self._disconnect: Message | None = None  # for the application, if it was we who did
        self._was_used = False  # the client has sent something since the last check
        self._receiving: set[asyncio.Timeout] = set()

    async def serve(self, app: ASGIApp, scope: Scope, seconds: float) -> None:
        watcher = asyncio.create_task(self._watch(seconds))
        try:
            with suppress(_Closed):
                await app(scope, self._app_receive, self._app_send)
        finally:
            if self._disconnect is None:
                watcher.cancel()
        if self._disconnect:
            await watcher  # or the server might close first, with another code

    async def _app_receive(self) -> Message:
        if self._disconnect:
            return self._disconnect
        # A timeout that `_close` can set to now, since a client need not answer a close frame.
        self._receiving.add(interrupt := asyncio.timeout(None))
        try:
            async with interrupt:
                message = await self._receive()
        except TimeoutError:
            if self._disconnect is None:
                raise
        finally:
            self._receiving.discard(interrupt)
        if self._disconnect:
            return self._disconnect
        self._was_used |= message["type"] == "websocket.receive"
        self._is_open &= message["type"] != "websocket.disconnect"
        return message

    async def _app_send(self, message: Message) -> None:
        if self._disconnect is None:
            self._is_open &= message["type"] in ("websocket.accept", "websocket.send")
            await self._send(message)
        elif message["type"] != "websocket.close":
            await asyncio.sleep(_SECONDS_BEFORE_ERROR)
            raise _Closed(self._disconnect["reason"])

    async def _watch(self, seconds: float) -> None:
        while True:
            await asyncio.sleep(seconds)
            code = await self._close_code() if self._is_open else None
            if not self._is_open:
                return None
            if code:
                return await self._close(code)

    async def _close_code(self) -> int | None:
        recheck = partial(self._auth._recheck, touch=self._was_used)
        self._was_used = False
        try:
            return None if await self._auth._in_thread(Work.LOOKUP, recheck) else POLICY_VIOLATION
        except Unavailable as error:
            log.error("A WebSocket was closed, because its session could not be checked. %s", error)
            return TRY_AGAIN_LATER
        except Exception as error:
            log.error("A WebSocket was closed, because its check failed: %s", describe(error, ()))
            return INTERNAL_ERROR

    async def _close(self, code: int) -> None:
        details = {"code": code, "reason": _REASONS[code]}
        self._is_open, self._disconnect = False, {"type": "websocket.disconnect", **details}
        for interrupt in self._receiving:
            interrupt.reschedule(0)
        with suppress(OSError, RuntimeError):  # the client has gone, and nobody has noticed yet
            await self._send({"type": "websocket.close", **details})
