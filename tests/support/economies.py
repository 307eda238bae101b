"""Work that each of the suite's many sites would repeat, done once or done cheaply.

Servers and commands in other processes get none of this, nor do the tests marked
`no_economies`.
"""

import sys
import tempfile
from contextlib import closing
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

import jinja2

import authmw
from authmw.passwords import hashing
from authmw.plugins import discovery
from authmw.store import migrate, schema
from authmw.store.database import Database
from authmw.web import catalogues

_PACKAGE = Path(authmw.__file__).parent
_compile, _read, _upgrade = jinja2.Environment.compile, catalogues.read, migrate.upgrade
_read_once = cache(_read)
_compiled = {}
_FIRST_IDS = [("users", "user_id", 2), ("sessions", "session_id", 1), ("keys", "key_id", 1)]


def economise(monkeypatch):
    cheap = hashing._current().using(memory_cost=64, rounds=1)
    monkeypatch.setattr(hashing, "_current", lambda: cheap)
    monkeypatch.setattr(hashing, "MEMORY_KIB", 64)
    monkeypatch.setattr(hashing, "PASSES", 1)
    monkeypatch.setattr(jinja2.Environment, "compile", _compile_once)
    monkeypatch.setattr(catalogues, "read", _read_built_in_once)
    monkeypatch.setattr(discovery, "entry_points", _entry_points_once)
    monkeypatch.setattr(migrate, "upgrade", _copy_or_upgrade)


def emptied_database(server):
    """Return the URL of a database as the migrations leave it, which is one for all tests."""
    url = _migrated_on(server)
    with closing(Database(url)) as database, database.transaction() as connection:
        for table in reversed(schema.metadata.sorted_tables):
            connection.exec_driver_sql(f"DELETE FROM {table.name}")
        connection.exec_driver_sql("INSERT INTO authmw_saved_settings VALUES (1, 0, '{}')")
        for table, key, first in _FIRST_IDS:
            connection.exec_driver_sql(
                f"ALTER SEQUENCE authmw_{table}_{key}_seq RESTART {first}"
                if url.startswith("postgresql")
                else f"ALTER TABLE authmw_{table} AUTO_INCREMENT = {first}"
            )
    return url


@cache
def _migrated_on(server):
    with closing(Database(url := server.new_database())) as database:
        _upgrade(database)
    return url


def _entry_points_once(group):
    return _entry_points_on(tuple(sys.path), group)


@cache
def _entry_points_on(path, group):
    return entry_points(group=group)


def _compile_once(environment, *arguments):
    key = (environment.autoescape, environment.trim_blocks, *arguments)
    if key not in _compiled:
        _compiled[key] = _compile(environment, *arguments)
    return _compiled[key]


def _read_built_in_once(file, language):
    return (_read_once if file.is_relative_to(_PACKAGE) else _read)(file, language)


def _copy_or_upgrade(database):
    if not (database.file and database.file.is_file() and database.file.stat().st_size == 0):
        return _upgrade(database)
    database.file.write_bytes(_migrated())
    return True


@cache
def _migrated():
    with tempfile.TemporaryDirectory(prefix="authmw-") as folder:
        database = Database(f"sqlite:///{folder}/auth.db")
        _upgrade(database)
        database.close()
        return database.file.read_bytes()
