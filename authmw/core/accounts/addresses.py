"""Checking and storing an e-mail address that someone signs up with or changes to."""

from collections.abc import Sequence

from authmw.base import emails
from authmw.base.errors import AccountError
from authmw.base.records import Account
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store import saved, tickets
from authmw.store.accounts import users
from authmw.store.engine.database import Connection

MAX_ACCOUNTS_AT_ADDRESS = 5


def allowed(domains: Sequence[str], address: str) -> str:
    """Return the e-mail address, or raise AccountError if `domains` is given and lacks its own."""
    if domains and emails.domain_of(address) not in map(emails.canonical_domain, domains):
        raise AccountError("Use an e-mail address at {domains}.", domains=", ".join(domains))
    return address


def owners_of(connection: Connection, address: str, other_than: int | None = None) -> list[Account]:
    found = users.by_email(connection, address, MAX_ACCOUNTS_AT_ADDRESS)
    return [account for account in found if account.user_id != other_than]


def claim_address(connection: Connection, address: str, user_id: int | None = None) -> None:
    """Raise StaleCredentials if another account has the e-mail address. Locks against races."""
    saved.lock(connection)
    if owners_of(connection, address, user_id):
        raise StaleCredentials


def replace_address(connection: Connection, user_id: int, address: str) -> None:
    """Store the e-mail address, and cancel every link, with any sign-in that one has begun."""
    users.update(connection, user_id, user_email=address)
    tickets.delete_of_user(connection, user_id)
