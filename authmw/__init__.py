"""Authentication (sign-in) middleware for WSGI. These are the public names. See also `asgi`."""

from importlib import import_module
from typing import TYPE_CHECKING

from authmw.base.errors import AccountError, AuthError, ConfigError, Unavailable
from authmw.base.model import (
    ANONYMOUS,
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    LOGIN_SUCCESS,
    LOGIN_SUCCESS_CREATE_PROFILE,
    USER_FOUNDER,
    USER_IGNORE,
    USER_INACTIVE,
    USER_NORMAL,
    Flow,
    LoginResult,
    Profile,
    SessionRow,
    User,
)

# Every `import alembic` runs this file, as it loads `authmw.alembic_plugin`. These names need
# the whole of authmw and its dependencies, so they are imported when one is first used.
_LAZY = {
    "Auth": "authmw.web.auth",
    "AuthMiddleware": "authmw.middleware",
    "Event": "authmw.core.events",
    "EventKind": "authmw.core.events",
    "Plugin": "authmw.core.loading.plugin",
    "Users": "authmw.core.accounts.users",
    "canonical_domain": "authmw.base.emails",
    "setting": "authmw.config.declared",
}

if TYPE_CHECKING:
    from authmw.base.emails import canonical_domain
    from authmw.config.declared import setting
    from authmw.core.accounts.users import Users
    from authmw.core.events import Event, EventKind
    from authmw.core.loading.plugin import Plugin
    from authmw.middleware import AuthMiddleware
    from authmw.web.auth import Auth
else:

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals().update({one: getattr(import_module(home), one) for one, home in _LAZY.items()})
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *_LAZY})


__all__ = [
    "ANONYMOUS",
    "LOGIN_ERROR_ACTIVE",
    "LOGIN_ERROR_ATTEMPTS",
    "LOGIN_ERROR_EXTERNAL_AUTH",
    "LOGIN_ERROR_PASSWORD",
    "LOGIN_ERROR_USERNAME",
    "LOGIN_SUCCESS",
    "LOGIN_SUCCESS_CREATE_PROFILE",
    "USER_FOUNDER",
    "USER_IGNORE",
    "USER_INACTIVE",
    "USER_NORMAL",
    "AccountError",
    "Auth",
    "AuthError",
    "AuthMiddleware",
    "ConfigError",
    "Event",
    "EventKind",
    "Flow",
    "LoginResult",
    "Plugin",
    "Profile",
    "SessionRow",
    "Unavailable",
    "User",
    "Users",
    "canonical_domain",
    "setting",
]
