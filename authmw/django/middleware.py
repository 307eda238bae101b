"""Setting Django's `request.user`, and Channels' `scope["user"]`, from authmw's user."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser
from django.contrib.auth.middleware import AuthenticationMiddleware, RemoteUserMiddleware
from django.contrib.auth.models import AnonymousUser
from django.contrib.auth.signals import user_logged_in, user_logged_out
from django.contrib.messages import get_messages
from django.db import connections
from django.dispatch import receiver
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.functional import SimpleLazyObject
from django.utils.module_loading import import_string
from webob import Request

from authmw.asgi.types import ASGIApp, Receive, Scope, Send
from authmw.base.errors import ConfigError
from authmw.base.logs import log
from authmw.base.model import GUEST, User
from authmw.django import login_pages, sessions
from authmw.django.links import user_for
from authmw.web.auth import Auth, mark_protected, put_user
from authmw.web.responder import SessionNotEnded

__all__ = ["ChannelsUserMiddleware", "UserMiddleware"]


_MESSAGES_COOKIE = "messages"
_WRAP_WSGI = (
    "This request did not pass through AuthMiddleware. End wsgi.py with: "
    "application = authmw.AuthMiddleware(application). "
    "In a test, call client.defaults.update(authmw.testing.environ_for(...))."
)
_WRAP_ASGI = (
    "This request did not pass through AuthMiddleware. End asgi.py with: "
    "application = authmw.asgi.AuthMiddleware(application). "
    "In a test, add authmw.testing.environ_for(...) to the defaults of an "
    "authmw.django.testing.AsyncClient, or to the scope of a consumer."
)

# Channels sends Django's signals without a request, or anything else that leads to the scope.
_consumers_auth: ContextVar[Auth] = ContextVar("authmw.django.auth")


@dataclass
class _AuthState:
    """authmw's user and `Auth` for a request. Unlike `request.user`, views cannot change it."""

    auth: Auth
    user: AbstractBaseUser
    provider_logout_url: str | None = None


class UserMiddleware:
    """Set `request.user` from authmw's user row, and leave signing in and out to authmw."""

    # Under ASGI, Django then calls this and the middleware above it in one hop to a thread, and
    # not in two hops for each. Async views still run on the event loop.
    async_capable = False

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        _check_middleware_setting()
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        async def auser() -> AbstractBaseUser:
            return request.user

        state = request._authmw = _auth_state(request)
        request.user = _lazy_user(state.user, request.META)
        request.auser = auser
        sessions.bind_to_user(request, state.user)
        response = self.get_response(request)
        sessions.record_owner(request.session, state.user)  # again: the view may have cleared it
        if state.provider_logout_url and _is_for_a_browser(response):
            return _in_place_of(response, HttpResponseRedirect(state.provider_logout_url))
        if login_pages.asks_for_login(request, response):
            return _in_place_of(response, _response_from(request, state.auth.challenge))
        return response

    def process_view(self, request: HttpRequest, *_: object) -> HttpResponse | None:
        """Send the visitor to authmw's form in place of Django's, which checks old passwords."""
        if not login_pages.is_login_view(request.resolver_match):
            return None
        auth = request._authmw.auth
        return HttpResponseRedirect(auth.login_url(login_pages.destination(request)))

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not isinstance(error, SessionNotEnded):
            return None
        # The session is not flushed, since it may be stored in the database that is down.
        return _response_from(request, request._authmw.auth._explain_sign_out)


class ChannelsUserMiddleware:
    """ASGI middleware that takes the place of Channels' `AuthMiddlewareStack`.

    It gives consumers Django's user and session, and the cookies. It must be inside
    `authmw.asgi.AuthMiddleware`.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] not in ("http", "websocket"):
            return await self.app(scope, receive, send)
        if "authmw.user" not in scope:
            raise ConfigError(_WRAP_ASGI)
        inner = await sync_to_async(_consumers_scope)(scope)
        token = _consumers_auth.set(scope["authmw.auth"])
        try:
            return await self.app(inner, receive, send)
        finally:
            _consumers_auth.reset(token)


def _consumers_scope(scope: Scope) -> Scope:
    inner = dict(scope)
    _close_old_connections()
    try:
        user = _django_user(scope["authmw.user"])
        sessions.put_in_scope(inner, user)
    finally:
        _close_old_connections()
    inner["user"] = _lazy_user(user, inner)
    return inner


def _close_old_connections() -> None:
    """Django does this round each of its requests, but knows nothing of a consumer's."""
    for connection in connections.all(initialized_only=True):
        if not connection.in_atomic_block:  # as it is throughout a TestCase
            connection.close_if_unusable_or_obsolete()


def _check_middleware_setting() -> None:
    listed = [one for one in map(import_string, settings.MIDDLEWARE) if isinstance(one, type)]

    def places(kind: type) -> list[int]:
        return [place for place, one in enumerate(listed) if issubclass(one, kind)]

    if places(RemoteUserMiddleware):
        raise ConfigError(
            "Remove RemoteUserMiddleware from MIDDLEWARE. It signs users in by name, and "
            "authmw.django.middleware.UserMiddleware takes its place."
        )
    djangos = places(AuthenticationMiddleware)
    if not djangos or any(ours < djangos[-1] for ours in places(UserMiddleware)):
        raise ConfigError(
            "In MIDDLEWARE, put authmw.django.middleware.UserMiddleware directly after "
            "django.contrib.auth.middleware.AuthenticationMiddleware."
        )


def _auth_state(request: HttpRequest) -> _AuthState:
    meta, scope = request.META, getattr(request, "scope", None)
    if scope and "authmw.user" in scope:
        _copy_keys(scope, meta)
    if "authmw.user" not in meta:
        raise ConfigError(_WRAP_ASGI if scope else _WRAP_WSGI)
    return _AuthState(meta["authmw.auth"], _django_user(meta["authmw.user"]))


def _copy_keys(scope: Scope, meta: WSGIEnvironment) -> None:
    """Make `request.META` as it is under WSGI, where it is the environ that authmw updates."""
    put_user(meta, scope["authmw.user"])
    auth = meta["authmw.auth"] = scope["authmw.auth"]
    auth._after_sign_out = lambda: put_user(meta, GUEST)


def _django_user(account: User) -> AbstractBaseUser:
    user = user_for(account) if account else None
    return user if user is not None and user.is_active else AnonymousUser()


def _lazy_user(user: AbstractBaseUser, keys: WSGIEnvironment) -> AbstractBaseUser:
    """Lazy, like Django's own, so that only responses that use it are marked as protected."""

    def protected_user() -> AbstractBaseUser:
        mark_protected(keys)
        return user

    return SimpleLazyObject(protected_user) if user.is_authenticated else user


# Django's test client sends these two signals with a request that passed through no middleware.
@receiver(user_logged_in)
def _undo_login(request: HttpRequest, **_: Any) -> None:
    if state := getattr(request, "_authmw", None):
        log.warning("Django's login() signs nobody in. Send the visitor to authmw's form instead.")
        request.user = state.user
        sessions.record_owner(request.session, state.user)
    elif _consumers_auth.get(None):
        log.warning("Channels' login() signs nobody in. Send the visitor to authmw's form instead.")


@receiver(user_logged_out)
def _sign_out(request: HttpRequest, **_: Any) -> None:
    if state := getattr(request, "_authmw", None):
        state.provider_logout_url = state.auth.sign_out() or state.provider_logout_url
        state.user = AnonymousUser()
        # logout() flushes the session as soon as it has sent this signal.
        state.auth._keep_app_cookie(settings.SESSION_COOKIE_NAME)
        if state.auth._keep_app_cookie(_MESSAGES_COOKIE):
            list(get_messages(request))  # reading them discards them
    elif auth := _consumers_auth.get(None):
        auth.sign_out()


def _is_for_a_browser(response: HttpResponse) -> bool:
    is_page = response.status_code == 200 and "text/html" in response.get("Content-Type", "")
    return is_page or response.status_code in (302, 303)


def _response_from(request: HttpRequest, app: WSGIApplication) -> HttpResponse:
    status, headers, body = Request(request.META).call_application(app)
    if location := dict(headers).get("Location"):  # Django's test client needs this class
        return HttpResponseRedirect(location, headers=headers)
    return HttpResponse(b"".join(body), status=int(status[:3]), headers=headers)


def _in_place_of(original: HttpResponse, response: HttpResponse) -> HttpResponse:
    response.cookies = original.cookies
    return response
