"""Queries on second factors (TOTP, passkeys) and recovery codes."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from authmw.base.records import Factor
from authmw.store import statements
from authmw.store.engine.database import Connection
from authmw.store.schema import factors
from authmw.store.versions import KEEPS_VERSION

_ALL = sa.select(*(factors.c[name] for name in Factor._fields)).order_by(factors.c.factor_id)


def of_user(connection: Connection, user_id: int) -> list[Factor]:
    return _select(connection, _ALL.where(factors.c.user_id == user_id))


def by_lookup(connection: Connection, lookup: str) -> Factor | None:
    return next(iter(_select(connection, _ALL.where(factors.c.lookup == lookup))), None)


def any_exist(connection: Connection) -> bool:
    return bool(_select(connection, _ALL.limit(1)))


def encrypted_with_other_key(
    connection: Connection, prefix: str, after: int, limit: int
) -> list[Factor]:
    """Return the next factors whose encrypted secret does not start with `prefix`."""
    other = ~factors.c.sealed.startswith(prefix, autoescape=True)
    return _select(connection, _ALL.where(other, factors.c.factor_id > after).limit(limit))


def insert(connection: Connection, factor: Factor) -> None:
    values = factor._asdict()
    del values["factor_id"]
    statements.insert(connection, factors, **values)


def update(connection: Connection, factor_id: int, **values: Any) -> None:
    connection.execute(factors.update().where(factors.c.factor_id == factor_id).values(values))


def reencrypt(connection: Connection, factor_id: int, sealed: str) -> None:
    """The secret stays the same, so this locks no account. A batch of those could deadlock."""
    change = factors.update().where(factors.c.factor_id == factor_id).values(sealed=sealed)
    connection.execute(change, execution_options={KEEPS_VERSION: True})


def demote_passkeys(connection: Connection, user_id: int) -> None:
    """Make passkeys second factors only, until each is next used with the account's method."""
    own = factors.c.user_id == user_id
    connection.execute(factors.update().where(own).values(alone=False, session_data=None))


def advance(connection: Connection, factor_id: int, counter: int, **values: Any) -> bool:
    """Raise the counter. Of several requests with the same value, only one gets True.

    A passkey without a signature counter stays at 0.
    """
    is_behind = (factors.c.factor_id == factor_id, factors.c.counter < max(counter, 1))
    change = factors.update().where(*is_behind).values(counter=counter, **values)
    return connection.execute(change).rowcount > 0


def rewind(connection: Connection, factor_id: int, counter: int) -> None:
    """Reset the counter to 0, unless another request has changed it."""
    unchanged = (factors.c.factor_id == factor_id, factors.c.counter == counter)
    connection.execute(factors.update().where(*unchanged).values(counter=0))


def delete(connection: Connection, ids: Collection[int]) -> int:
    if not ids:
        return 0
    return connection.execute(factors.delete().where(factors.c.factor_id.in_(ids))).rowcount


def _select(connection: Connection, query: sa.Select[Any]) -> list[Factor]:
    return [Factor._make(row) for row in connection.execute(query)]
