"""The Django middleware that sets `request.user` from authmw's user."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from wsgiref.types import WSGIApplication

from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser
from django.contrib.auth.middleware import AuthenticationMiddleware, RemoteUserMiddleware
from django.contrib.auth.models import AnonymousUser
from django.contrib.auth.signals import user_logged_in, user_logged_out
from django.contrib.messages import get_messages
from django.dispatch import receiver
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.functional import SimpleLazyObject
from django.utils.module_loading import import_string
from webob import Request

from authmw.base.errors import ConfigError
from authmw.base.logs import log
from authmw.django import login_pages, sessions
from authmw.django.links import user_for
from authmw.web.auth import Auth, mark_protected
from authmw.web.responder import SessionNotEnded

__all__ = ["UserMiddleware"]


_MESSAGES_COOKIE = "messages"


@dataclass
class _AuthState:
    """authmw's user and `Auth` for a request. Unlike `request.user`, views cannot change it."""

    auth: Auth
    user: AbstractBaseUser
    provider_logout_url: str | None = None


class UserMiddleware:
    """Set `request.user` from authmw's user row, and leave signing in and out to authmw."""

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        _check_middleware_setting()
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        async def auser() -> AbstractBaseUser:
            return request.user

        def protected_user() -> AbstractBaseUser:
            mark_protected(request.META)
            return user

        state = request._authmw = _auth_state(request)
        user = state.user
        # Lazy, like Django's own, so that only responses that use it are marked as protected.
        request.user = SimpleLazyObject(protected_user) if user.is_authenticated else user
        request.auser = auser
        sessions.bind_to_user(request, state.user)
        response = self.get_response(request)
        sessions.record_owner(request, state.user)  # again, since the view may have cleared it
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
    if "authmw.user" not in request.META:
        raise ConfigError(
            "This request did not pass through AuthMiddleware. Serve the project from wsgi.py, "
            "not asgi.py, and end that file with: application = AuthMiddleware(application). "
            "In a test, call client.defaults.update(authmw.testing.environ_for(...))."
        )
    account = request.META["authmw.user"]
    user = user_for(account) if account else None
    is_active = user is not None and user.is_active
    return _AuthState(request.META["authmw.auth"], user if is_active else AnonymousUser())


# Django's test client sends these two signals with a request that passed through no middleware.
@receiver(user_logged_in)
def _undo_login(request: HttpRequest, **_: Any) -> None:
    if state := getattr(request, "_authmw", None):
        log.warning("Django's login() signs nobody in. Send the visitor to authmw's form instead.")
        request.user = state.user
        sessions.record_owner(request, state.user)


@receiver(user_logged_out)
def _sign_out(request: HttpRequest, **_: Any) -> None:
    if state := getattr(request, "_authmw", None):
        state.provider_logout_url = state.auth.sign_out() or state.provider_logout_url
        state.user = AnonymousUser()
        # logout() flushes the session as soon as it has sent this signal.
        state.auth._keep_app_cookie(settings.SESSION_COOKIE_NAME)
        if state.auth._keep_app_cookie(_MESSAGES_COOKIE):
            list(get_messages(request))  # reading them discards them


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
