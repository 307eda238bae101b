"""Passing lifespan events to the application, while starting authmw first and closing it last."""

import asyncio
from collections.abc import Callable

from authmw.asgi.types import ASGIApp, Message, Receive, Scope, Send
from authmw.base.errors import AuthError
from authmw.base.logs import log
from authmw.base.redaction import describe

_STARTED = "lifespan.startup.complete"


class Lifespan:
    def __init__(self, receive: Receive, send: Send, close: Callable[[], None]) -> None:
        self._receive, self._send = receive, send
        self._close = close
        self._unanswered: Message | None = None  # the event that the application has received
        self._has_begun = self._has_ended = False

    async def serve(self, app: ASGIApp, scope: Scope, start: Callable[[], object]) -> None:
        try:
            await asyncio.to_thread(start)
        except Exception as error:
            # Without this message, a server would take the error for a lack of lifespan, and go on.
            await self._receive()
            cause = str(error) if isinstance(error, AuthError) else describe(error, ())
            await self._answer({"type": "lifespan.startup.failed", "message": cause})
            raise
        try:
            await app(scope, self._next_event, self._answer)
        except Exception as error:
            if self._unanswered and self._unanswered["type"] == "lifespan.shutdown":
                await asyncio.to_thread(self._close)
            if self._has_begun:
                raise
            # That is how ASGI lets an application, such as Django's, decline these events.
            log.info("The application does not handle lifespan events: %s", describe(error, ()))
        while not self._has_ended:
            event = self._unanswered or await self._next_event()
            await self._answer({"type": f"{event['type']}.complete"})

    async def _next_event(self) -> Message:
        self._has_begun = True
        self._unanswered = event = await self._receive()
        return event

    async def _answer(self, message: Message) -> None:
        self._unanswered = None
        if message["type"] != _STARTED and message["type"].startswith("lifespan."):
            self._has_ended = True
            await asyncio.to_thread(self._close)  # first, since the server may then exit
        await self._send(message)
