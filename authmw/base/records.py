"""Internal record types: accounts, sessions, tokens, second factors and import rows."""

import json
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from authmw.base.model import (
    LOCAL_METHOD,
    NO_ATTRIBUTES,
    PASSKEY,
    USER_FOUNDER,
    USER_INACTIVE,
    USER_NORMAL,
    Attributes,
    User,
)

T = TypeVar("T")

# In place of the time of an account's last sign-in. Only an upgrade leaves it unknown.
NEVER, UNKNOWN = 0, -1

_FIRST_USERNAME = "_first_username"


class ImportRow(NamedTuple):
    """One user of another system, as an importer read it. Nothing in it has been validated."""

    place: str  # its position in the source, such as "line 7" or "user_id 12"
    username: str = ""
    email: str = ""
    password: str = ""
    password_hash: str = ""  # as `passwords` takes it
    groups: tuple[str, ...] = ()
    active: bool = True
    admin: bool = False
    method: str = LOCAL_METHOD
    external_id: str | None = None
    source_id: str | None = None
    display_name: str = ""
    problem: str = ""  # why the row is refused, if the importer knows already

    def __repr__(self) -> str:
        return f"ImportRow({self.place!r})"


class Origin(StrEnum):
    """How a session was opened."""

    LOGIN = "login"
    LINK = "link"  # a login by an e-mailed link
    AUTOLOGIN = "autologin"
    REMEMBER = "remember"


class AccountStatus(StrEnum):
    ACTIVE = "active"
    INVITED = "invited"
    AWAITING_APPROVAL = "awaiting_approval"
    DEACTIVATED = "deactivated"


class FactorKind(StrEnum):
    TOTP = "totp"
    PASSKEY = "passkey"
    RECOVERY_CODE = "recovery_code"


# The records below are tuples, which are quick to build and safe to share between requests.
# Their fields are named after the columns that fill them.


class Membership(NamedTuple):
    group_name: str
    source: str  # the method that granted it; empty if an administrator did


class _AccountFields(NamedTuple):
    user_id: int
    username: str
    user_email: str
    user_type: int  # never USER_INACTIVE, so that a reactivated founder is still a founder
    active: bool
    group_id: int
    method: str
    external_id: str | None  # None until the owning method has claimed the account
    self_registered: bool
    credentials_version: int
    source_id: str | None
    invited: bool  # was invited, and has not chosen a first password yet
    awaits_approval: bool  # until an administrator activates or deactivates it
    groups_withheld_by: str | None  # the method that could not list all of the user's groups
    display_name: str
    attributes: str | None  # as JSON; None if there are none
    first_username: str | None  # None unless it has been renamed
    memberships: tuple[Membership, ...]


class Account(_AccountFields):
    """One object may serve many requests, so it keeps what is costly to work out from it."""

    def cached(self, compute: Callable[["Account"], T]) -> T:
        """Return the result of a function that depends on nothing else that can change."""
        results: dict[Any, T] = self.__dict__
        try:
            return results[compute]
        except KeyError:
            return results.setdefault(compute, compute(self))

    @cached_property
    def groups(self) -> tuple[str, ...]:
        return tuple(sorted(dict(self.memberships)))

    @property
    def may_sign_in(self) -> bool:
        return bool(self.active) and self.user_type in (USER_NORMAL, USER_FOUNDER)

    @property
    def status(self) -> AccountStatus:
        if self.may_sign_in:
            return AccountStatus.INVITED if self.invited else AccountStatus.ACTIVE
        return (
            AccountStatus.AWAITING_APPROVAL if self.awaits_approval else AccountStatus.DEACTIVATED
        )

    def is_admin(self, admin_group: str) -> bool:
        return self.user_type == USER_FOUNDER or admin_group in self.groups

    def as_user(self, admin_group: str) -> User:
        """For admin_users.html, of which sites have copies. The row has no permissions."""
        return UserRows(admin_group, {}).of(self)


class Owner(NamedTuple):
    """As much of an account as a list shows beside a session, a token or a group."""

    user_id: int
    username: str


class UserRows:
    """Makes an account's user row, given the site's `admin_group` and `permission` settings."""

    def __init__(self, admin_group: str, permissions: Mapping[str, Iterable[str]]) -> None:
        self._admin_group = admin_group
        self._fields = self.fields  # one object, so that looking it up compares nothing
        self.grants: dict[str, list[str]] = {}  # each group's permissions
        for permission, groups in permissions.items():
            for group in groups:
                self.grants.setdefault(group, []).append(permission)
        self.max_bytes = 8 * len(permissions)  # that a row's permissions take

    def of(self, account: Account) -> User:
        """Return a new object each time, since a request could get round `frozen`."""
        user = object.__new__(User)  # a frozen dataclass's constructor is several times slower
        # `cached` only on a miss, which saves every later request a call.
        results: dict[Any, dict[str, Any]] = account.__dict__
        fields = (results.get(self._fields) or account.cached(self._fields)).copy()
        if account.attributes:  # parsed each time, since a request could change a list in them
            fields["attributes"] = Attributes(json.loads(account.attributes))
        object.__setattr__(user, "__dict__", fields)
        return user

    def permissions_of(self, groups: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted({name for group in groups for name in self.grants.get(group, ())}))

    def fields(self, account: Account) -> dict[str, Any]:
        return {
            "user_id": account.user_id,
            "username": account.username,
            "user_email": account.user_email,
            "user_type": account.user_type if account.active else USER_INACTIVE,
            "group_id": account.group_id,
            "groups": account.groups,
            "is_admin": account.is_admin(self._admin_group),
            "source_id": account.source_id,
            "permissions": self.permissions_of(account.groups),
            "display_name": account.display_name,
            "attributes": NO_ATTRIBUTES,
            _FIRST_USERNAME: account.first_username,
        }


def first_username(user: User) -> str:
    """Return the name that a row's account was made with. It is not among the public fields."""
    return vars(user).get(_FIRST_USERNAME) or user.username


class Proof(NamedTuple):
    """A successful authentication. `account` is as it was when the credentials were checked."""

    account: Account
    method: str
    origin: Origin = Origin.LOGIN
    data: str | None = None  # the method's session_data, as JSON
    factor: str = ""  # the kind of second factor, if one was verified
    since: float | None = None  # the original sign-in time, if this session replaces another
    is_allowed: bool = False  # `before_login` has already allowed this sign-in

    @property
    def inherited_data(self) -> str | None:
        """The session_data that a passkey or API token inherits, so its method can revoke it."""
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
    key_counter: int  # the counter of the remember-me token that was sent with this session
    cookie_returned: bool
    created_at: float
    last_seen_at: float
    expires_at: float
    address: str
    user_agent: str


class RememberToken(NamedTuple):
    """One device's remember-me token."""

    key_id: int
    method: str
    factor: str
    data: str | None
    counter: int
    counter_seen: bool
    created_at: float
    last_seen_at: float  # when the token was last rotated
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
    read_only: bool = False
    paths: str | None = None  # the only ones that it may be used for, one on each line


DeviceRecord = Session | RememberToken  # what keeps a browser signed in
Record = DeviceRecord | Token


class Factor(NamedTuple):
    factor_id: int
    user_id: int
    kind: str
    name: str
    lookup: str  # the hash that it is looked up by: of a passkey's id, or of a recovery code
    sealed: str | None  # the encrypted TOTP secret
    data: str | None
    counter: int  # the last TOTP time step that was used, or a passkey's signature counter
    created_at: float
    last_used_at: float  # 0 until it is used
    alone: bool = False  # a passkey that may sign in without a password
    session_data: str | None = None  # from the sign-in that allowed `alone`

    def __repr__(self) -> str:
        return f"Factor({self.factor_id}, {self.kind!r})"


def kinds_among(factors: Iterable[Factor]) -> set[str]:
    return {factor.kind for factor in factors} - {FactorKind.RECOVERY_CODE}
