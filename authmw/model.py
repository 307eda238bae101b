"""Plain types: phpBB's constants, what applications and plugins see, and what is stored."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from types import MappingProxyType
from typing import Any, Final, NamedTuple, Protocol, Self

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


class Newcomer(NamedTuple):
    """One user of another system, as an importer reads them. Nothing in it has been checked."""

    place: str  # where a person would look for it, such as "line 7" or "user_id 12"
    username: str = ""
    email: str = ""
    password: str = ""
    password_hash: str = ""  # as `passwords` takes it
    groups: tuple[str, ...] = ()
    active: bool = True
    admin: bool = False
    method: str = LOCAL_METHOD
    external_id: str | None = None
    problem: str = ""  # why the row is refused, if the importer knows already

    def __repr__(self) -> str:
        return f"Newcomer({self.place!r})"


class Origin(StrEnum):
    """How a session came to be opened."""

    LOGIN = "login"
    AUTOLOGIN = "autologin"
    REMEMBER = "remember"


class FactorKind(StrEnum):
    TOTP = "totp"
    PASSKEY = "passkey"
    RECOVERY_CODE = "recovery_code"


# The records below are tuples because one of each is built on every signed-in request. Their
# fields are named after the columns that fill them.


class Membership(NamedTuple):
    group_name: str
    source: str  # the method that granted it; empty if an administrator did


class Account(NamedTuple):
    user_id: int
    username: str
    user_email: str
    user_type: int  # never USER_INACTIVE, so that a deactivated founder comes back as one
    active: bool
    group_id: int
    method: str
    external_id: str | None  # None until the owning method has claimed the account
    self_registered: bool
    credentials_version: int
    memberships: tuple[Membership, ...]

    @property
    def may_sign_in(self) -> bool:
        return bool(self.active) and self.user_type in (USER_NORMAL, USER_FOUNDER)

    def as_user(self, admin_group: str) -> User:
        groups = tuple(sorted(dict(self.memberships))) if self.memberships else ()
        user = object.__new__(User)  # a frozen dataclass's constructor takes twice as long
        user.__dict__.update(
            user_id=self.user_id,
            username=self.username,
            user_email=self.user_email,
            user_type=self.user_type if self.active else USER_INACTIVE,
            group_id=self.group_id,
            groups=groups,
            is_admin=self.user_type == USER_FOUNDER or admin_group in groups,
        )
        return user


class Proof(NamedTuple):
    """What a visitor has shown. `account` is as it was when that was checked."""

    account: Account
    method: str
    origin: Origin = Origin.LOGIN
    data: str | None = None  # the method's session_data, as JSON
    factor: str = ""  # the kind of second factor, if one was shown
    since: float | None = None  # when it was shown, if a session only takes over from another

    @property
    def owners_data(self) -> str | None:
        """The session_data that a passkey or token inherits, by which its method can end it."""
        return self.data if self.method in (self.account.method, PASSKEY) else None

    def __repr__(self) -> str:
        return f"Proof({self.account.username!r}, {self.method!r})"


class Session(NamedTuple):
    session_id: int
    method: str
    factor: str
    origin: str
    data: str | None  # the method's session_data, as JSON
    key_id: int | None
    key_counter: int  # which issue of the remember-me key went out with this session
    cookie_returned: bool
    created_at: float
    last_seen_at: float
    expires_at: float
    address: str
    user_agent: str


class Key(NamedTuple):
    """One device's remember-me key."""

    key_id: int
    method: str
    factor: str
    data: str | None
    counter: int
    counter_seen: bool
    created_at: float
    last_seen_at: float  # when the current issue was last handed out anew
    expires_at: float
    address: str
    user_agent: str


class Token(NamedTuple):
    """A personal API token."""

    token_id: int
    name: str
    method: str
    factor: str
    data: str | None  # the session_data of the session in which it was made
    created_at: float
    last_seen_at: float  # 0 until it is used
    expires_at: float
    address: str
    user_agent: str


Record = Session | Key | Token


class Factor(NamedTuple):
    factor_id: int
    user_id: int
    kind: str
    name: str
    lookup: str  # a hash by which it is found: of a passkey's id, or of a recovery code
    sealed: str | None  # a secret, encrypted
    data: str | None
    counter: int  # the last time step that was used, or a passkey's count of signatures
    created_at: float
    last_used_at: float  # 0 until it is used
    alone: bool = False  # a passkey that may sign in by itself
    session_data: str | None = None  # of the sign-in that earned it that

    def __repr__(self) -> str:
        return f"Factor({self.factor_id}, {self.kind!r})"


# The feature that asks for each kind. Recovery codes only stand in for another factor.
FEATURE_OF: Final[Mapping[str, str]] = {FactorKind.TOTP: "totp", FactorKind.PASSKEY: "passkeys"}


def kinds_among(factors: Iterable[Factor]) -> set[str]:
    return {factor.kind for factor in factors} - {FactorKind.RECOVERY_CODE}
