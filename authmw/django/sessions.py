"""Binding Django's session to one user, which Django does only in `login()` and `logout()`.

The owner is recorded under Django's own key, so sessions from before authmw have an owner too.
"""

from django.conf import settings
from django.contrib.auth import BACKEND_SESSION_KEY, HASH_SESSION_KEY, SESSION_KEY
from django.contrib.auth.base_user import AbstractBaseUser
from django.http import HttpRequest
from django.middleware.csrf import rotate_token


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
        if owner is None:
            session.cycle_key()  # against session fixation
        else:
            session.flush()
        rotate_token(request)
    record_owner(request, user)


def record_owner(request: HttpRequest, user: AbstractBaseUser) -> None:
    """Record the session's user, without causing an otherwise empty session to be saved."""
    session = request.session
    was_modified = session.modified
    # With these two keys, `django.contrib.auth.get_user` would treat the session as signed in.
    session.pop(BACKEND_SESSION_KEY, None)
    session.pop(HASH_SESSION_KEY, None)
    if user.is_authenticated:
        session[SESSION_KEY] = _key(user)
    else:
        session.pop(SESSION_KEY, None)
    session.modified = was_modified


def _key(user: AbstractBaseUser) -> str:
    return str(user._meta.pk.value_to_string(user))
