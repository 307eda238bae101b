"""Every account has one owning method, and only the owner's word counts for it."""

from authmw.core.ending import Ending
from authmw.core.lineup import Methods
from authmw.core.method import Method
from authmw.model import LOCAL_METHOD
from authmw.records import Account
from authmw.store import factors, groups, users


def outside_owner(account: Account, methods: Methods) -> Method | None:
    """Return the account's owner, if that is a configured method other than `db`."""
    return None if account.method == LOCAL_METHOD else methods.get(account.method)


def hand_over(ending: Ending, method: str, external_id: str | None) -> None:
    """Change an account's owner. Nothing that the former owner granted goes along."""
    account = ending.account
    ending.everything()
    factors.demote_passkeys(ending.connection, account.user_id)
    if account.method != method:
        groups.replace(ending.connection, account.user_id, account.method, ())
    users.update(ending.connection, account.user_id, **users.owner_values(method, external_id))
