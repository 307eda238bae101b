"""Sign-in for any WSGI application."""

from authmw.core.events import Event, EventKind
from authmw.core.plugin import Plugin
from authmw.core.users import Users
from authmw.declared import setting
from authmw.errors import AccountError, AuthError, ConfigError, Unavailable
from authmw.middleware import AuthMiddleware
from authmw.model import (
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
from authmw.web.handle import Auth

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
    "setting",
]
