"""`scope["authmw.auth"]`: the session of an ASGI request, with forms that do not block."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from authmw.asgi.messages import send_reply
from authmw.asgi.starlette import put_starlette_keys
from authmw.asgi.threads import Pools
from authmw.asgi.types import Receive, Scope, Send
from authmw.base.logs import log
from authmw.base.model import User
from authmw.core.request import RequestInfo, Work
from authmw.core.sessions.sessions import Identity
from authmw.web import auth
from authmw.web.reply import Reply

T = TypeVar("T")


class Auth(auth.Auth):
    """It keeps the scope up to date, and adds ASGI forms of the two WSGI applications."""

    __slots__ = ("_pools", "_scope")

    def _attach(self, scope: Scope, pools: Pools) -> None:
        self._scope, self._pools = scope, pools
        scope["authmw.auth"] = self
        self._put_user()

    def _put_user(self) -> None:
        self._scope["authmw.user"] = self._identity.user
        put_starlette_keys(self._scope, self._identity.user, self)

    def sign_out(self) -> str | None:
        _warn_in_event_loop("sign_out")
        try:
            return super().sign_out()
        finally:
            self._put_user()

    def recheck(self) -> User:
        _warn_in_event_loop("recheck")
        return super().recheck()

    async def _in_thread(self, work: Work, function: Callable[[], T]) -> T:
        return await self._pools[work].run(function)

    async def challenge_async(self, scope: Scope, receive: Receive, send: Send) -> None:
        """An ASGI application that sends a guest to sign in, and answers anyone else with 403."""
        await self._send(await self._reply(self._responder.challenge), scope, receive, send)

    async def reauthenticate_async(self, scope: Scope, receive: Receive, send: Send) -> None:
        """An ASGI application that sends the visitor to sign in again, and then back."""
        await self._send(await self._reply(self._responder.reauthenticate), scope, receive, send)

    async def _reply(self, make: Callable[[RequestInfo, Identity], Reply]) -> Reply:
        if not self._identity.user:
            return make(self._request, self._identity)
        # Refusing a user is an event, and so calls the listeners.
        return await self._pools[Work.LOOKUP].run(make, self._request, self._identity)

    async def _send(self, reply: Reply, scope: Scope, receive: Receive, send: Send) -> None:
        await send_reply(reply, scope, receive, send, self._pools[Work.PAGE])


def _warn_in_event_loop(name: str) -> None:
    with suppress(RuntimeError):
        asyncio.get_running_loop()
        log.warning(
            "auth.%s() made the event loop wait for the database. In async code, write: "
            "await auth.%s_async()",
            name,
            name,
        )
