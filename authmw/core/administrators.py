"""The control panel never removes the last active administrator.

The command line and `.users` may, since they are how a stolen account is shut out.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from authmw.core.context import Context
from authmw.errors import AccountError
from authmw.model import LOCAL_METHOD
from authmw.records import Account
from authmw.store import saved, users
from authmw.store.database import Connection

_LAST_ONE = "That would leave no active administrator who can sign in. Make someone else one first."


def is_active(context: Context, account: Account) -> bool:
    return account.may_sign_in and account.as_user(context.settings.admin_group).is_admin


def any_active(context: Context) -> bool:
    with context.database.reading() as connection:
        return _any_active(context, connection)


def require_another(
    context: Context, methods: Collection[str], user_id: int, *, group_goes: bool = False
) -> None:
    """Refuse to let someone step down, unless another administrator has a way to sign in.

    Whoever removes somebody else has shown that they have one themselves.
    """
    outside = [name for name in methods if name != LOCAL_METHOD]
    conditions = (
        users.IS_FOUNDER if group_goes else users.administering(context.settings.admin_group),
        users.with_way_in(outside, by_password=LOCAL_METHOD in methods),
        users.other_than(user_id),
    )
    with context.database.reading() as connection:
        if not users.any_exist(connection, users.MAY_SIGN_IN, *conditions):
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


def _any_active(context: Context, connection: Connection) -> bool:
    administering = users.administering(context.settings.admin_group)
    return users.any_exist(connection, users.MAY_SIGN_IN, administering)
