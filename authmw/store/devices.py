"""Queries on sessions, remember-me tokens and API tokens."""

from collections.abc import Callable, Collection, Iterable
from itertools import groupby
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

from authmw.base.records import Account, FactorKind, RememberToken, Session, Token
from authmw.store import statements
from authmw.store.accounts.users import ACCOUNT_COLUMNS, account_from, identity_key
from authmw.store.engine.database import Connection, Database
from authmw.store.schema import factors, keys, memberships, saved, sessions, tokens, users

R = TypeVar("R", Session, RememberToken, Token)

_START = len(ACCOUNT_COLUMNS)
_VERSION = sa.select(saved.c.version).scalar_subquery()


class Records(Generic[R]):
    """The queries that the three tables share."""

    def __init__(self, table: sa.Table, record: type[R]) -> None:
        self._table = table
        self._record: type[R] = record
        [self._id] = table.primary_key
        self._own = [table.c[name] for name in record._fields]
        self._joined = sa.select(*ACCOUNT_COLUMNS, *self._own).select_from(
            table.join(users).outerjoin(memberships, memberships.c.user_id == users.c.user_id)
        )

    def lookup(self, database: Database) -> Callable[[str], tuple[Account, R, int] | None]:
        """Prepare one query from a token's hash to its account, record and settings version."""
        by_token = self._table.c.token_hash == sa.bindparam("token_hash", None)
        read = database.prepare(self._joined.add_columns(_VERSION).where(by_token))
        record = self._record

        def find(token_hash: str) -> tuple[Account, R, int] | None:
            rows = read((token_hash,))
            if not rows:
                return None
            return account_from(rows), tuple.__new__(record, rows[0][_START:-1]), rows[0][-1]

        return find

    def insert(self, connection: Connection, record: R, user_id: int, token_hash: str) -> R:
        """Store a record under a new id, and return it with that id."""
        values = record._asdict()
        del values[self._id.name]
        new_id = statements.insert(
            connection, self._table, user_id=user_id, token_hash=token_hash, **values
        )
        return self._record._make((new_id, *record[1:]))

    def update(self, connection: Connection, record_id: int, **values: Any) -> None:
        connection.execute(self._table.update().where(self._id == record_id).values(values))

    def delete(self, connection: Connection, ids: Collection[int]) -> None:
        if ids:
            connection.execute(self._table.delete().where(self._id.in_(ids)))

    def of_user(self, connection: Connection, user_id: int) -> list[R]:
        query = sa.select(*self._own).where(self._table.c.user_id == user_id).order_by(self._id)
        return [self._record._make(row) for row in connection.execute(query)]

    def with_accounts(self, connection: Connection, /, **equal: object) -> list[tuple[Account, R]]:
        """Return the records whose columns have these values, oldest first."""
        conditions = [self._table.c[name] == value for name, value in equal.items()]
        return self._select(connection, conditions)

    def opened_by(
        self, connection: Connection, method: str, external_id: str | None, fragments: Iterable[str]
    ) -> list[tuple[Account, R]]:
        """Return a method's records, optionally of one user, whose data contains these texts."""
        conditions = [self._table.c.method == method]
        conditions += [self._table.c.data.contains(text, autoescape=True) for text in fragments]
        if external_id is not None:
            conditions.append(users.c.identity_key == identity_key(method, external_id))
        return self._select(connection, conditions)

    def preceding(
        self, connection: Connection, record_id: int | None, limit: int, now: float
    ) -> list[tuple[Account, R]]:
        """Return the unexpired records that are older than this one, newest first."""
        query = sa.select(self._id).where(self._table.c.expires_at > now)
        if record_id is not None:
            query = query.where(self._id < record_id)
        ids = connection.scalars(query.order_by(self._id.desc()).limit(limit)).all()
        return self._select(connection, [self._id.in_(ids)])[::-1]

    def count(
        self, connection: Connection, now: float, user_id: int | None = None, newer_than: float = 0
    ) -> int:
        """Count the unexpired records of one user, or of all."""
        conditions = [self._table.c.expires_at > now, self._table.c.created_at > newer_than]
        if user_id is not None:
            conditions.append(self._table.c.user_id == user_id)
        return connection.scalar(sa.select(sa.func.count()).where(*conditions)) or 0

    def update_of_user(self, connection: Connection, user_id: int, **values: Any) -> None:
        own = self._table.c.user_id == user_id
        connection.execute(self._table.update().where(own).values(values))

    def delete_all(self, connection: Connection) -> None:
        connection.execute(self._table.delete())

    def _select(
        self, connection: Connection, conditions: Iterable[sa.ColumnElement[bool]]
    ) -> list[tuple[Account, R]]:
        rows = connection.execute(self._joined.where(*conditions).order_by(self._id)).all()
        grouped = (list(own) for _, own in groupby(rows, key=lambda row: row[_START]))
        return [(account_from(own), self._record._make(own[0][_START:])) for own in grouped]


SESSIONS = Records(sessions, Session)
REMEMBER_TOKENS = Records(keys, RememberToken)
TOKENS = Records(tokens, Token)


def account_lookup(database: Database) -> Callable[[int], tuple[Account, bool, int] | None]:
    """Like `Records.lookup`, but by a user's id, and with whether they have a second factor."""
    is_factor = factors.c.kind != sa.literal_column(f"'{FactorKind.RECOVERY_CODE}'")
    has_factor = sa.exists().where(factors.c.user_id == users.c.user_id, is_factor)
    query = sa.select(*ACCOUNT_COLUMNS, has_factor, _VERSION).select_from(
        users.outerjoin(memberships)
    )
    read = database.prepare(query.where(users.c.user_id == sa.bindparam("user_id", None)))

    def find(user_id: int) -> tuple[Account, bool, int] | None:
        rows = read((user_id,))
        return (account_from(rows), bool(rows[0][-2]), rows[0][-1]) if rows else None

    return find


def mark_remember_token_seen(connection: Connection, key_id: int, counter: int) -> None:
    current = (keys.c.key_id == key_id, keys.c.counter == counter)
    connection.execute(keys.update().where(*current).values(counter_seen=True))


def prune(connection: Connection, now: float, limit: int) -> int:
    """Delete a batch of expired rows, and return the largest of the tables' counts."""
    unused = ~sa.exists().where(sessions.c.key_id == keys.c.key_id)
    return max(
        statements.delete_expired(sessions, connection, now, limit),
        statements.delete_expired(keys, connection, now, limit, unused),
        statements.delete_expired(tokens, connection, now, limit),
    )
