"""Account lookups, and helpers shared by everything that creates or changes an account."""

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import DEFAULT_GROUP_ID, LOCAL_METHOD, USER_NORMAL, User
from authmw.base.records import Account
from authmw.config.settings import Settings
from authmw.core.context import Context
from authmw.core.methods.chain import Methods
from authmw.passwords.policy import check_new
from authmw.store.accounts import users
from authmw.store.engine.database import Connection


def find_account(context: Context, username: str) -> Account | None:
    try:
        name_key = names.canonical(username)
    except AccountError:
        return None
    with context.database.reading() as connection:
        return users.by_name(connection, name_key)


def account_by_id(context: Context, user_id: int) -> Account | None:
    with context.database.reading() as connection:
        return users.by_id(connection, user_id)


def require_account(context: Context, who: str | User) -> Account:
    """Return the account with this username, or with this User's id. Raises AccountError."""
    if isinstance(who, User):
        if account := account_by_id(context, who.user_id):
            return account
        raise just_deleted(who.username)
    if account := find_account(context, who):
        return account
    raise AccountError("There is no user named {name!r}.", name=who)


def all_accounts(context: Context) -> list[Account]:
    with context.database.reading() as connection:
        return users.everyone(connection)


def has_accounts(context: Context) -> bool:
    with context.database.reading() as connection:
        return users.any_exist(connection)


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


def why_inactive(account: Account) -> str:
    """Return the message id that tells an authenticated user why their account is inactive."""
    return "AWAITS_APPROVAL" if account.awaits_approval else "ACTIVE_ERROR"


def just_deleted(username: str) -> AccountError:
    return AccountError("{name!r} has just been deleted.", name=username)
