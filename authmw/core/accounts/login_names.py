"""What the name on the sign-in form stands for: a username, or a local account's e-mail address."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from authmw.base import emails, names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account
from authmw.core.context import Context
from authmw.core.methods.method import Method, throttled_name
from authmw.store.accounts import users
from authmw.store.engine.database import Connection


class LoginName(NamedTuple):
    """The accounts are read before the password is checked, in case it changes meanwhile."""

    text: str  # what the method is given
    account: Account | None  # the one with that username
    rate_key: str  # the name whose rate limit the attempt counts against
    limited: Account | None  # the account with that name


def takes_email(context: Context, methods: Sequence[Method]) -> bool:
    return context.settings.login_by_email and any(one.name == LOCAL_METHOD for one in methods)


def for_methods(context: Context, methods: Sequence[Method], typed: str) -> dict[str, LoginName]:
    """Return each method's name. All but `db` get the typed one. Raises AccountError."""
    as_typed = _login_name(context, methods, typed.strip())
    found = dict.fromkeys((method.name for method in methods), as_typed)
    if not as_typed.account and "@" in names.canonical(typed) and takes_email(context, methods):
        if owner := context.database.read(_sole_owner, as_typed.text):
            found[LOCAL_METHOD] = _login_name(context, methods, owner.username)
        else:
            # All spellings share one limit, as they would if the e-mail address had an account.
            with suppress(AccountError):
                rate_key = names.canonical(emails.key(as_typed.text))
                found[LOCAL_METHOD] = as_typed._replace(rate_key=rate_key, limited=None)
        # First, since the first name's result is the one that counts for the IP address.
        found = {LOCAL_METHOD: found.pop(LOCAL_METHOD), **found}
    return found


def rate_keys(context: Context, methods: Sequence[Method], typed: str) -> set[str]:
    """Return each name whose rate limit can keep this user out. Raises AccountError."""
    found = [*for_methods(context, methods, typed).values()]
    keys = {throttled_name(methods, typed), *(one.rate_key for one in found)}
    for account in {one.account for one in found if one.account}:
        with suppress(AccountError):  # it has no e-mail address
            by_email = for_methods(context, methods, account.user_email).values()
            if any(one.account == account for one in by_email):
                keys |= {one.rate_key for one in by_email}
    return keys


def _login_name(context: Context, methods: Sequence[Method], text: str) -> LoginName:
    name_key, rate_key = names.canonical(text), throttled_name(methods, text)
    with context.database.reading() as connection:
        accounts = {key: users.by_name(connection, key) for key in {name_key, rate_key}}
    return LoginName(text, accounts[name_key], rate_key, accounts[rate_key])


def _sole_owner(connection: Connection, address: str) -> Account | None:
    """Return the local account with this e-mail address, unless any other account has it too."""
    # The second is for the spellings that share a rate limit because they do as usernames.
    for key in dict.fromkeys(map(users.email_key, (address, names.canonical(address)))):
        if found := users.with_email_key(connection, key, 2):
            account = found[0]
            is_current = users.email_key(account.user_email) == key  # SQL may have changed it
            is_local = account.method == LOCAL_METHOD
            return account if len(found) == 1 and is_current and is_local else None
    return None
