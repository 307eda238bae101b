"""`environ["authmw.auth"]`: the application's interface to the current session."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from typing import Any, NamedTuple, TypeVar
from wsgiref.types import StartResponse, WSGIEnvironment

from authmw.base.errors import ConfigError
from authmw.base.model import ANONYMOUS, GUEST, User
from authmw.core import clock
from authmw.core.access.configured import undeclared
from authmw.core.access.rules import Need
from authmw.core.cookies import Jar
from authmw.core.request import RequestInfo, Work
from authmw.core.sessions.sessions import NOBODY, Identity
from authmw.web.cookies.app_cookies import AppCookies
from authmw.web.passthrough import with_our_headers
from authmw.web.reply import Headers
from authmw.web.responder import Responder, SessionNotEnded

T = TypeVar("T")


class SessionActions(NamedTuple):
    """What `Auth` needs the database for."""

    sign_out: Callable[[RequestInfo, Jar, str], str]
    recheck: Callable[[Identity, RequestInfo, Jar, bool], Identity | None]


def put_user(environ: WSGIEnvironment, user: User) -> None:
    environ["authmw.user"] = user
    if user.user_id != ANONYMOUS:
        environ["REMOTE_USER"] = user.username.encode().decode("latin-1")
    else:
        environ.pop("REMOTE_USER", None)


def mark_protected(environ: Mapping[str, Any]) -> None:
    """Mark the response for `cache_control`, since an adapter gave the application the user."""
    if isinstance(auth := environ.get("authmw.auth"), Auth):
        auth._is_protected = True


def redirect_sign_out(response: Any, url: str | None) -> Any:
    """Point a framework's redirect at the URL that `Auth.sign_out` returned, if any."""
    if url and response.status_code in (302, 303):
        response.location = url
    return response


class Auth:
    """The session of the current request. Each property is computed when it is read."""

    # Not a dataclass: serialisers and error reporters would walk its fields to the session token.
    __slots__ = (
        "_actions",
        "_after_sign_out",
        "_app_cookies",
        "_identity",
        "_is_protected",
        "_jar",
        "_need",
        "_not_ended",
        "_request",
        "_required",
        "_responder",
    )

    def __init__(
        self,
        responder: Responder,
        actions: SessionActions,
        request: RequestInfo,
        jar: Jar,
        identity: Identity,
        need: Need,
        app_cookies: AppCookies | None,
    ) -> None:
        self._responder = responder
        self._actions = actions
        self._request = request
        self._jar = jar
        self._identity = identity
        self._app_cookies = app_cookies
        self._after_sign_out: Callable[[], None] | None = None  # for an adapter
        self._need = need  # by the access rules
        self._is_protected = need.login
        self._not_ended: SessionNotEnded | None = None
        self._required: dict[object, Callable[[User], bool]] | None = None

    def login_url(self, next: str | None = None) -> str:
        """Return the sign-in page's URL. It redirects to `next`, by default the current page."""
        target = self._responder.return_url(self._request) if next is None else next
        return self._responder.urls.with_next(self._request, "/login", target)

    @property
    def logout_url(self) -> str:
        """Where a sign-out button posts to. A plain link to it shows such a button."""
        return self._responder.urls.route(self._request, "/logout")

    @property
    def account_url(self) -> str:
        """The user's own page, which also leads an administrator to the control panel."""
        return self._responder.urls.at_base(self._request, "/account")

    @property
    def csrf_token(self) -> str:
        """The value of the `csrf_token` field in forms that post to authmw. Empty for a guest."""
        token, user_id = self._identity.token, self._identity.user.user_id
        return token and self._responder.csrf.token(token, user_id, unique=False)

    @property
    def method(self) -> str | None:
        """The name of the method that opened the session, or `passkey`, `token` or `basic`."""
        return self._identity.method

    @property
    def age(self) -> timedelta | None:
        """How long ago the session was opened."""
        session, now = self._identity.session, self._responder.settings.clock.time()
        return timedelta(seconds=clock.age(session.created_at, now)) if session else None

    @property
    def is_fresh(self) -> bool:
        """Whether the user authenticated in the last 15 minutes. Remember-me does not count."""
        return self._identity.is_fresh(self._responder.settings.clock.time())

    def sign_out(self) -> str | None:
        """End the session and its remember-me token. The rest of the request is a guest's.

        If a provider would sign them straight in again, return the URL to redirect to.
        An API token or HTTP Basic has no session. Raises Unavailable if the database cannot end
        the session. The browser's cookies are dropped even then.
        """
        onward, was_signed_in = "", bool(self._identity.user)
        if not self._identity.credential and not self._not_ended:
            try:
                onward = self._actions.sign_out(self._request, self._jar, self._identity.token)
            except SessionNotEnded as error:
                self._not_ended = error
        self._identity = NOBODY
        put_user(self._request.environ, NOBODY.user)
        if was_signed_in and self._after_sign_out:
            self._after_sign_out()
        if self._not_ended:
            raise self._not_ended
        return onward or None

    def recheck(self) -> User:
        """Return the user row as it is now: for a WebSocket, or a response that takes long.

        It is the guest's row, which is false, if the session or API token has ended, or if the user
        no longer meets this request's access rules. Raises Unavailable if that cannot be found out.
        """
        return self._recheck(touch=False)

    async def sign_out_async(self) -> str | None:
        """`sign_out` for async code."""
        # Shielded, since a client that goes away just then must still be signed out.
        return await asyncio.shield(self._in_thread(Work.PAGE, self.sign_out))

    async def recheck_async(self) -> User:
        """`recheck` for async code."""
        return await self._in_thread(Work.LOOKUP, self.recheck) if self._identity.user else GUEST

    async def _in_thread(self, work: Work, function: Callable[[], T]) -> T:
        return await asyncio.to_thread(function)

    def _recheck(self, *, touch: bool) -> User:
        """With `touch`, the check counts as activity."""
        found = self._actions.recheck(self._identity, self._request.as_received(), self._jar, touch)
        tests = (self._need.allows, *(self._required or {}).values())
        return found.user if found and all(allows(found.user) for allows in tests) else GUEST

    def _require(self, key: object, allows: Callable[[User], bool]) -> None:
        """Have `recheck` repeat a test that the view has made, and that the user has passed."""
        self._required = {**(self._required or {}), key: allows}

    def _explain_sign_out(
        self, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        """A WSGI application that explains the incomplete sign-out after `sign_out` has raised."""
        return self._responder.signed_out_partly(self._request)(environ, start_response)

    def _with_our_headers(self, headers: Headers) -> Headers:
        responder = self._responder
        cache_control = responder.settings.cache_control if self._is_protected else ""
        return with_our_headers(headers, responder.varies_by, cache_control, self._jar.outgoing)

    def _require_declared(self, permissions: Iterable[str]) -> None:
        for name in permissions:
            if problem := undeclared(name, self._responder.settings):
                raise ConfigError(f"permission_required: {problem}")

    def _keep_app_cookie(self, name: str) -> bool:
        """Return whether `app_cookies` lists it. If so, an adapter may set it after sign-out."""
        return bool(self._app_cookies and self._app_cookies.keep(name))

    def reauthenticate(
        self, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        """A WSGI application that sends the visitor to sign in again, and then back."""
        reply = self._responder.reauthenticate(self._request, self._identity)
        return reply(environ, start_response)

    def challenge(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """A WSGI application that sends a guest to sign in, and answers anyone else with 403."""
        return self._responder.challenge(self._request, self._identity)(environ, start_response)
