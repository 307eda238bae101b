"""Test writes for `authmw check` and `/health`. They leave no rows behind, or raise Unavailable.

On a database server they can leave gaps in the ids of events and sessions, but not of users.
"""

import secrets
import time
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from authmw.base.errors import Unavailable
from authmw.base.model import ANONYMOUS
from authmw.store import schema, submissions
from authmw.store.engine.database import Conflict, Connection, Database
from authmw.store.versions import KEEPS_VERSION

_LARGE_ROW_BYTES = 45_000  # too many for a page's spare room; in base64, they fit MySQL's TEXT
_ATTEMPTS = 10
_PAUSE_SECONDS = 0.1


class _RollBack(Exception):
    pass


def try_every_table(database: Database) -> None:
    """Insert, read, update and delete a row of each table, and roll all of that back."""
    tables, text = schema.metadata.sorted_tables, secrets.token_hex(8)
    try:
        with suppress(_RollBack), database.transaction() as connection:
            rows = [(table, _insert_and_update(connection, table, text)) for table in tables]
            for table, key in reversed(rows):
                connection.execute(table.delete().filter_by(**key))
            if connection.dialect.name == "postgresql":
                _try_user_ids(connection)
            raise _RollBack
    except Conflict:
        raise Unavailable(
            f"The database at {database.address} refused a new row as a duplicate. If its rows "
            "were copied from another database, its id sequences may be behind them."
        ) from None


def try_empty_write(database: Database) -> None:
    """Run an UPDATE that changes no row. It waits for another writer as long as a sign-in would."""
    nothing = (
        schema.sessions.update().where(schema.sessions.c.session_id == 0).values(last_seen_at=0)
    )
    with database.transaction() as connection:
        connection.execute(nothing, execution_options={KEEPS_VERSION: True})


def try_background_write(database: Database) -> None:
    """Commit a large row the way that the audit log, last-seen times and cleanup write.

    Those writes do not wait for locks, so on a busy site one failure proves nothing.
    """
    for _ in range(_ATTEMPTS - 1):
        with suppress(Unavailable):
            return _commit_and_delete(database)
        time.sleep(_PAUSE_SECONDS)
    return _commit_and_delete(database)


def _commit_and_delete(database: Database) -> None:
    key = secrets.token_hex(32)
    # It has expired already, so that cleanup deletes it if we are stopped halfway.
    row = submissions.Row(secrets.token_urlsafe(_LARGE_ROW_BYTES), expires_at=0)
    with database.transaction(patient=False) as connection:
        submissions.insert(connection, key, row.expires_at)
        submissions.finish(connection, key, row)
    database.write(submissions.delete, key)


def _insert_and_update(connection: Connection, table: sa.Table, text: str) -> dict[str, Any]:
    """Return the new row's key."""
    generated = table.autoincrement_column
    # No account has the anonymous user's id, so this test uses up no real user id.
    values = {
        column.name: ANONYMOUS if column.name == "user_id" else _placeholder(column, text)
        for column in table.c
        if not column.nullable and (column is not generated or table is schema.users)
    }
    inserted = connection.execute(table.insert(), values).inserted_primary_key
    key = dict(zip(table.primary_key.columns.keys(), inserted or (), strict=True))
    connection.execute(table.select().filter_by(**key)).one()
    connection.execute(table.update().filter_by(**key).values(values))
    return key


def _try_user_ids(connection: Connection) -> None:
    """Look at the sequence, since PostgreSQL does not give back an id that was drawn from it."""
    from sqlalchemy.dialects.postgresql import REGCLASS  # slow, and every command loads this module

    sequence = sa.func.pg_get_serial_sequence(schema.users.name, "user_id")
    last_drawn = sa.func.pg_sequence_last_value(sa.cast(sequence, REGCLASS))
    highest = sa.func.max(schema.users.c.user_id)
    if not connection.scalar(sa.select(sa.func.has_sequence_privilege(sequence, "USAGE"))):
        raise Unavailable("No user can be added: permission denied for the sequence of user ids.")
    if connection.scalar(sa.select(highest > sa.func.coalesce(last_drawn, 0))):
        raise Conflict


def _placeholder(column: sa.ColumnElement[Any], text: str) -> object:
    return {str: text, bool: False}.get(column.type.python_type, -1)
