"""Provisioning: finding, creating, linking and updating the account for a method's profile."""

import shlex

from authmw.base import names
from authmw.base.errors import AuthError, Unavailable
from authmw.base.logs import log
from authmw.base.model import USER_FOUNDER, USER_INACTIVE, USER_NORMAL, Profile
from authmw.base.records import Account
from authmw.core.accounts.accounts import may_adopt, transfer_ownership
from authmw.core.accounts.groups import report_memberships
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods.method import Method
from authmw.core.methods.results import stored_attributes
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.accounts import deleted_names, groups, users
from authmw.store.engine.database import Conflict, Connection

_ATTEMPTS = 3


class NameTaken(AuthError):
    """The profile's username belongs to an account that its method may not be linked to."""


class Provisioning:
    def __init__(self, context: Context, sessions: Sessions) -> None:
        self._context = context
        self._database = context.database
        self._sessions = sessions

    def account_for(self, method: Method, who: int | Profile) -> Account | None:
        """Return the authenticated account, or None for an unknown user id. Raises NameTaken."""
        if isinstance(who, int):
            account = self._database.read(users.by_id, who)
            if account is None:
                log.error("The method %s returned the unknown user_id %d.", method.name, who)
            return account
        for _ in range(_ATTEMPTS):
            try:
                return self._find_or_create(method, who)
            except (Conflict, StaleCredentials):
                continue  # a parallel request made the account first, or deleted it
        raise Unavailable(f"The account {who.username!r} kept changing during its sign-in.")

    def refresh(self, account: Account, method: str, profile: Profile) -> Account:
        """Store the profile's values, if they have changed. Raises StaleCredentials."""
        values = _values_of(profile, is_owner=account.method == method)
        current = {name for name, source in account.memberships if source == method}
        groups_differ = profile.groups is not None and set(profile.groups) != current
        if (
            not groups_differ
            and _groups_withheld_by(account, method, profile) == account.groups_withheld_by
            and all(getattr(account, column) == value for column, value in values.items())
        ):
            return account
        with self._sessions.account_transaction(account.user_id, "") as transaction:
            connection, stored = transaction.connection, transaction.account
            if _owner(stored) != _owner(account):
                raise StaleCredentials  # it was linked to another owner during the method's call
            withheld_by = _groups_withheld_by(stored, method, profile)
            if withheld_by != stored.groups_withheld_by:
                users.update(connection, account.user_id, groups_withheld_by=withheld_by)
            _store_profile(connection, account.user_id, method, profile, values)
            refreshed = _reread(connection, account.user_id)
        report_memberships(self._context, stored.memberships, refreshed)
        return refreshed._replace(credentials_version=account.credentials_version)

    def _find_or_create(self, method: Method, profile: Profile) -> Account:
        name_key = names.canonical(profile.username)
        external_id = profile.external_id or name_key
        with self._database.reading() as connection:
            # In this order, an account created between the reads is not taken for someone else's.
            same_name = users.by_name(connection, name_key)
            account = users.by_identity(connection, method.name, external_id)
        if account is None:
            if same_name is None:
                return self._create(method, profile, external_id)
            account = self._adopt(same_name.user_id, method, external_id)
        if profile.user_password:
            self._database.write(users.update, account.user_id, password_hash=profile.user_password)
        return self.refresh(account, method.name, profile)

    def _create(self, method: Method, profile: Profile, external_id: str) -> Account:
        active = profile.user_type != USER_INACTIVE
        with self._database.transaction() as connection:
            user_id = users.insert(
                connection,
                username=profile.username,
                name_key=names.canonical(profile.username),
                user_email="",
                user_type=profile.user_type if active else USER_NORMAL,
                active=active,
                group_id=profile.group_id,
                password_hash=profile.user_password,
                method=method.name,
                external_id=external_id,
                groups_withheld_by=method.name if profile.groups_unknown else None,
                created_at=self._context.now(),
            )
            if not method.links_by_name:
                _refuse_deleted_name(connection, method, profile.username, external_id)
            values = _values_of(profile, is_owner=True)
            _store_profile(connection, user_id, method.name, profile, values)
            account = _reread(connection, user_id)
        detail = "admin" if account.user_type == USER_FOUNDER else ""
        self._context.report(EventKind.USER_ADDED, account, method=method.name, detail=detail)
        report_memberships(self._context, (), account)
        return account

    def _adopt(self, user_id: int, method: Method, external_id: str) -> Account:
        with self._sessions.account_transaction(user_id, "linked") as transaction:
            account = transaction.account
            if _owner(account) == (method.name, external_id):
                return account
            if not may_adopt(method, account, self._context.settings.admin_group):
                log.warning(
                    "The method %s accepted %r, but that username is taken by an account of the "
                    "method %s. If they are the same person, run: %s",
                    *(method.name, account.username, account.method),
                    _suggested_commands(account, method, external_id),
                )
                raise NameTaken
            transfer_ownership(transaction, method.name, external_id)
            account = _reread(transaction.connection, user_id)
        self._context.report(EventKind.USER_LINKED, account, method=method.name)
        report_memberships(self._context, transaction.account.memberships, account)
        return account


def is_same_user(profile: Profile, account: Account, method: str) -> bool:
    """Tell whether a profile is this account's user, and not a later holder of the same name."""
    own_id = account.external_id if account.method == method else None
    if profile.external_id and own_id:
        return profile.external_id == own_id
    return names.canonical(profile.username) in (own_id, names.canonical(account.username))


def _suggested_commands(account: Account, method: Method, external_id: str) -> str:
    needs_id = not method.links_by_name or account.method == method.name
    link = _link_command(account.username, method, external_id if needs_id else None)
    if not needs_id and not account.self_registered:
        link += (
            f". Or set {method.name}.link_existing = true, which never applies to administrators."
        )
    if account.self_registered:
        delete = shlex.join(["authmw", "user", "delete", account.username])
        return (
            f"{link}. But anyone could have signed up with that name, so if in doubt run: {delete}"
        )
    return link


def _owner(account: Account) -> tuple[str, str | None]:
    return account.method, account.external_id


def _refuse_deleted_name(
    connection: Connection, method: Method, username: str, external_id: str
) -> None:
    """Where users choose their own names, a first sign-in follows the rule for registration."""
    identity = users.identity_key(method.name, external_id)
    if deleted_names.is_reserved(connection, names.canonical(username), identity):
        log.warning(
            "The method %s accepted %r, but that username is reserved, because a deleted user had "
            "it. To give it to this person, run: %s && %s",
            *(method.name, username),
            shlex.join(["authmw", "user", "add", username, "--no-password"]),
            _link_command(username, method, external_id),
        )
        raise NameTaken


def _link_command(username: str, method: Method, external_id: str | None) -> str:
    link = shlex.join(["authmw", "user", "link", username, method.name])
    return f"{link} --external-id={shlex.quote(external_id)}" if external_id else link


def _groups_withheld_by(account: Account, method: str, profile: Profile) -> str | None:
    """Return the method that withheld groups. Only it can clear that, and the owner's is kept."""
    before = account.groups_withheld_by
    if profile.groups_unknown:
        return before if before == account.method else method
    return None if before == method and profile.groups is not None else before


def _values_of(profile: Profile, *, is_owner: bool) -> dict[str, str | None]:
    """Return the columns that a profile sets. Only the owning method may describe the account."""
    given = {"user_email": profile.user_email}
    if is_owner:
        given |= {"source_id": profile.source_id, "display_name": profile.display_name}
    values: dict[str, str | None] = {name: one for name, one in given.items() if one is not None}
    if is_owner and profile.attributes is not None:
        values["attributes"] = stored_attributes(profile.attributes)
    return values


def _store_profile(
    connection: Connection,
    user_id: int,
    method: str,
    profile: Profile,
    values: dict[str, str | None],
) -> None:
    if values:
        users.update(connection, user_id, **values)
    if source_id := values.get("source_id"):
        users.take_source_id(connection, user_id, method, source_id)
    if profile.groups is not None:
        groups.replace(connection, user_id, method, profile.groups)


def _reread(connection: Connection, user_id: int) -> Account:
    account = users.by_id(connection, user_id)
    if account is None:
        raise StaleCredentials
    return account
