"""SQL conditions that select accounts by how they can sign in."""

from collections.abc import Collection

import sqlalchemy as sa

from authmw.base.model import LOCAL_METHOD
from authmw.base.records import FactorKind
from authmw.store.accounts.users import Condition
from authmw.store.schema import factors, users

HAS_PASSWORD = users.c.password_hash.is_not(None)
HAS_EXTERNAL_ID = users.c.external_id.is_not(None)
IS_FACTOR = factors.c.kind != FactorKind.RECOVERY_CODE
_others = users.alias("others")
HAS_OWN_EMAIL = (users.c.user_email != "") & ~sa.exists().where(
    _others.c.email_key == users.c.email_key, _others.c.user_id != users.c.user_id
)


def owned_by(methods: Collection[str]) -> Condition:
    return users.c.method.in_(list(methods))


def with_local_password(methods: Collection[str]) -> Condition:
    """Match accounts whose stored password `db` would accept, if it is among the methods."""
    external = [name for name in methods if name != LOCAL_METHOD]
    return sa.and_(HAS_PASSWORD, ~owned_by(external)) if LOCAL_METHOD in methods else sa.false()


def has_factor(kinds: Collection[str] | None = None) -> Condition:
    """Match accounts with a second factor of one of these kinds, or of any kind."""
    wanted = IS_FACTOR if kinds is None else factors.c.kind.in_(list(kinds))
    return sa.exists().where(factors.c.user_id == users.c.user_id, wanted)


def passing_second_step(kinds: Collection[str]) -> Condition:
    """Match accounts that have no second factor, or have one of these kinds."""
    return ~has_factor() | has_factor(kinds)


def named(name_key: str) -> Condition:
    return users.c.name_key == name_key
