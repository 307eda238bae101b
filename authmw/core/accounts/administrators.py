"""Checks that stop the control panel from removing the last administrator who can sign in.

The command line and `.users` are exempt, because they are used to disable a stolen account.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account
from authmw.core.context import Context
from authmw.core.methods.chain import Methods
from authmw.store import saved
from authmw.store.accounts import conditions, users
from authmw.store.accounts.users import Condition
from authmw.store.engine.database import Connection

_LAST_ONE = (
    "That would leave no active administrator who can sign in. Make someone else an administrator "
    "first."
)


def is_active(context: Context, account: Account) -> bool:
    return account.may_sign_in and account.is_admin(context.settings.admin_group)


def any_active(context: Context) -> bool:
    return _any(context)


def any_with_method(context: Context, methods: Methods) -> bool:
    """Tell whether any administrator could pass the first step of a sign-in."""
    return _any(context, _with_method(context, methods))


def any_can_sign_in(context: Context, methods: Methods, *, trust_actor: bool = False) -> bool:
    return _any(context, _can_sign_in(context, methods, trust_actor))


def another_can_sign_in(
    context: Context, methods: Methods, user_id: int, *, group_is_deleted: bool = False
) -> bool:
    founders = [users.IS_FOUNDER] if group_is_deleted else []
    return _any(context, _can_sign_in(context, methods), users.other_than(user_id), *founders)


def require_another(
    context: Context, methods: Methods, user_id: int, *, group_is_deleted: bool = False
) -> None:
    """Raise AccountError unless an administrator other than this user can sign in."""
    if not another_can_sign_in(context, methods, user_id, group_is_deleted=group_is_deleted):
        raise AccountError(_LAST_ONE)


@contextmanager
def keeping_one_admin(context: Context, connection: Connection, methods: Methods) -> Iterator[None]:
    """Raise AccountError, and so roll back, if the block removes the last administrator.

    Enter it with no lock held but an account's, so that all writers lock in the same order.
    """
    if not context.actor.in_panel:
        yield
        return
    saved.lock(connection)  # or two administrators could remove each other at the same time
    active, able = _active(context), _can_sign_in(context, methods, trust_actor=True)
    # If no administrator can sign in anyway, changes to ordinary users must still be possible.
    kept = active & able if users.any_exist(connection, active, able) else active
    yield
    if not users.any_exist(connection, kept):
        raise AccountError(_LAST_ONE)


def _any(context: Context, *more: Condition) -> bool:
    return context.database.read(users.any_exist, _active(context), *more)


def _active(context: Context) -> Condition:
    return users.MAY_SIGN_IN & users.administering(context.settings.admin_group)


def _can_sign_in(context: Context, methods: Methods, trust_actor: bool = False) -> Condition:
    """`trust_actor` counts the current user, whose sign-in method may own no accounts."""
    first_step = _with_method(context, methods)
    if trust_actor:
        actor = conditions.named(names.canonical(context.actor.name))
        if _takes_links(context, methods):  # they may be giving up the address that lets them in
            actor &= conditions.HAS_PASSWORD | ~conditions.owned_by([LOCAL_METHOD])
        first_step |= actor
    return first_step & conditions.passing_second_step(context.factor_kinds)


def _takes_links(context: Context, methods: Methods) -> bool:
    return context.signs_in_by_link and LOCAL_METHOD in methods


def _with_method(context: Context, methods: Methods) -> Condition:
    """Match users with a working method. External ones are not asked if the user still exists."""
    working = [one for one in methods.values() if one.name != LOCAL_METHOD and not one.fault]
    by_name = conditions.owned_by([one.name for one in working if one.links_by_name])
    by_id = conditions.owned_by([one.name for one in working]) & conditions.HAS_EXTERNAL_ID
    local = conditions.with_local_password(methods)
    if _takes_links(context, methods):
        local |= conditions.owned_by([LOCAL_METHOD]) & conditions.HAS_OWN_EMAIL
    return by_name | by_id | local
