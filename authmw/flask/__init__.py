"""Flask integration: `current_user`, `login_required` and other view decorators.

`current_user` is the user row, or the application's own object if it has a `user_loader`. It is
false for a guest. `current_auth` is the request's `Auth`. Importing this adds both to templates.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from flask import Flask, before_render_template, current_app, request
from flask.typing import ResponseReturnValue
from werkzeug.local import LocalProxy

from authmw.base.model import GUEST, User
from authmw.core.access.configured import group_need, permission_need
from authmw.core.access.rules import Need
from authmw.flask import login_manager
from authmw.flask.loading import LOADER, application_user, request_auth, user_row
from authmw.web.auth import Auth

__all__ = [
    "current_auth",
    "current_user",
    "fresh_login_required",
    "group_required",
    "login_required",
    "permission_required",
    "user_loader",
]

_P = ParamSpec("_P")
_Loader = TypeVar("_Loader", bound=Callable[[User], object])


current_user = cast(User, LocalProxy(lambda: application_user() or GUEST))
current_auth = cast(Auth, LocalProxy(request_auth))


def user_loader(app: Flask) -> Callable[[_Loader], _Loader]:
    """Register a function from the user row to the application's own object for that user.

    The object becomes `current_user`, both here and in Flask-Login. The function is called when it
    is first needed, at most once a request, and never for a guest. If it returns None, or an object
    whose `is_active` is false, the visitor is anonymous and protected views answer 403.
    """
    if not isinstance(app, Flask):
        raise TypeError("Name the application, as in @user_loader(app).")

    def register(loader: _Loader) -> _Loader:
        app.before_request(login_manager.redirect_old_login_view)
        app.extensions[LOADER] = loader
        login_manager.patch_login_manager(app)
        return loader

    return register


def login_required(view: Callable[_P, Any]) -> Callable[_P, ResponseReturnValue]:
    """Send guests to sign in. Write it below `@app.route`, or the route is not protected."""
    return _guarded(view, Need(login=True))


def fresh_login_required(view: Callable[_P, Any]) -> Callable[_P, ResponseReturnValue]:
    """Ask anyone who has not signed in within the last 15 minutes to do so again."""
    return _guarded(view, Need(login=True), fresh=True)


def group_required(
    *groups: str,
) -> Callable[[Callable[_P, Any]], Callable[_P, ResponseReturnValue]]:
    """Allow members of any of the groups. Guests are sent to sign in, and others get 403."""
    need = group_need(groups)
    return lambda view: _guarded(view, need)


def permission_required(
    *permissions: str,
) -> Callable[[Callable[_P, Any]], Callable[_P, ResponseReturnValue]]:
    """Allow users who have all of the permissions. Guests are sent to sign in, and others get 403.

    The view raises ConfigError, for any visitor, if the settings do not declare one of them.
    """
    need = permission_need(permissions)
    return lambda view: _guarded(view, need)


def _guarded(
    view: Callable[_P, Any], need: Need, fresh: bool = False
) -> Callable[_P, ResponseReturnValue]:
    if not callable(view):
        raise TypeError(f"Expected a view function to decorate, not {type(view).__name__}.")

    @wraps(view)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> ResponseReturnValue:
        if need.permissions:
            request_auth()._require_declared(need.permissions)
        if not need.allows(user_row()) or application_user() is None:
            return current_app.make_response(current_auth.challenge)
        if fresh and not current_auth.is_fresh:
            return current_app.make_response(current_auth.reauthenticate)
        if auth := request.environ.get("authmw.auth"):  # a test may supply only the user
            auth._require(need, need.allows)
        return cast(ResponseReturnValue, current_app.ensure_sync(view)(*args, **kwargs))

    # For `authmw check`. Other decorators copy it to their own wrappers.
    named = need.permissions.union(getattr(view, "_authmw_permissions", ()))
    vars(guarded)["_authmw_permissions"] = named
    return guarded


@before_render_template.connect
def _add_template_globals(app: Flask, **_: Any) -> None:
    # Globals are visible in imported macros, and the application's own variables override them.
    app.jinja_env.globals.setdefault("current_user", current_user)
    app.jinja_env.globals.setdefault("current_auth", current_auth)
