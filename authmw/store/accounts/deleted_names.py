"""Reserved usernames of deleted users. An application may still hold their data and rights."""

import sqlalchemy as sa

from authmw.base.signing import digest
from authmw.store.engine.database import Connection
from authmw.store.schema import deleted_names
from authmw.store.statements import insert_or_lock


def add(connection: Connection, name_key: str, identity_key: str | None) -> None:
    insert_or_lock(connection, deleted_names, name_hash=digest(name_key))
    this = deleted_names.c.name_hash == digest(name_key)
    connection.execute(deleted_names.update().where(this).values(identity_key=identity_key))


def is_reserved(connection: Connection, name_key: str, identity_key: str | None = None) -> bool:
    """Tell whether a deleted user had the name, and had an identity other than this one.

    Call this after inserting the new account. That insert waits for a deletion that is under way.
    """
    query = sa.select(deleted_names.c.identity_key)
    row = connection.execute(query.where(deleted_names.c.name_hash == digest(name_key))).first()
    return row is not None and (identity_key is None or row.identity_key != identity_key)
