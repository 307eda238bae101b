"""Flask-Login integration: makes it use authmw's user, in applications that have a user loader.

Flask-Login's public hooks cannot stop it from trusting its own cookies or `login_user()`, so
four methods of the application's `LoginManager` are replaced.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from flask import Flask, after_this_request, current_app, g, redirect, request, session
from flask.signals import appcontext_pushed, request_started, request_tearing_down
from flask.typing import ResponseReturnValue
from werkzeug.local import LocalProxy

from authmw.base.errors import ConfigError
from authmw.base.logs import log
from authmw.flask.loading import LOADER, application_user, request_auth, user_row
from authmw.web.auth import redirect_sign_out

_SESSION_KEYS = ("_user_id", "_fresh", "_id", "_remember", "_remember_seconds")


@appcontext_pushed.connect
def patch_login_manager(app: Flask) -> None:
    """Patch the LoginManager. This runs for each context, since Flask-Login may be set up late.

    A `before_request` function would miss the contexts that Flask-SocketIO makes for events.
    """
    manager = _manager_of(app)
    if manager is None or vars(manager).keys() >= _REPLACEMENTS.keys():
        return
    if missing := [name for name in _REPLACEMENTS if not hasattr(type(manager), name)]:
        raise ConfigError(
            f"authmw cannot work with this Flask-Login: its LoginManager has no {missing[0]}. "
            "Install Flask-Login 0.6.3."
        )
    vars(manager).update({name: partial(_call, manager, name) for name in _REPLACEMENTS})


def redirect_old_login_view() -> ResponseReturnValue | None:
    """Send requests for `login_view` to our form. The old view would test passwords unthrottled."""
    manager = _manager_of(current_app)
    if manager is None:
        return None
    old_views = {manager.login_view, *manager.blueprint_login_views.values()} - {None}
    if old_views.isdisjoint([request.endpoint, request.script_root + request.path]):
        return None
    if user_row() and application_user() is None:
        return current_app.make_response(request_auth().challenge)
    if user_row() and request.method in ("GET", "HEAD"):
        return None  # the view may be a home page too, or know where a signed-in user goes
    target = request.args.get("next", "")
    if target.startswith(request.host_url):
        target = "/" + target.removeprefix(request.host_url)
    return redirect(request_auth().login_url(target), 303)


def _manager_of(app: Flask) -> Any:
    return getattr(app, "login_manager", None) if LOADER in app.extensions else None


def _call(manager: Any, name: str, *args: Any, **kwargs: Any) -> Any:
    # A factory's applications share one manager, and some of them may have no loader.
    has_loader = LOADER in current_app.extensions
    method = _REPLACEMENTS[name] if has_loader else getattr(type(manager), name)
    return method(manager, *args, **kwargs)


@request_started.connect
def _start_request(app: Flask) -> None:
    if _manager_of(app) is not None:
        patch_login_manager(app)  # the context may be older than the manager
        _drop_cached_user(app)
        if "_user_id" in session._get_current_object():  # type: ignore[attr-defined]
            session.clear()  # it predates authmw, and would be mistaken for a guest's session
        _reset_session_keys()


@request_tearing_down.connect
def _drop_cached_user(app: Flask, **_: Any) -> None:
    # Flask-Login caches the user in `g`, which lasts as long as a test keeps its context pushed.
    if _manager_of(app) is not None:
        g.pop("_login_user", None)


def _reset_session_keys() -> None:
    """Remove Flask-Login's session keys, and set `_fresh` for `login_fresh()` from authmw."""
    # The methods of `dict` do not mark the session as modified, so no cookie is sent for this.
    stored: Any = session._get_current_object()  # type: ignore[attr-defined]
    plain = dict if isinstance(stored, dict) else type(stored)
    for key in _SESSION_KEYS:
        plain.pop(stored, key, None)
    if request.environ.get("authmw.user") and request_auth().is_fresh:
        plain.update(stored, _fresh=True)


def _load_user(manager: Any) -> None:
    _send_signal("user_accessed")
    _reset_session_keys()
    if "authmw.user" in request.environ:
        g._login_user = application_user() or manager.anonymous_user()
    else:  # Flask-Login loads the user for every template, so fail only if one uses it
        g._login_user = LocalProxy(user_row)


def _change_user(manager: Any, user: object = None) -> None:
    """`login_user()` calls this with its user, and `logout_user()` with none."""
    if user is None:
        if user_row() and (onward := request_auth().sign_out()):
            after_this_request(partial(redirect_sign_out, url=onward))
        g._login_user = manager.anonymous_user()
        return
    log.warning(
        "login_user() was called in %s, and signed nobody in: only authmw does that now. "
        "Redirect to authmw.flask.current_auth.login_url() instead.",
        request.endpoint or "a request with no view",
    )
    _load_user(manager)


def _unauthorized(_manager: Any) -> ResponseReturnValue:
    _send_signal("user_unauthorized")
    return current_app.make_response(request_auth().challenge)


def _needs_refresh(_manager: Any) -> ResponseReturnValue:
    _send_signal("user_needs_refresh")
    return current_app.make_response(request_auth().reauthenticate)


def _send_signal(name: str) -> None:
    import flask_login

    getattr(flask_login, name).send(current_app._get_current_object())  # type: ignore[attr-defined]


_REPLACEMENTS: dict[str, Callable[..., Any]] = {
    "_load_user": _load_user,
    "_update_request_context_with_user": _change_user,
    "unauthorized": _unauthorized,
    "needs_refresh": _needs_refresh,
}
