"""Looking after accounts: the `users` that applications, plugins and the command line share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from authmw.core import names
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.lineup import Lineup
from authmw.core.method import guessed_name
from authmw.core.ownership import hand_over, outside_owner
from authmw.core.sessions import Ending, Sessions, Superseded
from authmw.core.throttle import Throttle
from authmw.errors import AccountError
from authmw.model import (
    DEFAULT_GROUP_ID,
    LOCAL_METHOD,
    USER_FOUNDER,
    USER_NORMAL,
    Account,
    User,
)
from authmw.passwords.policy import check_new
from authmw.settings import Settings
from authmw.store import groups, users
from authmw.store.database import Conflict

_BY_HAND = ""  # the source of a membership that no method granted


def find_account(context: Context, username: str) -> Account | None:
    try:
        name_key = names.canonical(username)
    except AccountError:
        return None
    with context.database.reading() as connection:
        return users.by_name(connection, name_key)


def require_account(context: Context, username: str) -> Account:
    account = find_account(context, username)
    if account is None:
        raise AccountError(f"There is no user named {username!r}.")
    return account


def all_accounts(context: Context) -> list[Account]:
    with context.database.reading() as connection:
        return users.everyone(connection)


def has_accounts(context: Context) -> bool:
    with context.database.reading() as connection:
        return users.any_exist(connection)


def check_new_password(settings: Settings, password: str, username: str, email: str) -> None:
    """Raise AccountError with the reason, if this person may not choose this password."""
    if not isinstance(password, str):
        raise AccountError(f"A password must be text, not {type(password).__name__}.")
    check_new(password, settings.password_min_length, (username, email, settings.site_name))


class Users:
    """Every change holds from the next request on, in all processes.

    A refused change raises AccountError, and a database fault raises Unavailable.
    """

    def __init__(
        self, context: Context, lineup: Lineup, sessions: Sessions, throttle: Throttle
    ) -> None:
        self._context = context
        self._lineup = lineup
        self._sessions = sessions
        self._throttle = throttle

    def add(
        self,
        username: str,
        password: str | None = None,
        email: str = "",
        groups: Iterable[str] = (),
        admin: bool = False,
    ) -> User:
        """Create a local account. Without a password, the `db` method never lets it in."""
        username, email = names.new_username(username), names.email_address(email)
        wanted = [
            names.group_name(one) for one in ([groups] if isinstance(groups, str) else groups)
        ]
        hashed = None if password is None else self._hash(password, username, email)
        account = self._insert(username, email, hashed, wanted, admin)
        self._context.report(EventKind.USER_ADDED, username, detail="admin" if admin else "")
        return self._user(account)

    def find(self, username: str) -> User | None:
        account = find_account(self._context, username)
        return self._user(account) if account else None

    def all(self) -> list[User]:
        return [self._user(account) for account in all_accounts(self._context)]

    def set_password(self, username: str, password: str) -> None:
        """Change a password, and end the user's sessions and remember-me keys."""
        account = require_account(self._context, username)
        if outside_owner(account, self._lineup.fresh()):
            raise AccountError(
                f"{account.username!r} signs in through {account.method}, so a password here "
                f"would not be used. To make the account local, link it to {LOCAL_METHOD}."
            )
        hashed = self._hash(password, account.username, account.user_email)
        with self._changing(username, EventKind.PASSWORD_CHANGED) as change:
            change.new_password(hashed)

    def activate(self, username: str) -> None:
        with self._changing(username, EventKind.USER_ACTIVATED) as change:
            # An account that a profile made as USER_IGNORE becomes an ordinary one.
            user_type = USER_FOUNDER if change.account.user_type == USER_FOUNDER else USER_NORMAL
            users.update(
                change.connection, change.account.user_id, active=True, user_type=user_type
            )

    def deactivate(self, username: str) -> None:
        """Sign the user out everywhere, and refuse them whichever method says yes."""
        with self._changing(username, EventKind.USER_DEACTIVATED) as change:
            users.update(change.connection, change.account.user_id, active=False)
            change.everything()

    def delete(self, username: str) -> None:
        """Remove an account. An outside method that still knows the person will make a new one."""
        with self._changing(username, EventKind.USER_DELETED) as change:
            change.everything()
            users.delete(change.connection, change.account.user_id)

    def link(self, username: str, method: str, external_id: str | None = None) -> None:
        """Set an account aside for a method: for its user of that name, or of `external_id`."""
        if not names.is_method_name(method):
            raise AccountError(f"{method!r} is not the name of a method.")
        if external_id is not None:
            external_id = names.external_id(external_id)
        elif (known := self._lineup.fresh().get(method)) and not known.links_by_name:
            raise AccountError(
                f"At {method} anyone may choose any name, so give the person's external id. "
                "The log has it once they have tried to sign in."
            )
        try:
            with self._changing(username, EventKind.USER_LINKED, method) as change:
                hand_over(change, method, external_id)
        except Conflict:
            raise AccountError(f"Another account already has that id at {method}.") from None

    def unlock(self, username: str) -> None:
        """Forget the wrong guesses at a name, whether or not it has an account yet."""
        self._throttle.clear_name(guessed_name(self._lineup.fresh().values(), username))
        self._context.report(EventKind.THROTTLE_CLEARED, username)

    def end_sessions(self, username: str) -> None:
        """Sign the user out everywhere, remembered devices included."""
        with self._changing(username, None) as change:
            change.everything()

    def add_to_group(self, username: str, group: str) -> None:
        """Add the user to a group, which is created if it is new."""
        group = names.group_name(group)
        with self._changing(username, EventKind.GROUPS_CHANGED, f"joined {group}") as change:
            held = [name for name, source in change.account.memberships if source == _BY_HAND]
            groups.replace(change.connection, change.account.user_id, _BY_HAND, [*held, group])

    def remove_from_group(self, username: str, group: str) -> None:
        group, methods = names.group_name(group), self._lineup.fresh()
        with self._changing(username, EventKind.GROUPS_CHANGED, f"left {group}") as change:
            account = change.account
            sources = {source for name, source in account.memberships if name == group}
            if not sources:
                raise AccountError(f"{account.username!r} is not in the group {group!r}.")
            if granting := sorted(sources & methods.keys()):
                raise AccountError(
                    f"{account.username!r} is in {group!r} through {granting[0]}, "
                    "which would add them again. Remove them there."
                )
            groups.leave(change.connection, account.user_id, group)

    def _insert(
        self, username: str, email: str, hashed: str | None, wanted: list[str], admin: bool
    ) -> Account:
        try:
            with self._context.database.transaction() as connection:
                user_id = users.insert(
                    connection,
                    username=username,
                    name_key=names.canonical(username),
                    user_email=email,
                    user_type=USER_FOUNDER if admin else USER_NORMAL,
                    active=True,
                    group_id=DEFAULT_GROUP_ID,
                    password_hash=hashed,
                    method=LOCAL_METHOD,
                    external_id=None,
                    created_at=self._context.now(),
                )
                groups.replace(connection, user_id, _BY_HAND, wanted)
        except Conflict:
            raise AccountError(f"The name {username!r} is taken.") from None
        return require_account(self._context, username)

    @contextmanager
    def _changing(
        self, username: str, kind: EventKind | None, detail: str = ""
    ) -> Iterator[Ending]:
        account = require_account(self._context, username)
        self._lineup.fresh()  # so that the right logout hooks run
        try:
            with self._sessions.ending(account.user_id, kind or "revoked") as ending:
                yield ending
        except Superseded:
            raise AccountError(f"{account.username!r} has just been deleted.") from None
        if kind:
            self._context.report(kind, account.username, detail=detail)

    def _hash(self, password: str, username: str, email: str) -> str:
        check_new_password(self._context.settings, password, username, email)
        return self._context.hasher.hash(password)

    def _user(self, account: Account) -> User:
        return account.as_user(self._context.settings.admin_group)
