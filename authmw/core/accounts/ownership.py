"""Account ownership: each account belongs to one sign-in method, which alone authenticates it."""

from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account
from authmw.core.methods.chain import Methods
from authmw.core.methods.method import Method
from authmw.core.sessions.transaction import AccountTransaction
from authmw.store.accounts import factors, groups, users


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
    may_be_admin = account.as_user(admin_group).is_admin or bool(
        admin_group and account.groups_withheld_by
    )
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
    users.update(transaction.connection, account.user_id, invited=False, **owner)
