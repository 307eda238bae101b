"""Public data types (User, SessionRow, Profile, LoginResult, Flow) and phpBB's constants."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from types import MappingProxyType
from typing import Any, Final, NoReturn, Protocol, Self

ANONYMOUS: Final = 1

USER_NORMAL: Final = 0
USER_INACTIVE: Final = 1
USER_IGNORE: Final = 2
USER_FOUNDER: Final = 3

# phpBB's ids for its GUESTS and REGISTERED groups. Here they are labels and grant nothing.
GUEST_GROUP_ID: Final = 1
DEFAULT_GROUP_ID: Final = 2

# The sign-in method that owns local accounts.
LOCAL_METHOD: Final = "db"
# The method names recorded for a passkey session and for an API token. No plugin may use them.
PASSKEY: Final = "passkey"
TOKEN: Final = "token"
# The method name reported for a password sent by HTTP Basic, and the name of that feature.
BASIC: Final = "basic"

MAX_NAME_LENGTH: Final = 255
MAX_METHOD_LENGTH: Final = 64
MAX_PASSWORD_BYTES: Final = 4096


class LoginStatus(IntEnum):
    LOGIN_CONTINUE = 1  # a second factor is required. Plugins never return this
    LOGIN_SUCCESS = 3
    LOGIN_ERROR_USERNAME = 10
    LOGIN_ERROR_PASSWORD = 11
    LOGIN_ERROR_ACTIVE = 12
    LOGIN_ERROR_ATTEMPTS = 13
    LOGIN_ERROR_EXTERNAL_AUTH = 14
    LOGIN_SUCCESS_CREATE_PROFILE = 20


LOGIN_CONTINUE: Final = LoginStatus.LOGIN_CONTINUE
LOGIN_SUCCESS: Final = LoginStatus.LOGIN_SUCCESS
LOGIN_ERROR_USERNAME: Final = LoginStatus.LOGIN_ERROR_USERNAME
LOGIN_ERROR_PASSWORD: Final = LoginStatus.LOGIN_ERROR_PASSWORD
LOGIN_ERROR_ACTIVE: Final = LoginStatus.LOGIN_ERROR_ACTIVE
LOGIN_ERROR_ATTEMPTS: Final = LoginStatus.LOGIN_ERROR_ATTEMPTS
LOGIN_ERROR_EXTERNAL_AUTH: Final = LoginStatus.LOGIN_ERROR_EXTERNAL_AUTH
LOGIN_SUCCESS_CREATE_PROFILE: Final = LoginStatus.LOGIN_SUCCESS_CREATE_PROFILE


class Clock(Protocol):
    """The `time` module, or a fake clock in tests."""

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Attributes(dict[str, Any]):
    """A read-only dict. Unlike a MappingProxyType, it can be copied, pickled and made into JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("The user row is read-only. Copy its attributes with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


NO_ATTRIBUTES: Final = Attributes()


@dataclass(frozen=True, eq=False)
class User(Mapping[str, Any]):
    """The user row: read-only, by key or by attribute. A guest's row is false."""

    user_id: int
    username: str
    user_email: str
    user_type: int
    group_id: int
    groups: tuple[str, ...]
    is_admin: bool
    # The user's id in the system that they came from, set by the `sql` method or by an import.
    source_id: str | None = field(default=None, kw_only=True)
    permissions: tuple[str, ...] = field(default=(), kw_only=True)  # which the groups grant
    display_name: str = field(default="", kw_only=True)  # not unique, so it identifies nobody
    attributes: Mapping[str, Any] = field(default_factory=Attributes, kw_only=True, repr=False)

    def __bool__(self) -> bool:
        return self.user_id != ANONYMOUS

    def __getitem__(self, key: str) -> Any:
        if key not in self.__dataclass_fields__:
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dataclass_fields__)

    def __len__(self) -> int:
        return len(self.__dataclass_fields__)

    def __hash__(self) -> int:
        return hash(self.user_id)

    def as_dict(self) -> dict[str, Any]:
        """Return a copy that can be serialized as JSON."""
        lists = {"groups": list(self.groups), "permissions": list(self.permissions)}
        return {**self, **lists, "attributes": dict(self.attributes)}


GUEST: Final = User(ANONYMOUS, "Anonymous", "", USER_IGNORE, GUEST_GROUP_ID, (), False)


@dataclass(frozen=True, eq=False)
class SessionRow(User):
    """The user joined to a session, as `validate_session` and `logout` receive it."""

    external_id: str | None
    session_data: Any = field(repr=False)
    session_id: int | None  # None for a remember-me or API token, and while `signing_in`
    session_method: str
    session_start: float
    session_time: float
    session_ip: str
    session_browser: str
    signing_in: bool = False  # a session is about to be opened, so do not use a cached result


@dataclass(frozen=True)
class Profile:
    """What a sign-in method knows about a user. A field left at None keeps the stored value."""

    username: str
    user_email: str | None = None
    groups: Sequence[str] | None = None
    external_id: str | None = None
    group_id: int = DEFAULT_GROUP_ID
    user_type: int = USER_NORMAL
    user_password: str | None = field(default=None, repr=False)
    session_data: Any = field(default=None, repr=False)
    source_id: str | None = None
    groups_unknown: bool = False
    """`groups` may be incomplete, so `require_mfa` assumes that the user is in its groups."""

    display_name: str | None = None
    attributes: Mapping[str, Any] | None = field(default=None, repr=False)
    """JSON values by name, which replace the stored ones and reach the application on the row."""


_ANONYMOUS_ROW: Final = MappingProxyType({"user_id": ANONYMOUS})


@dataclass(frozen=True)
class LoginResult:
    """The result of a `login` hook. A dict with the same three keys is accepted too."""

    status: LoginStatus
    error_msg: str = ""
    user_row: Mapping[str, Any] | Profile = field(
        default_factory=lambda: _ANONYMOUS_ROW, repr=False
    )

    @classmethod
    def success(cls, user_row: Mapping[str, Any] | Profile) -> Self:
        """Sign in the user whom a profile describes, or the account with a row's `user_id`."""
        is_profile = isinstance(user_row, Profile) or "user_id" not in user_row
        return cls(LOGIN_SUCCESS_CREATE_PROFILE if is_profile else LOGIN_SUCCESS, "", user_row)

    @classmethod
    def unknown_user(cls) -> Self:
        return cls(LOGIN_ERROR_USERNAME, "LOGIN_ERROR_USERNAME")

    @classmethod
    def wrong_password(cls) -> Self:
        return cls(LOGIN_ERROR_PASSWORD, "LOGIN_ERROR_PASSWORD")

    @classmethod
    def inactive(cls, error_msg: str = "ACTIVE_ERROR") -> Self:
        """Refuse a user whose credentials are correct. This reveals that the account exists."""
        return cls(LOGIN_ERROR_ACTIVE, error_msg)

    @classmethod
    def unavailable(cls, error_msg: str = "LOGIN_ERROR_EXTERNAL_AUTH") -> Self:
        return cls(LOGIN_ERROR_EXTERNAL_AUTH, error_msg)


@dataclass(frozen=True)
class Flow:
    """One sign-in by redirect, as `begin` and `callback` receive it."""

    state: str = field(repr=False)
    """Must come back as the query parameter `state`. It binds the callback to the browser."""

    callback_url: str

    reauthenticate: bool = False
    """The browser is signed in already, so the provider should ask for credentials again."""

    memo: dict[str, Any] = field(default_factory=dict, repr=False)
    """Data that `begin` passes to `callback`. It is JSON in a signed, unencrypted cookie."""
