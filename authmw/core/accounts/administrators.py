"""The control panel never removes the last administrator who can sign in.

The command line and `.users` may, since they are how a stolen account is shut out.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import FEATURE_OF, Account
from authmw.core.context import Context
from authmw.core.methods.chain import Methods
from authmw.store import saved
from authmw.store.accounts import conditions as ways_in
from authmw.store.accounts import users
from authmw.store.accounts.users import Condition
from authmw.store.engine.database import Connection

_LAST_ONE = "That would leave no active administrator who can sign in. Make someone else one first."


def is_active(context: Context, account: Account) -> bool:
    return account.may_sign_in and account.as_user(context.settings.admin_group).is_admin


def any_active(context: Context) -> bool:
    return _any(context)


def any_with_method(context: Context, methods: Methods) -> bool:
    """Tell whether one of them could get past the first step of a sign-in."""
    return _any(context, _with_method(methods))


def any_can_sign_in(context: Context, methods: Methods, *, trust_actor: bool = False) -> bool:
    return _any(context, _can_sign_in(context, methods, trust_actor))


def another_can_sign_in(
    context: Context, methods: Methods, user_id: int, *, group_goes: bool = False
) -> bool:
    founders = [users.IS_FOUNDER] if group_goes else []
    return _any(context, _can_sign_in(context, methods), users.other_than(user_id), *founders)


def require_another(
    context: Context, methods: Methods, user_id: int, *, group_goes: bool = False
) -> None:
    """Refuse to let someone step down, unless another administrator can sign in."""
    if not another_can_sign_in(context, methods, user_id, group_goes=group_goes):
        raise AccountError(_LAST_ONE)


@contextmanager
def keeping_one(context: Context, connection: Connection, methods: Methods) -> Iterator[None]:
    """Raise AccountError, which rolls the transaction back, if a block leaves none.

    Enter it with no lock held but an account's, so that all writers lock in one order.
    """
    if not context.actor.in_panel:
        yield
        return
    saved.lock(connection)  # or two who remove each other would each see the other remain
    active, able = _active(context), _can_sign_in(context, methods, trust_actor=True)
    # Where none can sign in as it is, that must not block every change to ordinary users.
    kept = active & able if users.any_exist(connection, active, able) else active
    yield
    if not users.any_exist(connection, kept):
        raise AccountError(_LAST_ONE)


def _any(context: Context, *conditions: Condition) -> bool:
    with context.database.reading() as connection:
        return users.any_exist(connection, _active(context), *conditions)


def _active(context: Context) -> Condition:
    return users.MAY_SIGN_IN & users.administering(context.settings.admin_group)


def _can_sign_in(context: Context, methods: Methods, trust_actor: bool = False) -> Condition:
    """The actor has shown that some method lets them in, perhaps one that owns no accounts."""
    first_step = _with_method(methods)
    if trust_actor:
        first_step |= ways_in.named(names.canonical(context.actor.name))
    kinds = [kind for kind, feature in FEATURE_OF.items() if feature in context.settings.features]
    return first_step & ways_in.passing_second_step(kinds)


def _with_method(methods: Methods) -> Condition:
    """An outside method is not asked whether it still knows the person."""
    working = [one for one in methods.values() if one.name != LOCAL_METHOD and not one.fault]
    by_name = ways_in.owned_by([one.name for one in working if one.links_by_name])
    by_id = ways_in.owned_by([one.name for one in working]) & ways_in.HAS_EXTERNAL_ID
    return by_name | by_id | ways_in.with_local_password(methods)
