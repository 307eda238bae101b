"""Queries on submitted forms, to detect duplicates. A row with no reply is still in progress."""

from typing import NamedTuple

import sqlalchemy as sa

from authmw.store.engine.database import Connection
from authmw.store.schema import submissions

_columns = submissions.c


class Row(NamedTuple):
    sealed_reply: str | None
    expires_at: float


def insert(connection: Connection, form_hash: str, expires_at: float) -> None:
    values = {"form_hash": form_hash, "waiters": 0, "expires_at": expires_at}
    connection.execute(submissions.insert(), values)


def find(connection: Connection, form_hash: str) -> Row | None:
    query = sa.select(_columns.sealed_reply, _columns.expires_at)
    found = connection.execute(query.where(_columns.form_hash == form_hash)).first()
    return Row._make(found) if found else None


def add_waiter(connection: Connection, form_hash: str, limit: int) -> bool:
    has_room = (_columns.form_hash == form_hash, _columns.waiters < limit)
    change = submissions.update().where(*has_room).values(waiters=_columns.waiters + 1)
    return connection.execute(change).rowcount > 0


def finish(connection: Connection, form_hash: str, row: Row) -> None:
    connection.execute(submissions.update().where(_columns.form_hash == form_hash), row._asdict())


def delete(connection: Connection, /, form_hash: str, **unchanged: object) -> bool:
    """Delete the row, if the named columns still have these values."""
    conditions = (_columns[name] == value for name, value in unchanged.items())
    statement = submissions.delete().where(_columns.form_hash == form_hash, *conditions)
    return connection.execute(statement).rowcount > 0
