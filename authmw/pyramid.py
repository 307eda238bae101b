"""For a Pyramid application that is wrapped in AuthMiddleware: `config.include("authmw.pyramid")`.

The principals are `Everyone`, `Authenticated`, `user:NAME`, `group:NAME` and `role:admin`.
"""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from pyramid.authorization import ACLHelper, Authenticated, Everyone
from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPClientError, HTTPForbidden
from pyramid.request import Request
from webob import Response

from authmw.errors import AuthError, ConfigError
from authmw.model import User

__all__ = ["fresh_login_required", "includeme"]


def includeme(config: Configurator) -> None:
    """Set the security policy, and a forbidden view that yields to the application's own."""
    config.set_security_policy(_SecurityPolicy())
    # A view for HTTPForbidden itself would conflict with one from another of the app's includes.
    config.add_view_predicate("authmw_forbidden", _IsForbidden)
    config.add_exception_view(_challenge, context=HTTPClientError, authmw_forbidden=True)


def fresh_login_required(
    view: Callable[[object, Request], Response],
) -> Callable[[object, Request], Response]:
    """A view's `decorator=`: ask anyone who has not signed in within 15 minutes to do so again."""

    def guarded(context: object, request: Request) -> Response:
        auth = _from_middleware(request, "authmw.auth")
        return view(context, request) if auth.is_fresh else _answer(request, auth.reauthenticate)

    return guarded


class _SecurityPolicy:
    def identity(self, request: Request) -> User | None:
        user: User = _from_middleware(request, "authmw.user")
        return user or None

    def authenticated_userid(self, request: Request) -> int | None:
        user = self.identity(request)
        return user.user_id if user else None

    def permits(self, request: Request, context: object, permission: str) -> Any:
        return ACLHelper().permits(context, _principals(self.identity(request)), permission)

    def remember(self, request: Request, userid: object, **_: Any) -> NoReturn:
        raise AuthError(
            "remember() cannot open a session of authmw's. Send the visitor to "
            'request.environ["authmw.auth"].login_url(), or write a sign-in method.'
        )

    def forget(self, request: Request, **_: Any) -> NoReturn:
        raise AuthError(
            "forget() cannot end a session of authmw's. Send the visitor to "
            'request.environ["authmw.auth"].logout_url.'
        )


def _principals(user: User | None) -> list[str]:
    if user is None:
        return [Everyone]
    groups = [f"group:{name}" for name in user.groups]
    roles = ["role:admin"] if user.is_admin else []
    return [Everyone, Authenticated, f"user:{user.username}", *groups, *roles]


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
    return _answer(request, _from_middleware(request, "authmw.auth").challenge)


def _answer(request: Request, app: WSGIApplication) -> Response:
    status, headers, body = request.call_application(app)
    return _VerbatimResponse(status=status, headerlist=headers, app_iter=body)


class _VerbatimResponse(Response):
    """WebOb would make Location absolute from the Host header, which is wrong behind a proxy."""

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        start_response(self.status, self.headerlist)
        return self.app_iter
