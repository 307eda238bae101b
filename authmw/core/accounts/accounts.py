"""Finding and creating accounts, and the rule that one sign-in method owns each account."""

from collections.abc import Iterator

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import DEFAULT_GROUP_ID, LOCAL_METHOD, USER_NORMAL, User
from authmw.base.records import Account, AccountStatus
from authmw.config.settings import Settings
from authmw.core.context import Context
from authmw.core.methods.chain import Methods
from authmw.core.methods.method import Method
from authmw.core.sessions.transaction import AccountTransaction
from authmw.passwords.policy import check_new
from authmw.store.accounts import deleted_names, factors, groups, users
from authmw.store.bulk import batches
from authmw.store.engine.database import Connection


def find_account(context: Context, username: str) -> Account | None:
    try:
        name_key = names.canonical(username)
    except AccountError:
        return None
    return context.database.read(users.by_name, name_key)


def account_by_id(context: Context, user_id: int) -> Account | None:
    return context.database.read(users.by_id, user_id)


def require_account(context: Context, who: str | User) -> Account:
    """Return the account with this username, or with this User's id. Raises AccountError."""
    if isinstance(who, User):
        if account := account_by_id(context, who.user_id):
            return account
        raise just_deleted(who.username)
    if account := find_account(context, who):
        return account
    raise AccountError("There is no user named {name!r}.", name=who)


def all_accounts(context: Context) -> Iterator[Account]:
    return (stored.account for stored in batches.everyone(context.database))


def has_accounts(context: Context) -> bool:
    return context.database.read(users.any_exist)


def check_new_password(settings: Settings, password: str, username: str, email: str) -> None:
    """Raise AccountError with the reason if the password policy rejects this password."""
    if not isinstance(password, str):
        raise AccountError("A password must be text, not {kind}.", kind=type(password).__name__)
    check_new(password, settings, (username, email))


def granting_methods(account: Account, group: str, methods: Methods) -> list[str]:
    """Return the configured methods that grant the user this group, and would grant it again."""
    return sorted({source for name, source in account.memberships if name == group} & {*methods})


def insert_local(
    connection: Connection, username: str, user_type: int = USER_NORMAL, **values: object
) -> int:
    """Insert an account of the `db` method. A duplicate raises Conflict as the transaction ends."""
    return users.insert(
        connection,
        username=username,
        name_key=names.canonical(username),
        user_type=user_type,
        group_id=DEFAULT_GROUP_ID,
        method=LOCAL_METHOD,
        external_id=None,
        **values,
    )


def reserve_name(connection: Connection, account: Account) -> None:
    """Keep strangers from a name that the account gives up, by which applications may know it."""
    if account.status is AccountStatus.AWAITING_APPROVAL:
        return  # never signed in, so no application knows the name
    identity = account.external_id and users.identity_key(account.method, account.external_id)
    deleted_names.add(connection, names.canonical(account.username), identity)


def why_inactive(account: Account) -> str:
    """Return the message id that tells an authenticated user why their account is inactive."""
    return "AWAITS_APPROVAL" if account.awaits_approval else "ACTIVE_ERROR"


def just_deleted(username: str) -> AccountError:
    return AccountError("{name!r} has just been deleted.", name=username)


def outside_owner(account: Account, methods: Methods) -> Method | None:
    """Return the account's owner, if that is a configured method other than `db`."""
    return None if account.method == LOCAL_METHOD else methods.get(account.method)


def may_adopt(method: Method, account: Account, admin_group: str) -> bool:
    """Tell whether a method's user may be linked to an existing account of the same name."""
    if not method.links_by_name:
        return False
    if account.method == method.name:
        # If the external id differs, this is somebody else who was given a former user's name.
        return account.external_id is None
    groups_are_unknown = bool(admin_group and account.groups_withheld_by)
    may_be_admin = account.is_admin(admin_group) or groups_are_unknown
    return method.options.link_existing and not may_be_admin and not account.self_registered


def after_transfer(account: Account, method: str) -> Account:
    """Return the account as `transfer_ownership` would leave it, without storing anything."""
    if account.method == method:
        return account
    kept = tuple(one for one in account.memberships if one.source != account.method)
    return account._replace(method=method, memberships=kept)


def transfer_ownership(
    transaction: AccountTransaction, method: str, external_id: str | None
) -> None:
    """Give an account to another method, and revoke all that the former owner granted."""
    account = transaction.account
    transaction.revoke_all()
    factors.demote_passkeys(transaction.connection, account.user_id)
    if account.method != method:
        groups.replace(transaction.connection, account.user_id, account.method, ())
        users.update(transaction.connection, account.user_id, groups_withheld_by=None)
    owner = users.owner_values(method, external_id)
    users.update(transaction.connection, account.user_id, invited=False, attributes=None, **owner)
