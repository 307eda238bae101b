"""Queries on the totals of the metrics feature. They only ever go up."""

from collections.abc import Mapping
from typing import NamedTuple

from authmw.store import statements
from authmw.store.engine.database import Connection
from authmw.store.schema import counters


class Count(NamedTuple):
    total: int = 0
    updated_at: float = 0.0


def add(connection: Connection, counts: Mapping[str, Count]) -> None:
    for name, more in sorted(counts.items()):  # in one order, so that workers cannot deadlock
        values = {"total": counters.c.total + more.total, "updated_at": more.updated_at}
        statements.update_or_create(connection, counters, values, name=name, **Count()._asdict())


def read(connection: Connection) -> dict[str, Count]:
    return {name: Count(*rest) for name, *rest in connection.execute(counters.select())}
