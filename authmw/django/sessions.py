"""Binding Django's session to one user, which Django does only in `login()` and `logout()`.

The owner is recorded under Django's own key, so sessions from before authmw have an owner too.
"""

from importlib import import_module

from django.conf import settings
from django.contrib.auth import BACKEND_SESSION_KEY, HASH_SESSION_KEY, SESSION_KEY
from django.contrib.auth.base_user import AbstractBaseUser
from django.contrib.sessions.backends.base import SessionBase
from django.http import HttpRequest, parse_cookie
from django.middleware.csrf import rotate_token

from authmw.asgi.types import Scope


def bind_to_user(request: HttpRequest, user: AbstractBaseUser) -> None:
    """Ensure that the request's session is this user's, a guest's or empty, never another's."""
    session = request.session
    owner = session.get(SESSION_KEY)
    if not user.is_authenticated:
        if owner is not None:
            # Hidden and not flushed, because on a `bypass` path even its owner is a guest.
            request.session = type(session)()
            request.COOKIES.pop(settings.SESSION_COOKIE_NAME, None)
    elif session.session_key and owner != _key(user):
        _take_over(session)
        rotate_token(request)
    record_owner(request.session, user)


def put_in_scope(scope: Scope, user: AbstractBaseUser) -> None:
    """Give a consumer the cookies, and a session that is this user's or else an empty one.

    A WebSocket cannot set a cookie, so a guest's session cannot go on under a new key here.
    """
    store = import_module(settings.SESSION_ENGINE).SessionStore
    sent = b"; ".join(value for name, value in scope.get("headers", ()) if name == b"cookie")
    cookies = scope["cookies"] = parse_cookie(sent.decode("latin-1"))
    # Channels' SessionMiddleware may have put one there, which it saves after an HTTP request.
    can_set_cookie = "session" in scope and scope["type"] == "http"
    session: SessionBase = scope.setdefault(
        "session", store(cookies.get(settings.SESSION_COOKIE_NAME))
    )
    owner = session.get(SESSION_KEY)
    if session.session_key and owner != (_key(user) if user.is_authenticated else None):
        if can_set_cookie and user.is_authenticated:
            _take_over(session)
        else:
            scope["session"] = store()
        cookies.pop(settings.SESSION_COOKIE_NAME, None)
    record_owner(scope["session"], user)


def record_owner(session: SessionBase, user: AbstractBaseUser) -> None:
    """Record the session's user, without causing an otherwise empty session to be saved."""
    was_modified = session.modified
    # With these two keys, `django.contrib.auth.get_user` would treat the session as signed in.
    session.pop(BACKEND_SESSION_KEY, None)
    session.pop(HASH_SESSION_KEY, None)
    if user.is_authenticated:
        session[SESSION_KEY] = _key(user)
    else:
        session.pop(SESSION_KEY, None)
    session.modified = was_modified


def _take_over(session: SessionBase) -> None:
    """Keep what a guest has stored, and nothing of another user's."""
    if session.get(SESSION_KEY) is None:
        session.cycle_key()  # against session fixation
    else:
        session.flush()


def _key(user: AbstractBaseUser) -> str:
    return str(user._meta.pk.value_to_string(user))
