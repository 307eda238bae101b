"""Work that each of the suite's many sites would repeat, done once or done cheaply.

Servers and commands in other processes get none of this, nor do the tests marked
`no_economies`.
"""

import os
import sys
import tempfile
from contextlib import closing
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace

import jinja2
import sqlalchemy as sa

import authmw
from authmw.app import discovery as feature_discovery
from authmw.core.loading import discovery
from authmw.i18n import catalogues
from authmw.passwords import hashing, policy
from authmw.store import migrate, schema
from authmw.store.engine.backends import SQLite
from authmw.store.engine.database import Database

_PACKAGE = Path(authmw.__file__).parent
_compile, _read, _upgrade = jinja2.Environment.compile, catalogues.read, migrate.upgrade
_read_once = cache(_read)
_guesses, _listen, _prepare = policy._guesses, SQLite.listen, Database.prepare
_parse = jinja2.Environment.parse
_compiled, _parsed, _prepared = {}, {}, {}
_FIRST_IDS = [("users", "user_id", 2), ("sessions", "session_id", 1), ("keys", "key_id", 1)]


def economise(monkeypatch):
    cheap = hashing._current().using(memory_cost=64, rounds=1)
    monkeypatch.setattr(hashing, "_current", lambda: cheap)
    monkeypatch.setattr(hashing, "MEMORY_KIB", 64)
    monkeypatch.setattr(hashing, "PASSES", 1)
    monkeypatch.setattr(jinja2.Environment, "compile", _compile_once)
    monkeypatch.setattr(jinja2.Environment, "parse", _parse_once)
    monkeypatch.setattr(catalogues, "read", _read_built_in_once)
    monkeypatch.setattr(discovery, "entry_points", _entry_points_once)
    monkeypatch.setattr(feature_discovery, "entry_points", _entry_points_once)
    monkeypatch.setattr(migrate, "upgrade", _copy_or_upgrade)
    monkeypatch.setattr(policy, "_guesses", lambda text, words: _guesses_once(text, *words))
    monkeypatch.setattr(SQLite, "listen", _listen_cheaply)
    monkeypatch.setattr(Database, "prepare", _prepare_once)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def emptied_database(server):
    """Return the URL of a database as the migrations leave it, which is one for all tests."""
    url = _migrated_on(server)
    with closing(Database(url)) as database, database.transaction() as connection:
        for table in reversed(schema.metadata.sorted_tables):
            connection.exec_driver_sql(f"DELETE FROM {table.name}")
        connection.exec_driver_sql("INSERT INTO authmw_saved_settings VALUES (1, 0, '{}', 0)")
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


class _SharedStatements:
    """Compiled SQL for all SQLite engines. Each key starts with an engine's own dialect object."""

    def __init__(self):
        self._statements = {}

    def get(self, key):
        return self._statements.get(key[1:])

    def __setitem__(self, key, statement):
        self._statements[key[1:]] = statement


_statements = _SharedStatements()


def _listen_cheaply(backend):
    backend.engine.update_execution_options(compiled_cache=_statements)
    _listen(backend)
    sa.event.listen(backend.engine, "connect", _stop_syncing)


def _prepare_once(database, statement):
    if not database.is_sqlite:
        return _prepare(database, statement)
    key = statement._generate_cache_key().key
    if key not in _prepared:
        _prepared[key] = statement.compile(database.engine)
    return _prepare(database, SimpleNamespace(compile=lambda dialect: _prepared[key]))


def _stop_syncing(connection, _record):
    connection.execute("PRAGMA synchronous = OFF")


@cache
def _guesses_once(password, *words):
    return _guesses(password, list(words))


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


def _parse_once(environment, *arguments):
    key = (environment.trim_blocks, *arguments)
    if key not in _parsed:
        _parsed[key] = _parse(environment, *arguments)
    return _parsed[key]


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
