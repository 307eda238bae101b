"""FastAPI dependencies, as in `def me(user: CurrentUser)`. They show in the OpenAPI schema."""

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Security
from fastapi.openapi import models
from fastapi.requests import HTTPConnection
from fastapi.security.base import SecurityBase

from authmw.asgi.auth import Auth
from authmw.asgi.starlette import GROUP, PERMISSION
from authmw.asgi.types import Receive, Scope, Send
from authmw.base.errors import ConfigError
from authmw.base.model import User
from authmw.core.access.configured import group_need, permission_need
from authmw.core.access.rules import Need
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.web.auth import mark_protected
from authmw.web.reply import JSON, Reply

__all__ = [
    "CurrentAuth",
    "CurrentUser",
    "FreshUser",
    "OptionalUser",
    "group_required",
    "login_required",
    "permission_required",
]


async def _auth(connection: HTTPConnection) -> Auth:
    if not isinstance(auth := connection.scope.get("authmw.auth"), Auth):
        raise ConfigError(
            "This request did not pass through AuthMiddleware. Add it with: "
            "app.add_middleware(authmw.asgi.AuthMiddleware)"
        )
    return auth


class _Token(SecurityBase):
    """Only for the schema, since the middleware has read the header already."""

    scheme_name = "authmw_token"
    model = models.HTTPBearer(description="A personal API token, if this site issues them.")

    async def __call__(self) -> None:
        return None


_TOKEN = Depends(_Token())


class _Guard(SecurityBase):
    """Gives the user row if it meets the need, or None for a guest who may pass."""

    scheme_name = "authmw_session"
    model = models.APIKey.model_validate(
        {
            "in": "cookie",
            "name": "authmw",
            "description": "The session cookie, which a browser gets when it signs in. Its full "
            "name depends on the site: with https, it is usually __Host-authmw.",
        }
    )

    def __init__(self, need: Need) -> None:
        self.need = need

    def implies(self, other: "_Guard") -> bool:
        """Tell whether the other adds nothing, as `CurrentUser` adds nothing to a group's guard."""
        return type(other) is _Guard and other.need in (Need(), Need(login=self.need.login))

    async def __call__(self, connection: HTTPConnection, _: None = _TOKEN) -> User | None:
        auth, need = await _auth(connection), self.need
        auth._require_declared(need.permissions)
        if not need.allows(user := auth._identity.user):
            raise await _refusal(connection, auth, reauthenticate=False)
        auth._require(need, need.allows)
        return _given(connection, user)


class _FreshGuard(_Guard):
    """It offers no token in the schema, because a token never counts as a recent sign-in."""

    async def __call__(self, connection: HTTPConnection) -> User | None:  # type: ignore[override]
        auth = await _auth(connection)
        if not auth.is_fresh:
            raise await _refusal(connection, auth, reauthenticate=True)
        return _given(connection, auth._identity.user)


def _given(connection: HTTPConnection, user: User) -> User | None:
    if user:
        mark_protected(connection.scope)
    return user or None


class _Refused(HTTPException):
    """An application's handler for its status code gets it first. Otherwise `reply` is sent."""

    def __init__(self, auth: Auth, reply: Reply) -> None:
        super().__init__(reply.status, headers=dict(reply.headers))
        self._auth, self._reply = auth, reply

    async def respond(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._auth._send(self._reply, scope, receive, send)


async def _refusal(connection: HTTPConnection, auth: Auth, *, reauthenticate: bool) -> _Refused:
    def make(info: RequestInfo, identity: Identity) -> Reply:
        # This is an API, so only a client that asks for HTML is sent to a page.
        if "text/html" not in info.environ.get("HTTP_ACCEPT", ""):
            info = RequestInfo(info.environ | {"HTTP_ACCEPT": JSON}, info.proxies)
        responder = auth._responder
        return (responder.reauthenticate if reauthenticate else responder.challenge)(info, identity)

    # A dependency cannot return a response, and the application has registered no handler of ours.
    handlers, _ = connection.scope.get("starlette.exception_handlers", ({}, {}))
    handlers.setdefault(_Refused, _handle)
    return _Refused(auth, await auth._reply(make))


async def _handle(_: HTTPConnection, refused: _Refused) -> object:
    return refused.respond


def group_required(*groups: str) -> Any:
    """Return a dependency for members of any of the groups. It needs no `Depends` around it."""
    return Security(_Guard(group_need(groups)), scopes=[GROUP + name for name in groups])


def permission_required(*permissions: str) -> Any:
    """Return a dependency for users with all of the permissions. It needs no `Depends` around it.

    It raises ConfigError, for any visitor, if the settings do not declare one of them.
    """
    need = permission_need(permissions)
    return Security(_Guard(need), scopes=[PERMISSION + name for name in permissions])


login_required: Any = Depends(_Guard(Need(login=True)))

CurrentUser = Annotated[User, login_required]
OptionalUser = Annotated[User | None, Depends(_Guard(Need()))]
FreshUser = Annotated[User, Depends(_FreshGuard(Need(login=True)))]
CurrentAuth = Annotated[Auth, Depends(_auth)]
