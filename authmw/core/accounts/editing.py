"""Changing an account's username, e-mail address and display name."""

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account
from authmw.core.accounts.accounts import reserve_name
from authmw.core.accounts.addresses import replace_address
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.sessions.transaction import AccountTransaction
from authmw.store.accounts import users

_OWNED_ELSEWHERE = {
    "username": "The username of {name!r} comes from {method}. Change it there.",
    "user_email": "The e-mail address of {name!r} comes from {method}. Change it there.",
    "display_name": "The display name of {name!r} comes from {method}. Change it there.",
}


def checked_values(
    username: str | None, email: str | None, display_name: str | None
) -> dict[str, str]:
    """Return the fields that are given, by column and as they are stored. Raises AccountError."""
    values = {}
    if username is not None:
        values["username"] = names.new_username(username)
    if email is not None:
        values["user_email"] = names.email_address(email)
    if display_name is not None:
        values["display_name"] = names.display_name(display_name)
    return values


def store(transaction: AccountTransaction, values: dict[str, str]) -> Account:
    """Return the changed account. A taken username raises Conflict as the transaction ends."""
    before, connection = transaction.account, transaction.connection
    if values and before.method != LOCAL_METHOD:
        message = _OWNED_ELSEWHERE[next(iter(values))]
        raise AccountError(message, name=before.username, method=before.method)
    after = before._replace(**values)  # type: ignore[arg-type]
    if after.username != before.username:
        name_key = names.canonical(after.username)
        renamed = {
            "username": after.username,
            "first_username": before.first_username or before.username,
        }
        users.update(connection, before.user_id, name_key=name_key, **renamed)
        if name_key != names.canonical(before.username):
            reserve_name(connection, before)
    if after.user_email != before.user_email:
        replace_address(connection, before.user_id, after.user_email)
    if after.display_name != before.display_name:
        users.update(connection, before.user_id, display_name=after.display_name)
    return after


def report_names(context: Context, before: Account, after: Account) -> None:
    if after.username != before.username:
        context.report(EventKind.USER_RENAMED, after, detail=before.username)
    if after.display_name != before.display_name:
        context.report(EventKind.DISPLAY_NAME_CHANGED, after, detail=after.display_name)
