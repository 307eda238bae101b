"""Bringing the schema up to date. Alembic is imported only when there is work for it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import sqlalchemy as sa

from authmw.errors import ConfigError, Unavailable
from authmw.store.database import ALL_DAY, Connection, Database

REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006")
VERSION_TABLE = "authmw_version"

_POSTGRESQL_LOCK = int.from_bytes(b"authmw")
_MYSQL_LOCK_SECONDS = 60
_alembic_lock = threading.Lock()  # Alembic keeps its context in module globals


def is_current(database: Database) -> bool:
    """Tell whether the schema is this release's. One from a later release is refused."""
    with database.reading() as connection:
        return _is_current(connection)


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

    with _exclusively(connection):
        if _is_current(connection):
            return False
        setup = config.Config(attributes={"connection": connection})
        location = str(Path(__file__).with_name("migrations"))
        setup.set_main_option("script_location", location.replace("%", "%%"))
        command.upgrade(setup, "head")
        if connection.dialect.name in ("mysql", "mariadb"):
            connection.exec_driver_sql("COMMIT")  # before the next worker is let in
    return True


def _is_current(connection: Connection) -> bool:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return False
    found = connection.scalar(
        sa.select(sa.column("version_num")).select_from(sa.table(VERSION_TABLE))
    )
    if found is not None and found not in REVISIONS:
        raise ConfigError(
            f"database_url: the schema ({found}) is newer than this release of authmw knows "
            f"({REVISIONS[-1]}). Upgrade authmw."
        )
    return bool(found == REVISIONS[-1])


@contextmanager
def _exclusively(connection: Connection) -> Iterator[None]:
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
