"""Work that each of the suite's many sites would repeat, done once or done cheaply.

Servers and commands in other processes get none of this, nor do the tests of hashing and of
the store.
"""

import tempfile
from functools import cache
from pathlib import Path

import jinja2

import authmw
from authmw.passwords import hashing
from authmw.store import migrate
from authmw.store.database import Database
from authmw.web import catalogues

_PACKAGE = Path(authmw.__file__).parent
_compile, _read, _upgrade = jinja2.Environment.compile, catalogues.read, migrate.upgrade
_read_once = cache(_read)
_compiled = {}


def economise(monkeypatch):
    cheap = hashing._current().using(memory_cost=64, rounds=1)
    monkeypatch.setattr(hashing, "_current", lambda: cheap)
    monkeypatch.setattr(hashing, "MEMORY_KIB", 64)
    monkeypatch.setattr(hashing, "PASSES", 1)
    monkeypatch.setattr(jinja2.Environment, "compile", _compile_once)
    monkeypatch.setattr(catalogues, "read", _read_built_in_once)
    monkeypatch.setattr(migrate, "upgrade", _copy_or_upgrade)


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
