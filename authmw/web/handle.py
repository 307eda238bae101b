"""`environ["authmw.auth"]`: what an application may ask about the visitor's session."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from authmw.core.identity import NOBODY, Identity
from authmw.core.visitor import Visitor
from authmw.model import TOKEN, User
from authmw.web.app_cookies import AppCookies
from authmw.web.cookies import Jar
from authmw.web.responder import Responder

SignOut = Callable[[Visitor, Jar, str], str]


def put_user(environ: WSGIEnvironment, user: User) -> None:
    environ["authmw.user"] = user
    if user:
        environ["REMOTE_USER"] = user.username.encode().decode("latin-1")
    else:
        environ.pop("REMOTE_USER", None)


def divert(response: Any, url: str | None) -> Any:
    """Point a framework's redirect at the address that `Auth.sign_out` returned, if any."""
    if url and response.status_code in (302, 303):
        response.location = url
    return response


class Auth:
    """Each answer is worked out when it is asked for."""

    __slots__ = (
        "_after_sign_out",
        "_app_cookies",
        "_identity",
        "_jar",
        "_responder",
        "_sign_out",
        "_visitor",
    )

    def __init__(
        self,
        responder: Responder,
        sign_out: SignOut,
        visitor: Visitor,
        jar: Jar,
        identity: Identity,
        app_cookies: AppCookies | None,
    ) -> None:
        self._responder = responder
        self._sign_out = sign_out
        self._visitor = visitor
        self._jar = jar
        self._identity = identity
        self._app_cookies = app_cookies
        self._after_sign_out: Callable[[], None] | None = None  # for an adapter

    def login_url(self, next: str | None = None) -> str:
        """Return the form's path. It leads on to `next`, by default the page in hand."""
        target = self._responder.way_back(self._visitor) if next is None else next
        return self._responder.urls.with_next(self._visitor, "/login", target)

    @property
    def logout_url(self) -> str:
        """Where a sign-out button posts to. A plain link to it shows such a button."""
        return self._responder.urls.route(self._visitor, "/logout")

    @property
    def account_url(self) -> str:
        """The user's own page, which also leads an administrator to the control panel."""
        return self._responder.urls.route(self._visitor, "/account")

    @property
    def csrf_token(self) -> str:
        """The hidden field of that name for forms that post to authmw. Empty for a guest."""
        token = self._identity.token
        return token and self._responder.forgery.token(token)

    @property
    def method(self) -> str | None:
        """The name of the method that opened the session, or `passkey`, or `token`."""
        return self._identity.method

    @property
    def age(self) -> timedelta | None:
        """How long ago the session was opened."""
        session, now = self._identity.session, self._responder.settings.clock.time()
        return timedelta(seconds=max(0.0, now - session.created_at)) if session else None

    @property
    def is_fresh(self) -> bool:
        """Whether they proved who they are in the last 15 minutes. A remember-me key does not."""
        return self._identity.is_fresh(self._responder.settings.clock.time())

    def sign_out(self) -> str | None:
        """End the session and its remember-me key. The rest of the request is a guest's.

        If a provider would sign them straight in again, return the address to redirect to.
        An API token is not revoked. Raises Unavailable.
        """
        onward, was_signed_in = "", bool(self._identity.user)
        if self._identity.method != TOKEN:
            onward = self._sign_out(self._visitor, self._jar, self._identity.token)
        self._identity = NOBODY
        put_user(self._visitor.environ, NOBODY.user)
        if was_signed_in and self._after_sign_out:
            self._after_sign_out()
        return onward or None

    def _keep_app_cookie(self, name: str) -> bool:
        """For an adapter that empties its framework's session at sign-out, if this is true."""
        return bool(self._app_cookies and self._app_cookies.keep(name))

    def reauthenticate(
        self, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        """A WSGI application that sends the visitor to sign in again, and then back."""
        reply = self._responder.reauthenticate(self._visitor, self._identity)
        return reply(environ, start_response)

    def challenge(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """A WSGI application that sends a guest to sign in, and answers anyone else with 403."""
        return self._responder.challenge(self._visitor, self._identity)(environ, start_response)
