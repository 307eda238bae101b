"""Queries on sessions, remember-me tokens and API tokens."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, Generic, NamedTuple, TypeVar

import sqlalchemy as sa

from authmw.base.records import Account, Owner, RememberToken, Session, Token
from authmw.store import statements
from authmw.store.accounts.users import ACCOUNT_COLUMNS, account_from, identity_key
from authmw.store.bulk.batches import BATCH
from authmw.store.engine.database import Connection, Database
from authmw.store.schema import keys, memberships, sessions, tokens, users
from authmw.store.versions import KEEPS_VERSION

R = TypeVar("R", Session, RememberToken, Token)

_START = len(ACCOUNT_COLUMNS)


class Live(NamedTuple):
    """The times that a record's own must be later than."""

    expires_at: float
    last_seen_at: float
    created_at: float


class Records(Generic[R]):
    """The queries that the three tables share."""

    record: type[R]

    def __init__(self, table: sa.Table, record: type[R], activity: Sequence[str]) -> None:
        """`activity` names the columns that every lookup reads, which need no new version."""
        self.table = table
        self.record = record
        self.activity = activity
        [self._id] = table.primary_key
        self._own = [table.c[name] for name in record._fields]
        self._joined = sa.select(*ACCOUNT_COLUMNS, *self._own).select_from(
            table.join(users).outerjoin(memberships, memberships.c.user_id == users.c.user_id)
        )

    def insert(self, connection: Connection, record: R, user_id: int, token_hash: str) -> R:
        """Store a record under a new id, and return it with that id."""
        values = record._asdict()
        del values[self._id.name]
        new_id = statements.insert(
            connection, self.table, user_id=user_id, token_hash=token_hash, **values
        )
        return self.record._make((new_id, *record[1:]))

    def update(self, connection: Connection, record_id: int, **values: Any) -> None:
        change = self.table.update().where(self._id == record_id).values(values)
        is_activity = values.keys() <= {*self.activity}
        connection.execute(change, execution_options={KEEPS_VERSION: is_activity})

    def delete(self, connection: Connection, ids: Collection[int]) -> None:
        if ids:
            connection.execute(self.table.delete().where(self._id.in_(ids)))

    def of_user(self, connection: Connection, user_id: int) -> list[R]:
        query = sa.select(*self._own).where(self.table.c.user_id == user_id).order_by(self._id)
        return [self.record._make(row) for row in connection.execute(query)]

    def listed(self, database: Database, user_id: int | None) -> Iterator[tuple[Owner, R]]:
        """Yield one user's records, or everyone's, oldest first."""
        # A subquery, or a planner might start from the users and sort all records for each batch.
        name = sa.select(users.c.username).where(users.c.user_id == self.table.c.user_id)
        query = sa.select(self.table.c.user_id, name.scalar_subquery(), *self._own)
        if user_id is not None:
            query = query.where(self.table.c.user_id == user_id)

        def after(connection: Connection, last: int) -> list[tuple[Owner, R]]:
            rows = connection.execute(query.where(self._id > last).order_by(self._id).limit(BATCH))
            return [(Owner._make(row[:2]), self.record._make(row[2:])) for row in rows]

        return database.read_in_batches(after, 0, lambda found: found[1][0])

    def with_accounts(self, connection: Connection, /, **equal: object) -> list[tuple[Account, R]]:
        """Return the records whose columns have these values, oldest first."""
        conditions = [self.table.c[name] == value for name, value in equal.items()]
        return self._select(connection, conditions)

    def opened_by(
        self, connection: Connection, method: str, external_id: str | None, fragments: Iterable[str]
    ) -> list[tuple[Account, R]]:
        """Return a method's records, optionally of one user, whose data contains these texts."""
        conditions = [self.table.c.method == method]
        conditions += [self.table.c.data.contains(text, autoescape=True) for text in fragments]
        if external_id is not None:
            conditions.append(users.c.identity_key == identity_key(method, external_id))
        return self._select(connection, conditions)

    def preceding(
        self, connection: Connection, record_id: int | None, limit: int, live: Live
    ) -> list[tuple[Account, R]]:
        """Return the live records that are older than this one, newest first."""
        query = sa.select(self._id).where(*self._within(live))
        if record_id is not None:
            query = query.where(self._id < record_id)
        ids = connection.scalars(query.order_by(self._id.desc()).limit(limit)).all()
        return self._select(connection, [self._id.in_(ids)])[::-1]

    def count(
        self, connection: Connection, now: float, user_id: int | None = None, newer_than: float = 0
    ) -> int:
        """Count the unexpired records of one user, or of all."""
        conditions = [self.table.c.expires_at > now, self.table.c.created_at > newer_than]
        if user_id is not None:
            conditions.append(self.table.c.user_id == user_id)
        return connection.scalar(sa.select(sa.func.count()).where(*conditions)) or 0

    def count_live(self, connection: Connection, live: Live) -> int:
        return connection.scalar(sa.select(sa.func.count()).where(*self._within(live))) or 0

    def update_of_user(self, connection: Connection, user_id: int, **values: Any) -> None:
        own = self.table.c.user_id == user_id
        connection.execute(self.table.update().where(own).values(values))

    def delete_all(self, connection: Connection) -> None:
        connection.execute(self.table.delete())

    def _within(self, live: Live) -> list[sa.ColumnElement[bool]]:
        return [self.table.c[name] > time for name, time in live._asdict().items()]

    def _select(
        self, connection: Connection, conditions: Iterable[sa.ColumnElement[bool]]
    ) -> list[tuple[Account, R]]:
        rows = connection.execute(self._joined.where(*conditions).order_by(self._id)).all()
        grouped = (list(own) for _, own in groupby(rows, key=lambda row: row[_START]))
        return [(account_from(own), self.record._make(own[0][_START:])) for own in grouped]


SESSIONS = Records(sessions, Session, ("last_seen_at", "expires_at", "cookie_returned", "data"))
REMEMBER_TOKENS = Records(keys, RememberToken, ("last_seen_at", "counter", "counter_seen"))
TOKENS = Records(tokens, Token, ("last_seen_at", "address", "user_agent"))


def mark_remember_token_seen(connection: Connection, key_id: int, counter: int) -> None:
    current = (keys.c.key_id == key_id, keys.c.counter == counter)
    change = keys.update().where(*current).values(counter_seen=True)
    connection.execute(change, execution_options={KEEPS_VERSION: True})


def prune(connection: Connection, now: float, limit: int) -> int:
    """Delete a batch of expired rows, and return the largest of the tables' counts."""
    unused = ~sa.exists().where(sessions.c.key_id == keys.c.key_id)
    return max(
        statements.delete_expired(sessions, connection, now, limit),
        statements.delete_expired(keys, connection, now, limit, unused),
        statements.delete_expired(tokens, connection, now, limit),
    )
