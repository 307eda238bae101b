"""Reading and inserting accounts in batches, for import, export and lists."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Literal, NamedTuple

import sqlalchemy as sa

from authmw.base.model import DEFAULT_GROUP_ID, USER_FOUNDER, USER_NORMAL
from authmw.base.records import Account
from authmw.store.accounts.users import ACCOUNT_COLUMNS, Condition, account_from, derived_keys
from authmw.store.bulk.staging import Entry
from authmw.store.engine.database import Connection, Database
from authmw.store.schema import events, memberships, users

BATCH = 500  # fewer than the parameters that any of the databases allows in a statement


class StoredAccount(NamedTuple):
    account: Account
    name_key: str
    password_hash: str | None
    created_at: float

    def __repr__(self) -> str:
        return f"StoredAccount({self.account.username!r})"


def has_tables(connection: Connection) -> bool:
    return sa.inspect(connection).has_table(users.name)


def by_names(connection: Connection, name_keys: Collection[str]) -> dict[str, StoredAccount]:
    return {one.name_key: one for one in _select(connection, users.c.name_key.in_(name_keys))}


def renamed(connection: Connection) -> list[StoredAccount]:
    return _select(connection, users.c.first_username.is_not(None))


def usernames_by(
    connection: Connection, column: Literal["identity_key", "source_id"], values: Collection[str]
) -> dict[str, str]:
    """Return the username that goes with each of these values, if an account has it."""
    query = sa.select(users.c[column], users.c.username).where(users.c[column].in_(values))
    return {row[0]: row.username for row in connection.execute(query)}


def everyone(database: Database) -> Iterator[StoredAccount]:
    """Yield all accounts, in the order of their ids."""
    return database.read_in_batches(after, 0, lambda stored: stored.account.user_id)


def after(connection: Connection, user_id: int) -> list[StoredAccount]:
    query = sa.select(users.c.user_id).where(users.c.user_id > user_id)
    batch = query.order_by(users.c.user_id).limit(BATCH).subquery()
    return _select(connection, users.c.user_id.in_(sa.select(batch)))


def event_times(connection: Connection, kind: str, detail_prefix: str) -> set[float]:
    query = sa.select(events.c.time, events.c.detail).where(events.c.kind == kind)
    return {row.time for row in connection.execute(query) if row.detail.startswith(detail_prefix)}


def insert(connection: Connection, entries: Sequence[Entry], now: float) -> None:
    """Create accounts and their memberships. The groups must exist."""
    last_id = connection.scalar(sa.select(sa.func.max(users.c.user_id))) or 0
    _insert_many(connection, users, [_user_values(entry, now) for entry in entries])
    by_name_key = {entry.name_key: entry.memberships for entry in entries if entry.memberships}
    if by_name_key:
        # The id is written into the statement. A prepared one would keep the plan that
        # PostgreSQL made while the table was small, and scan all of it for every batch.
        is_new = users.c.user_id > sa.literal(last_id, literal_execute=True)
        query = sa.select(users.c.user_id, users.c.name_key).where(is_new)
        rows = [
            {"user_id": user_id, "group_name": name, "source": source}
            for user_id, name_key in connection.execute(query)
            for name, source in by_name_key.get(name_key, ())
        ]
        _insert_many(connection, memberships, rows)


def _insert_many(connection: Connection, table: sa.Table, rows: list[dict[str, object]]) -> None:
    """Hand the rows straight to the driver. SQLAlchemy's work on each would double the time."""
    compiled = table.insert().compile(dialect=connection.dialect, column_keys=list(rows[0]))
    values = list(map(itemgetter(*compiled.positiontup), rows)) if compiled.positiontup else rows
    connection.exec_driver_sql(str(compiled), values)


def _user_values(entry: Entry, now: float) -> dict[str, object]:
    return {
        "username": entry.username,
        "name_key": entry.name_key,
        "user_email": entry.email,
        "display_name": entry.display_name,
        **derived_keys(entry.username, entry.email, entry.display_name),
        "user_type": USER_FOUNDER if entry.admin else USER_NORMAL,
        "active": bool(entry.active),
        "group_id": DEFAULT_GROUP_ID,
        "password_hash": entry.password_hash,
        "method": entry.method,
        "external_id": entry.external_id,
        "identity_key": entry.identity_key,
        "source_id": entry.source_id,
        "self_registered": False,
        "credentials_version": 0,
        "created_at": now,
    }


def _select(connection: Connection, condition: Condition) -> list[StoredAccount]:
    extra = [users.c[name] for name in StoredAccount._fields[1:]]
    query = sa.select(*ACCOUNT_COLUMNS, *extra).select_from(users.outerjoin(memberships))
    rows = connection.execute(query.where(condition).order_by(users.c.user_id)).all()
    per_user = (list(own) for _, own in groupby(rows, key=lambda row: row[0]))
    return [StoredAccount(account_from(own), *own[0][-len(extra) :]) for own in per_user]
