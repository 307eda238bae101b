"""Running schema migrations. Alembic is imported only when there is one to run."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import sqlalchemy as sa

from authmw.base.errors import ConfigError, Unavailable
from authmw.base.logs import log
from authmw.store import schema
from authmw.store.engine import requirements
from authmw.store.engine.database import ALL_DAY, Connection, Database

REVISIONS = tuple(f"{number:04}" for number in range(1, 11))
VERSION_TABLE = "authmw_version"

_POSTGRESQL_LOCK = int.from_bytes(b"authmw")
_MYSQL_LOCK_SECONDS = 60
_alembic_lock = threading.Lock()  # Alembic keeps its context in module globals


def is_current(database: Database) -> bool:
    """Tell whether the schema is this release's. One from a later release is refused."""
    with database.reading() as connection:
        return _revision(connection) == REVISIONS[-1]


def upgrade(database: Database) -> bool:
    """Run the missing migrations, one worker at a time. Return whether there were any."""
    if is_current(database):
        return False
    import_module("alembic")  # slow, so not while other workers wait for the lock
    with _alembic_lock, database.allowing(ALL_DAY), database.transaction() as connection:
        return _upgrade(connection)


def create_if_missing(connection: Connection) -> None:
    """Create the schema on an application's own connection. One that exists is left as it is."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        with _alembic_lock:
            _upgrade(connection)


def _upgrade(connection: Connection) -> bool:
    from alembic import command, config

    with _migration_lock(connection):
        revision = _revision(connection)
        if revision == REVISIONS[-1]:
            return False
        if revision is None:
            requirements.require(connection)
            _require_no_data(connection)
        else:
            _drop_leftovers(connection, revision)
        setup = config.Config(attributes={"connection": connection})
        location = str(Path(__file__).with_name("migrations"))
        setup.set_main_option("script_location", location.replace("%", "%%"))
        command.upgrade(setup, "head")
        if revision is not None:
            connection.execute(schema.saved.update().values(upgraded_at=time.time()))
        if connection.dialect.name in ("mysql", "mariadb"):
            connection.exec_driver_sql("COMMIT")  # before the next worker gets the lock
    return True


def _drop_leftovers(connection: Connection, revision: str) -> None:
    """Drop the tables of later migrations, which stay when an older backup is loaded over them.

    Their rows belong to other accounts than the ones that have those ids now.
    """
    for table in reversed(_existing_tables(connection)):
        if table.info["since"] > revision:
            if rows := _count(connection, table):
                log.warning(
                    "%s was dropped and recreated. Its rows (%d) were newer than the other "
                    "tables, as after a restore of an older backup, so they could not be trusted.",
                    *(table.name, rows),
                )
            table.drop(connection)


def _require_no_data(connection: Connection) -> None:
    """Refuse rows with no schema version. They may be a site's only data, so keep them."""
    # An interrupted first migration may have left a blank user and unchanged settings.
    only = {schema.users: schema.users.c.name_key != "", schema.saved: schema.saved.c.version > 0}
    tables = _existing_tables(connection)
    if held := [one.name for one in tables if _count(connection, one, only.get(one, sa.true()))]:
        raise ConfigError(
            f"database_url: there are rows in {', '.join(held)}, but {VERSION_TABLE} is missing "
            "or empty, so their format is unknown. Restore a whole backup, with that table. To "
            "start afresh, drop all of authmw's tables."
        )


def _existing_tables(connection: Connection) -> list[sa.Table]:
    inspector = sa.inspect(connection)
    return [table for table in schema.metadata.sorted_tables if inspector.has_table(table.name)]


def _count(connection: Connection, table: sa.Table, *only: sa.ColumnElement[bool]) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(table).where(*only)) or 0


def _revision(connection: Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    query = sa.select(sa.column("version_num", sa.String)).select_from(sa.table(VERSION_TABLE))
    found = connection.scalar(query)
    if found is not None and found not in REVISIONS:
        raise ConfigError(
            f"database_url: the schema ({found}) is newer than this release of authmw knows "
            f"({REVISIONS[-1]}). Upgrade authmw, or restore a backup from before the upgrade."
        )
    return found


@contextmanager
def _migration_lock(connection: Connection) -> Iterator[None]:
    if connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_POSTGRESQL_LOCK)))
    if connection.dialect.name not in ("mysql", "mariadb"):
        yield  # SQLite's transaction is exclusive already
        return
    if not connection.scalar(sa.select(sa.func.get_lock(VERSION_TABLE, _MYSQL_LOCK_SECONDS))):
        raise Unavailable("Another process is still upgrading the schema.")
    try:
        yield
    finally:
        connection.execute(sa.select(sa.func.release_lock(VERSION_TABLE)))
