"""Loading the user of a Flask request: authmw's user row, and the application's own object."""

from typing import Any

from flask import Response, after_this_request, current_app, g, request, session

from authmw.base.errors import ConfigError
from authmw.base.model import GUEST, User
from authmw.web.auth import Auth, mark_protected

LOADER = "authmw.user_loader"  # a key of `app.extensions`
_LOADED = "_authmw_loaded_user"  # an attribute of the request, since `g` can outlive one


def user_row() -> User:
    row: User = _from_middleware("authmw.user")
    return row


def request_auth() -> Auth:
    auth: Auth = _from_middleware("authmw.auth")
    auth._after_sign_out = _after_sign_out
    return auth


def application_user() -> Any:
    """Return the loader's object (the row if there is no loader); None if a guest or rejected."""
    row, loader = user_row(), current_app.extensions.get(LOADER)
    if row:
        mark_protected(request.environ)
    if not row or loader is None:
        return row or None
    if not hasattr(request, _LOADED):
        # If the loader raises, the error page sees a guest and does not call it again.
        setattr(request, _LOADED, None)
        user = current_app.ensure_sync(loader)(row)
        if user and _is_active(user):
            setattr(request, _LOADED, user)
    return getattr(request, _LOADED)


def _after_sign_out() -> None:
    request.environ["authmw.user"] = GUEST  # Flask may have been given a copy of the environ
    if LOADER in current_app.extensions:
        g.pop("_login_user", None)  # Flask-Login's cache
    # Clear the signed-out user's data. The emptied session can still carry a flashed message.
    if request_auth()._keep_app_cookie(current_app.session_interface.get_cookie_name(current_app)):
        for key in set(session) - {"_remember"}:  # it makes Flask-Login delete its old cookie
            del session[key]
    if request_auth()._not_ended:
        after_this_request(_explain_sign_out)


def _explain_sign_out(response: Response) -> Response:
    """Replace Flask's 500 page for a failed sign-out, unless the view caught the exception."""
    if response.status_code != 500:
        return response
    return current_app.make_response(request_auth()._explain_sign_out)


def _is_active(user: Any) -> bool:
    # Check the class first, so that an AttributeError inside a property does not mean active.
    has_flag = hasattr(type(user), "is_active") or hasattr(user, "is_active")
    return bool(user.is_active) if has_flag else True


def _from_middleware(key: str) -> Any:
    if key not in request.environ:
        # Not a RuntimeError, which a proxy's truth test would swallow.
        raise ConfigError(
            "This request did not pass through AuthMiddleware. Wrap the application: "
            "app.wsgi_app = AuthMiddleware(app.wsgi_app). In a test, use app.test_client(), or "
            "app.test_request_context(environ_overrides=authmw.testing.environ_for(user))."
        )
    return request.environ[key]
