"""Plain types: phpBB's constants, and what applications and plugins see."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from types import MappingProxyType
from typing import Any, Final, Protocol, Self

ANONYMOUS: Final = 1

USER_NORMAL: Final = 0
USER_INACTIVE: Final = 1
USER_IGNORE: Final = 2
USER_FOUNDER: Final = 3

# phpBB's ids for its GUESTS and REGISTERED groups. Here they are labels and grant nothing.
GUEST_GROUP_ID: Final = 1
DEFAULT_GROUP_ID: Final = 2

# The method that owns accounts made by hand.
LOCAL_METHOD: Final = "db"
# What stands as the method of a passkey's session and of an API token. No plugin has these names.
PASSKEY: Final = "passkey"
TOKEN: Final = "token"

MAX_NAME_LENGTH: Final = 255
MAX_METHOD_LENGTH: Final = 64
MAX_PASSWORD_BYTES: Final = 4096


class LoginStatus(IntEnum):
    LOGIN_CONTINUE = 1  # a second factor is due. Only the core says so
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
    """The `time` module, or a stand-in for tests."""

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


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
    # The person's id in the system that they came from: the `sql` method's, or an import's.
    source_id: str | None = field(default=None, kw_only=True)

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
        """Return a copy that is ready for JSON."""
        return {**self, "groups": list(self.groups)}


GUEST: Final = User(ANONYMOUS, "Anonymous", "", USER_IGNORE, GUEST_GROUP_ID, (), False)


@dataclass(frozen=True, eq=False)
class SessionRow(User):
    """The user joined to a session, as `validate_session` and `logout` receive it."""

    external_id: str | None
    session_data: Any = field(repr=False)
    session_id: int | None  # None for a remember-me key, for a token, and while `signing_in`
    session_method: str
    session_start: float
    session_time: float
    session_ip: str
    session_browser: str
    signing_in: bool = False  # a session is about to be opened, so no cached yes will do


@dataclass(frozen=True)
class Profile:
    """What a method knows about a person. A field left at None keeps the stored value."""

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
    """The person may be in other groups than `groups`, so `require_mfa` takes them to be."""


_ANONYMOUS_ROW: Final = MappingProxyType({"user_id": ANONYMOUS})


@dataclass(frozen=True)
class LoginResult:
    """The answer of a `login` hook. A dict with the same three keys does as well."""

    status: LoginStatus
    error_msg: str = ""
    user_row: Mapping[str, Any] | Profile = field(
        default_factory=lambda: _ANONYMOUS_ROW, repr=False
    )

    @classmethod
    def success(cls, user_row: Mapping[str, Any] | Profile) -> Self:
        """Sign in the person whom a profile describes, or the account of a row's `user_id`."""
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
        """Refuse someone who has proved who they are. It tells them that the account exists."""
        return cls(LOGIN_ERROR_ACTIVE, error_msg)

    @classmethod
    def unavailable(cls, error_msg: str = "LOGIN_ERROR_EXTERNAL_AUTH") -> Self:
        return cls(LOGIN_ERROR_EXTERNAL_AUTH, error_msg)


@dataclass(frozen=True)
class Flow:
    """One sign-in by redirect, as `begin` and `callback` receive it."""

    state: str = field(repr=False)
    """Must come back as the query parameter `state`. It ties the answer to the browser."""

    callback_url: str

    reauthenticate: bool = False
    """The browser is signed in already, so the provider should ask for credentials again."""

    memo: dict[str, Any] = field(default_factory=dict, repr=False)
    """What `begin` puts here, `callback` finds. It is JSON in a signed, unencrypted cookie."""
