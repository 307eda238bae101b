"""Queries on the settings that an administrator saved, and on their version number."""

import json
from collections.abc import Mapping

import sqlalchemy as sa

from authmw.base.errors import Unavailable
from authmw.store.engine.database import Connection
from authmw.store.schema import saved

VERSION = sa.select(saved.c.version)


class Corrupt(Unavailable):
    """Unreadable settings. Treating them as empty would re-enable `db` and old local passwords."""


def read(connection: Connection) -> tuple[int, dict[str, str]]:
    version, document = connection.execute(sa.select(saved.c.version, saved.c.document)).one()
    try:
        values = json.loads(document)
    except (TypeError, ValueError, RecursionError):
        values = None
    if not isinstance(values, dict) or not all(isinstance(one, str) for one in values.values()):
        raise Corrupt("The saved settings cannot be read. To remove them, run: authmw method reset")
    return version, values


def lock(connection: Connection) -> tuple[int, dict[str, str]]:
    """Read the settings under the lock that orders administrators' changes."""
    connection.execute(VERSION.with_for_update())
    return read(connection)


def write(connection: Connection, values: Mapping[str, str]) -> None:
    document = json.dumps(dict(values))
    connection.execute(saved.update().values(version=saved.c.version + 1, document=document))


def rewrite(connection: Connection, values: Mapping[str, str]) -> None:
    """Store equivalent settings under the same version, so that no worker reloads."""
    connection.execute(saved.update().values(document=json.dumps(dict(values))))
