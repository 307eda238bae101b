"""A security policy for Pyramid apps wrapped in AuthMiddleware: `config.include("authmw.pyramid")`.

The principals are `Everyone`, `Authenticated`, `user:NAME`, `group:NAME`, `permission:NAME` and
`role:admin`. Two settings, each a function or its dotted name, connect the application's users:
`authmw.user_loader(request, user)` returns the value of `request.identity`, and
`authmw.principals(request, identity)` returns further principals.
"""

import inspect
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import cache
from typing import Any, NoReturn
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from pyramid.authorization import ACLHelper, Authenticated, Everyone
from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPClientError, HTTPForbidden
from pyramid.interfaces import ISecurityPolicy, ISessionFactory
from pyramid.path import DottedNameResolver
from pyramid.request import Request, RequestLocalCache
from webob import Response

from authmw.base.errors import AuthError, ConfigError
from authmw.base.logs import log
from authmw.base.model import GUEST, User
from authmw.web.auth import Auth, mark_protected, redirect_sign_out
from authmw.web.responder import SessionNotEnded

__all__ = ["fresh_login_required", "includeme"]


_USER_LOADER, _PRINCIPALS = "authmw.user_loader", "authmw.principals"
_ARGUMENTS = {_USER_LOADER: ("request", "user"), _PRINCIPALS: ("request", "identity")}


def includeme(config: Configurator) -> None:
    """Set the security policy, and a forbidden view that the application's own overrides."""
    policy = _SecurityPolicy()
    config.set_security_policy(policy)
    # Deferred, so that settings which are added after the include count too.
    config.action(None, _read_settings, args=(config, policy))
    # A view for HTTPForbidden itself would conflict with one from another of the app's includes.
    config.add_view_predicate("authmw_forbidden", _IsForbidden)
    config.add_exception_view(_challenge, context=HTTPClientError, authmw_forbidden=True)
    config.add_exception_view(_explain_sign_out, context=SessionNotEnded)


def fresh_login_required(
    view: Callable[[object, Request], Response],
) -> Callable[[object, Request], Response]:
    """A view's `decorator=`: ask anyone who has not signed in within 15 minutes to do so again."""

    def guarded(context: object, request: Request) -> Response:
        auth = _from_middleware(request, "authmw.auth")
        if request.registry.settings.get(_USER_LOADER) and request.identity is None:
            return _challenge(request)
        mark_protected(request.environ)
        if auth.is_fresh:
            return view(context, request)
        return _response_from(request, auth.reauthenticate)

    return guarded


class _SecurityPolicy:
    def __init__(self) -> None:
        self.user_loader: Callable[[Request, User], Any] | None = None
        self.principals: Callable[[Request, Any], Iterable[str]] | None = None
        # Cached per request, since a retry shares the environ with the aborted transaction.
        self._identities = RequestLocalCache()

    def identity(self, request: Request) -> Any:
        user: User = _from_middleware(request, "authmw.user")
        if user:
            mark_protected(request.environ)
        if not user or self.user_loader is None:
            return user or None
        loaded_for, identity = self._identities.get(request, (None, None))
        if loaded_for is not user:
            # Until the loader has returned, the visitor is anonymous, even to the loader.
            self._identities.set(request, (user, None))
            identity = self.user_loader(request, user)
            self._identities.set(request, (user, identity))
        return None if identity is False else identity

    def authenticated_userid(self, request: Request) -> int | None:
        user: User = _from_middleware(request, "authmw.user")
        return None if self.identity(request) is None else user.user_id

    def permits(self, request: Request, context: object, permission: str) -> Any:
        return ACLHelper().permits(context, self._principals_of(request), permission)

    def remember(self, request: Request, userid: object, **_: Any) -> NoReturn:
        raise AuthError(
            "remember() cannot open a session of authmw's. Send the visitor to "
            'request.environ["authmw.auth"].login_url(), or write a sign-in method.'
        )

    def forget(self, request: Request, **_: Any) -> list[tuple[str, str]]:
        """Sign out. The middleware expires its own cookies, so no header is needed."""
        auth: Auth = _from_middleware(request, "authmw.auth")
        if request.environ["authmw.user"]:
            _start_a_new_session(request, auth)
        sign_out = cache(auth.sign_out)
        if request.environ.get("tm.active"):
            # Wait for the transaction to end, since it may hold the lock of a shared SQLite file.
            request.add_finished_callback(lambda _: sign_out())
        else:
            sign_out()
        request.environ["authmw.user"] = GUEST
        request.add_response_callback(lambda _, response: redirect_sign_out(response, sign_out()))
        return []

    def _principals_of(self, request: Request) -> list[str]:
        identity = self.identity(request)
        if identity is None:
            return [Everyone]
        user: User = _from_middleware(request, "authmw.user")
        named = [f"group:{name}" for name in user.groups]
        named += [f"permission:{name}" for name in user.permissions]
        roles = ["role:admin"] if user.is_admin else []
        more = self.principals(request, identity) if self.principals else []
        more = [more] if isinstance(more, str) else more or []
        return [Everyone, Authenticated, f"user:{user.username}", *named, *roles, *more]


def _read_settings(config: Configurator, policy: _SecurityPolicy) -> None:
    policy.user_loader = _function(config, _USER_LOADER)
    policy.principals = _function(config, _PRINCIPALS)
    # Only a warning, since an application may keep keys of its own under "authmw.".
    for key in map(str, config.get_settings().keys() - _ARGUMENTS.keys()):
        if key.startswith("authmw.") and (meant := get_close_matches(key, _ARGUMENTS, 1, 0.8)):
            log.warning("The setting %s has no effect. Did you mean %s?", key, meant[0])
    is_replaced = config.registry.queryUtility(ISecurityPolicy) is not policy
    if is_replaced and (policy.user_loader or policy.principals):
        raise ConfigError(
            f"The application's own security policy replaces authmw's, so {_USER_LOADER} and "
            f"{_PRINCIPALS} would have no effect. Remove its call of set_security_policy()."
        )


def _function(config: Configurator, key: str) -> Any:
    value = config.get_settings().get(key)
    if value is None:
        return None
    try:
        function = DottedNameResolver(config.root_package).maybe_resolve(value)
        inspect.signature(function).bind(*_ARGUMENTS[key])
    except Exception as error:  # importing a module can raise anything
        raise ConfigError(
            f"{key} must be a function that takes ({', '.join(_ARGUMENTS[key])}), or the dotted "
            f"name of one, but it is {value!r}: {error}"
        ) from error
    return function


def _start_a_new_session(request: Request, auth: Auth) -> None:
    """Empty a session listed in `app_cookies`, so that the view can still flash a message."""
    if request.registry.queryUtility(ISessionFactory):
        # Pyramid's own cookie sessions have this attribute. Another kind's cookie is expired.
        name = getattr(request.session, "_cookie_name", None)
        if name and auth._keep_app_cookie(name):
            request.session.invalidate()


def _from_middleware(request: Request, key: str) -> Any:
    if key not in request.environ:
        raise ConfigError(
            "This request did not pass through AuthMiddleware. Put the filter egg:authmw in the "
            "pipeline, or wrap the application: AuthMiddleware(config.make_wsgi_app())."
        )
    return request.environ[key]


class _IsForbidden:
    def __init__(self, value: bool, info: object) -> None:
        self._value = value

    def text(self) -> str:
        return f"authmw_forbidden = {self._value}"

    phash = text

    def __call__(self, error: Exception, request: Request) -> bool:
        return isinstance(error, HTTPForbidden) == self._value


def _challenge(request: Request) -> Response:
    return _response_from(request, _from_middleware(request, "authmw.auth").challenge)


def _explain_sign_out(request: Request) -> Response:
    return _response_from(request, _from_middleware(request, "authmw.auth")._explain_sign_out)


def _response_from(request: Request, app: WSGIApplication) -> Response:
    status, headers, body = request.call_application(app)
    return _VerbatimResponse(status=status, headerlist=headers, app_iter=body)


class _VerbatimResponse(Response):
    """WebOb would make Location absolute from the Host header, which is wrong behind a proxy."""

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        start_response(self.status, self.headerlist)
        return self.app_iter
