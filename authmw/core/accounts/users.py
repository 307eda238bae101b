"""`Users`, the user management API for applications, plugins, the admin panel and commands."""

import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol

from authmw.base import names
from authmw.base.errors import AccountError, ConfigError
from authmw.base.model import LOCAL_METHOD, USER_FOUNDER, USER_NORMAL, User
from authmw.base.records import Account, AccountStatus
from authmw.core.accounts import accounts, editing, login_names
from authmw.core.accounts.administrators import is_active, keeping_one_admin
from authmw.core.accounts.groups import report_memberships
from authmw.core.context import Context
from authmw.core.events import Actor, EventKind
from authmw.core.methods.chain import MethodChain
from authmw.core.proxies import parse_address
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import AccountTransaction, StaleCredentials
from authmw.core.throttling.throttle import Throttle
from authmw.store.accounts import factors, groups, users
from authmw.store.engine.database import Conflict

_MANUAL = ""  # the source of a membership that no method granted


class _AccountMail(Protocol):
    """What is needed of `core/mail`, which imports this folder."""

    def invite(self, account: Account) -> None: ...

    def announce_new_address(self, before: Account, address: str) -> None: ...


class Users:
    """Every change takes effect from the next request on, in all processes.

    A user's row in place of a username means that account, never a later one of the same name.
    A refused change raises AccountError, and a database failure Unavailable. A call that changes
    nothing causes no event. Changes return None, since a hook may return their result.
    """

    def __init__(
        self,
        context: Context,
        chain: MethodChain,
        sessions: Sessions,
        throttle: Throttle,
        mail: _AccountMail,
    ) -> None:
        self._context = context
        self._chain = chain
        self._sessions = sessions
        self._throttle = throttle
        self._mail = mail

    def add(
        self,
        username: str,
        password: str | None = None,
        email: str = "",
        groups: Iterable[str] = (),
        admin: bool = False,
        *,
        display_name: str = "",
    ) -> User:
        """Create a local account. Without a password, it cannot sign in by the `db` method."""
        username, email = names.new_username(username), names.email_address(email)
        wanted, display_name = names.group_names(groups), names.display_name(display_name)
        hashed = None if password is None else self._hash(password, username, email)
        account = self._insert(
            username,
            wanted,
            admin,
            user_email=email,
            password_hash=hashed,
            display_name=display_name,
        )
        self._context.report(EventKind.USER_ADDED, account, detail="admin" if admin else "")
        report_memberships(self._context, (), account)
        return self._user(account)

    def find(self, username: str) -> User | None:
        account = accounts.find_account(self._context, username)
        return self._user(account) if account else None

    def get(self, user_id: int | None) -> User | None:
        """Return the row of a `user_id`, such as one from a foreign key, or None."""
        digits = re.fullmatch("[0-9]{1,18}", str(user_id))  # more would overflow the column
        account = accounts.account_by_id(self._context, int(digits[0])) if digits else None
        return self._user(account) if account else None

    def all(self) -> list[User]:
        return [self._user(account) for account in accounts.all_accounts(self._context)]

    def set_password(self, username: str | User, password: str) -> None:
        """Change a password, and end the user's sessions, remember-me tokens and API tokens."""
        account = accounts.require_account(self._context, username)
        if accounts.outside_owner(account, self._chain.fresh()):
            raise AccountError(
                "{name!r} signs in through {method}, so a password here would not be used. "
                "To make the account local, link it to {local}.",
                name=account.username,
                method=account.method,
                local=LOCAL_METHOD,
            )
        hashed = self._hash(password, account.username, account.user_email)
        with self._changing(self._user(account), EventKind.PASSWORD_CHANGED) as change:
            change.set_password(hashed)
            change.has_effect = True

    def edit(
        self,
        user: str | User,
        /,
        *,
        username: str | None = None,
        email: str | None = None,
        display_name: str | None = None,
    ) -> None:
        """Change those fields of a local account that are given. Its id and sessions stay.

        A new e-mail address cancels the e-mailed links. The old username is reserved.
        """
        values = editing.checked_values(username, email, display_name)
        # From a script, a blank is more likely an unset variable than a wish to remove it.
        if values.get("user_email") == "" and not self._context.actor.in_panel:
            raise AccountError("{address!r} is not an e-mail address.", address=email)
        # Removing or sharing an e-mail address may take the last administrator's only way in.
        may_end_links = self._context.signs_in_by_link and email is not None
        try:
            with (
                self._locking(accounts.require_account(self._context, user)) as change,
                self._keeping_one_admin(change, may_end_links),
            ):
                before, after = change.account, editing.store(change, values)
        except Conflict:
            raise AccountError("The name {name!r} is taken.", name=values["username"]) from None
        editing.report_names(self._context, before, after)
        if after.user_email != before.user_email:
            self._mail.announce_new_address(
                after._replace(user_email=before.user_email), after.user_email
            )

    def invite(self, username: str | User) -> None:
        """E-mail a link at which the user chooses a password. Raises Unavailable if that fails."""
        if "reset" not in self._context.settings.features:
            raise ConfigError("features: an invitation needs the reset feature.")
        self._chain.fresh()
        self._mail.invite(accounts.require_account(self._context, username))

    def activate(self, username: str | User) -> None:
        with self._changing(username, EventKind.USER_ACTIVATED) as change:
            _activate(change)

    def approve(self, username: str | User) -> None:
        """Activate an account only if it awaits approval, and so not one that was turned down."""
        with self._changing(username, EventKind.USER_ACTIVATED) as change:
            if change.account.status is AccountStatus.AWAITING_APPROVAL:
                _activate(change)

    def deactivate(self, username: str | User) -> None:
        """Sign the user out everywhere, and refuse their sign-ins by every method."""
        with self._restricting(username, EventKind.USER_DEACTIVATED) as change:
            nothing_pending = {"awaits_approval": False, "invited": False}
            users.update(change.connection, change.account.user_id, active=False, **nothing_pending)
            change.revoke_all()

    def delete(self, username: str | User) -> None:
        """Delete an account, and reserve its username against later sign-ups.

        An outside method that still has the user will create a new account.
        """
        user = self._user(accounts.require_account(self._context, username))
        try:
            with self._restricting(user, EventKind.USER_DELETED) as change:
                change.revoke_all()
                users.delete(change.connection, user.user_id)
                accounts.reserve_name(change.connection, change.account)
        except Conflict:  # our own tables cascade, so the foreign key is the application's
            raise AccountError(
                "{name!r} cannot be deleted, because a row in another table still refers to this "
                "user. Deactivate the user instead, or delete that row first.",
                name=user.username,
            ) from None

    def promote(self, username: str | User) -> None:
        """Make the user an administrator in their own right, whatever their groups."""
        with self._changing(username, EventKind.ADMIN_CHANGED, "promoted") as change:
            account = change.account
            # An account that USER_IGNORE disabled must stay disabled under its new type.
            active = account.may_sign_in
            users.update(change.connection, account.user_id, user_type=USER_FOUNDER, active=active)

    def demote(self, username: str | User) -> None:
        """Undo `promote`. A member of `admin_group` is an administrator until they leave it."""
        with self._restricting(username, EventKind.ADMIN_CHANGED, "demoted") as change:
            account = change.account
            if account.user_type == USER_FOUNDER:
                users.update(change.connection, account.user_id, user_type=USER_NORMAL)
            elif self._user(account).is_admin:
                raise AccountError(
                    "{name!r} is an administrator through the group {group!r}. "
                    "Take them out of it.",
                    name=account.username,
                    group=self._context.settings.admin_group,
                )
            else:
                raise AccountError("{name!r} is not an administrator.", name=account.username)

    def link(self, username: str | User, method: str, external_id: str | None = None) -> None:
        """Link an account to a method's user of the same name, or to the one with `external_id`."""
        names.require_method_name(method)
        if external_id is not None:
            external_id = names.external_id(external_id)
        elif (known := self._chain.fresh().get(method)) and not known.links_by_name:
            raise AccountError(
                "At {method} anyone may choose any name, so give the person's external id. "
                "The log has it once they have tried to sign in.",
                method=method,
            )
        try:
            with self._restricting(username, EventKind.USER_LINKED, method) as change:
                accounts.transfer_ownership(change, method, external_id)
        except Conflict:
            raise AccountError(
                "Another account already has that id at {method}.", method=method
            ) from None

    def unlock(self, username: str | User) -> None:
        """Clear a username's rate limit on failed sign-in attempts, even if it has no account."""
        if isinstance(username, User):
            username = accounts.require_account(self._context, username).username
        keys = login_names.rate_keys(self._context, [*self._chain.fresh().values()], username)
        had_any = any(map(self._throttle.failed_attempts, keys))
        for key in keys:
            self._throttle.clear_name(key)
        if had_any:
            self._context.report(EventKind.THROTTLE_CLEARED, username)

    def end_sessions(self, username: str | User) -> None:
        """Sign the user out everywhere, remembered devices and API tokens included."""
        with self._changing(username, EventKind.SESSIONS_REVOKED) as change:
            change.has_effect = change.has_live_credentials()
            change.revoke_all()

    def clear_factors(self, username: str | User) -> None:
        """Remove all second factors, for someone who has lost theirs, and sign them out."""
        with self._changing(username, EventKind.FACTORS_CLEARED) as change:
            existing = factors.of_user(change.connection, change.account.user_id)
            if not existing:
                raise AccountError("{name!r} has no second factor.", name=change.account.username)
            factors.delete(change.connection, [factor.factor_id for factor in existing])
            change.revoke_all()
            change.has_effect = True

    def add_to_group(self, username: str | User, group: str) -> None:
        """Add the user to a group, which is created if it is new."""
        group = names.group_name(group)
        with self._changing(username, EventKind.GROUPS_CHANGED) as change:
            existing = [name for name, source in change.account.memberships if source == _MANUAL]
            groups.replace(change.connection, change.account.user_id, _MANUAL, [*existing, group])

    def remove_from_group(self, username: str | User, group: str) -> None:
        group, methods = names.group_name(group), self._chain.fresh()
        with self._restricting(username, EventKind.GROUPS_CHANGED) as change:
            account = change.account
            if group not in self._user(account).groups:
                raise AccountError(
                    "{name!r} is not in the group {group!r}.", name=account.username, group=group
                )
            if granting := accounts.granting_methods(account, group, methods):
                raise AccountError(
                    "{name!r} is in {group!r} through {method}, "
                    "which would add them again. Remove them there.",
                    name=account.username,
                    group=group,
                    method=granting[0],
                )
            groups.leave(change.connection, account.user_id, group)

    def acting_as(self, user: User) -> AbstractContextManager[None]:
        """Name this user in the audit log as the actor of the changes in a `with` block."""
        return self._context.acting(Actor(user.username))

    def _insert(self, username: str, wanted: list[str], admin: bool, **values: object) -> Account:
        try:
            with self._context.database.transaction() as connection:
                user_id = accounts.insert_local(
                    connection,
                    username,
                    USER_FOUNDER if admin else USER_NORMAL,
                    active=True,
                    created_at=self._context.now(),
                    **values,
                )
                groups.replace(connection, user_id, _MANUAL, wanted)
                account = users.by_id(connection, user_id)
        except Conflict:
            raise AccountError("The name {name!r} is taken.", name=username) from None
        if account is None:
            raise accounts.just_deleted(username)
        return account

    @contextmanager
    def _locking(self, account: Account, reason: str = "") -> Iterator[AccountTransaction]:
        try:
            with self._sessions.account_transaction(account.user_id, reason) as transaction:
                yield transaction
        except StaleCredentials:
            raise accounts.just_deleted(account.username) from None

    @contextmanager
    def _changing(
        self, who: str | User, kind: EventKind, detail: str = ""
    ) -> Iterator[AccountTransaction]:
        account = accounts.require_account(self._context, who)
        reason = "revoked" if kind is EventKind.SESSIONS_REVOKED else kind
        self._chain.fresh()  # so that the right logout hooks run
        with self._locking(account, reason) as transaction:
            before = transaction.account
            yield transaction
            after = users.by_id(transaction.connection, account.user_id)
        transaction.has_effect |= after is None or _comparable(after) != _comparable(before)
        if transaction.has_effect and kind is not EventKind.GROUPS_CHANGED:
            self._context.report(kind, account, detail=detail)
        if after:
            report_memberships(self._context, before.memberships, after)

    @contextmanager
    def _restricting(
        self, who: str | User, kind: EventKind, detail: str = ""
    ) -> Iterator[AccountTransaction]:
        """Make a change that could leave the site without an administrator."""
        with (
            self._changing(who, kind, detail) as change,
            self._keeping_one_admin(change, is_active(self._context, change.account)),
        ):
            yield change

    def _keeping_one_admin(
        self, change: AccountTransaction, is_at_stake: bool
    ) -> AbstractContextManager[None]:
        """The check may read every account, so it is made only where it could fail."""
        if not is_at_stake:
            return nullcontext()
        return keeping_one_admin(self._context, change.connection, self._chain.methods)

    def _hash(self, password: str, username: str, email: str) -> str:
        accounts.check_new_password(self._context.settings, password, username, email)
        return self._context.hasher.hash(password)

    def _user(self, account: Account) -> User:
        return self._context.user_row(account)


def unlock_address(throttle: Throttle, address: str) -> bool:
    """Clear an IP address's failed attempts, and return whether it had any. Raises AccountError."""
    if parse_address(address) and not throttle.failures_from(address):
        return False
    throttle.clear_address(address)
    return True


def _activate(change: AccountTransaction) -> None:
    # An account that a profile made as USER_IGNORE becomes an ordinary one.
    user_type = USER_FOUNDER if change.account.user_type == USER_FOUNDER else USER_NORMAL
    values = {"active": True, "awaits_approval": False, "user_type": user_type}
    users.update(change.connection, change.account.user_id, **values)


def _comparable(account: Account) -> Account:
    """Return an account in a form that compares equal unless its data has changed."""
    return account._replace(credentials_version=0, memberships=tuple(sorted(account.memberships)))
