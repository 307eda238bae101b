"""For a Pyramid application that is wrapped in AuthMiddleware: `config.include("authmw.pyramid")`.

The principals are `Everyone`, `Authenticated`, `user:NAME`, `group:NAME` and `role:admin`.
"""

from collections.abc import Iterable
from typing import Any, NoReturn
from wsgiref.types import StartResponse, WSGIEnvironment

from pyramid.authorization import ACLHelper, Authenticated, Everyone
from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPClientError, HTTPForbidden
from pyramid.request import Request
from webob import Response

from authmw.errors import AuthError, ConfigError
from authmw.model import User

__all__ = ["includeme"]


def includeme(config: Configurator) -> None:
    """Set the security policy, and a forbidden view that yields to the application's own."""
    config.set_security_policy(_SecurityPolicy())
    # A view for HTTPForbidden itself would conflict with one from another of the app's includes.
    config.add_view_predicate("authmw_forbidden", _IsForbidden)
    config.add_exception_view(_challenge, context=HTTPClientError, authmw_forbidden=True)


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
    challenge = _from_middleware(request, "authmw.auth").challenge
    status, headers, body = request.call_application(challenge)
    return _VerbatimResponse(status=status, headerlist=headers, app_iter=body)


class _VerbatimResponse(Response):
    """WebOb would make Location absolute from the Host header, which is wrong behind a proxy."""

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        start_response(self.status, self.headerlist)
        return self.app_iter
