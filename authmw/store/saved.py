"""The settings that an administrator saved, and their version."""

import json
from collections.abc import Mapping

import sqlalchemy as sa

from authmw.store.database import Connection
from authmw.store.schema import saved

VERSION = sa.select(saved.c.version)


def read(connection: Connection) -> tuple[int, dict[str, str]]:
    version, document = connection.execute(sa.select(saved.c.version, saved.c.document)).one()
    return version, json.loads(document)


def lock(connection: Connection) -> tuple[int, dict[str, str]]:
    """Read it under the lock that orders administrators' changes."""
    connection.execute(VERSION.with_for_update())
    return read(connection)


def write(connection: Connection, values: Mapping[str, str]) -> None:
    document = json.dumps(dict(values))
    connection.execute(saved.update().values(version=saved.c.version + 1, document=document))
