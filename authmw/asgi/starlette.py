"""`scope["user"]` and `scope["auth"]`, which Starlette's `request.user` and `@requires` read.

Reading either marks the response as protected, as an adapter's `current_user` does.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from authmw.asgi.types import Scope
from authmw.base.model import User
from authmw.web.auth import Auth, mark_protected

GROUP, PERMISSION = "group:", "permission:"  # so that a group's name can grant nothing else


def put_starlette_keys(scope: Scope, user: User, auth: Auth) -> None:
    scope["user"], scope["auth"] = _User(user, auth), _Credentials(user, auth)


class _Reader:
    __slots__ = ("_auth", "_user")

    def __init__(self, user: User, auth: Auth) -> None:
        self._user, self._auth = user, auth

    def _read(self) -> User:
        if self._user:
            mark_protected(self._auth._request.environ)
        return self._user


class _User(_Reader, Mapping[str, Any]):
    """The user row, with the three properties of Starlette's `BaseUser`."""

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> type[User]:  # type: ignore[override]
        return User  # so that `users` takes it for a row, as it does Flask's `current_user`

    @property
    def is_authenticated(self) -> bool:
        return bool(self._read())

    @property
    def display_name(self) -> str:
        return (user.display_name or user.username) if (user := self._read()) else ""

    @property
    def identity(self) -> str:
        return str(user.user_id) if (user := self._read()) else ""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._read(), name)

    def __getitem__(self, key: str) -> Any:
        return self._read()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._user)

    def __len__(self) -> int:
        return len(self._user)

    def __bool__(self) -> bool:
        return self.is_authenticated

    def __hash__(self) -> int:
        return hash(self._user)

    def __reduce__(self) -> tuple[Any, ...]:
        return _same, (self._user,)  # a copy or pickle must not take the session with it

    def __repr__(self) -> str:
        return repr(self._user)


class _Credentials(_Reader):
    __slots__ = ()

    @property
    def scopes(self) -> list[str]:
        return _Scopes(self._read(), self._auth)


class _Scopes(list[str]):
    """Notes each scope that is found in it, so that a WebSocket closes once its user loses that."""

    def __init__(self, user: User, auth: Auth) -> None:
        super().__init__(_scopes_of(user))
        self._auth = auth

    def __contains__(self, name: object) -> bool:
        if is_held := super().__contains__(name):
            self._auth._require(name, partial(_holds, name))
        return is_held


def _scopes_of(user: User) -> Iterator[str]:
    if user:
        yield "authenticated"
        yield from ["admin"] if user.is_admin else []
        yield from (GROUP + name for name in user.groups)
        yield from (PERMISSION + name for name in user.permissions)


def _holds(name: object, user: User) -> bool:
    return name in list(_scopes_of(user))


def _same(user: User) -> User:
    return user
