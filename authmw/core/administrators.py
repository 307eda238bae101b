"""The control panel never removes the last active administrator.

The command line and `.users` may, since they are how a stolen account is shut out.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from authmw.core.context import Context
from authmw.errors import AccountError
from authmw.model import ANONYMOUS, Account
from authmw.store import saved, users
from authmw.store.database import Connection

_LAST_ONE = "That would leave no active administrator. Make someone else one first."


def is_active(context: Context, account: Account) -> bool:
    return account.may_sign_in and account.as_user(context.settings.admin_group).is_admin


def any_active(context: Context) -> bool:
    with context.database.reading() as connection:
        return _any_active(context, connection)


def require_another(context: Context, user_id: int) -> None:
    """Refuse early, so that nobody is asked to confirm what `keeping_one` would then refuse."""
    with context.database.reading() as connection:
        if not _any_active(context, connection, besides=user_id):
            raise AccountError(_LAST_ONE)


@contextmanager
def keeping_one(context: Context, connection: Connection) -> Iterator[None]:
    """Raise AccountError, which rolls the transaction back, if a block leaves none.

    Enter it with no lock held but an account's, so that all writers lock in one order.
    """
    if not context.actor.in_panel:
        yield
        return
    saved.lock(connection)  # or two who remove each other would each see the other remain
    yield
    if not _any_active(context, connection):
        raise AccountError(_LAST_ONE)


def _any_active(context: Context, connection: Connection, besides: int = ANONYMOUS) -> bool:
    administering = users.administering(context.settings.admin_group)
    return users.any_exist(connection, users.MAY_SIGN_IN, administering, users.other_than(besides))
