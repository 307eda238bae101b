"""SQL helpers that several tables share: insert, upsert, and deleting expired rows."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import sqlalchemy as sa

from authmw.store.engine.database import Connection


def insert_or_lock(connection: Connection, table: sa.Table, **values: Any) -> None:
    """Insert the row unless its key is there. Either way it is locked until the commit."""
    [key] = table.primary_key
    name = connection.dialect.name.replace("mariadb", "mysql")
    insert = import_module(f"sqlalchemy.dialects.{name}").insert(table).values(values)
    if name == "mysql":
        connection.execute(insert.on_duplicate_key_update({key.name: key}))
    else:
        connection.execute(insert.on_conflict_do_update(index_elements=[key], set_={key.name: key}))


def update_or_create(
    connection: Connection, table: sa.Table, changes: Mapping[str, Any], **blank: Any
) -> None:
    """Change the row whose key is in `blank`, after inserting `blank` if there is none."""
    [key] = table.primary_key
    update = table.update().where(key == blank[key.name]).values(dict(changes))
    if not connection.execute(update).rowcount:
        insert_or_lock(connection, table, **blank)
        connection.execute(update)


def insert(connection: Connection, table: sa.Table, **values: Any) -> int:
    """Insert a row and return its id."""
    key = connection.execute(table.insert(), values).inserted_primary_key
    return int(key[0])  # type: ignore[index]


def delete_expired(
    table: sa.Table, connection: Connection, now: float, limit: int, *also: sa.ColumnElement[bool]
) -> int:
    """Delete at most `limit` expired rows, and return how many there were."""
    [key] = table.primary_key
    expired = (table.c.expires_at <= now, *also)
    # In the index's order, to avoid a table scan. Rows that a request has locked are skipped.
    batch = sa.select(key).where(*expired).order_by(table.c.expires_at).limit(limit)
    locking = batch.with_for_update(skip_locked=_can_skip_locked(connection))
    found = connection.scalars(locking).all()
    if found:
        connection.execute(table.delete().where(key.in_(found), *expired))
    return len(found)


def _can_skip_locked(connection: Connection) -> bool:
    dialect = connection.dialect
    since = (10, 6) if getattr(dialect, "is_mariadb", False) else (8, 0, 1)
    return dialect.name not in ("mysql", "mariadb") or (dialect.server_version_info or ()) >= since
