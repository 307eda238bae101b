"""Queries on the counters of failed sign-in attempts, which are used for throttling."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import sqlalchemy as sa

from authmw.store import statements
from authmw.store.engine.database import Connection
from authmw.store.schema import throttle


class Tally(NamedTuple):
    failures: int
    pending: int  # attempts that are being checked now
    expires_at: float


def read(connection: Connection, buckets: Iterable[str]) -> dict[str, Tally]:
    columns = (throttle.c[name] for name in Tally._fields)
    query = sa.select(throttle.c.bucket, *columns).where(throttle.c.bucket.in_(list(buckets)))
    return {row[0]: Tally._make(row[1:]) for row in connection.execute(query)}


def lock(connection: Connection, subjects: dict[str, str]) -> dict[str, Tally]:
    """Lock the buckets, given with their subjects. A new bucket is returned as expired."""
    for bucket, subject in sorted(subjects.items()):
        zeros = Tally(0, 0, 0)._asdict()
        statements.insert_or_lock(connection, throttle, bucket=bucket, subject=subject, **zeros)
    return read(connection, subjects)


def write(connection: Connection, bucket: str, tally: Tally) -> None:
    this = throttle.c.bucket == bucket
    if tally.failures or tally.pending:
        connection.execute(throttle.update().where(this).values(tally._asdict()))
    else:
        connection.execute(throttle.delete().where(this))


def shorten(connection: Connection, bucket: str, expires_at: float, to: float) -> None:
    unchanged = (throttle.c.bucket == bucket, throttle.c.expires_at == expires_at)
    connection.execute(throttle.update().where(*unchanged).values(expires_at=to))


def most_failures(connection: Connection, subject: str, now: float) -> int:
    current = (throttle.c.subject == subject, throttle.c.expires_at > now)
    return connection.scalar(sa.select(sa.func.max(throttle.c.failures)).where(*current)) or 0


def clear(connection: Connection, subject: str, kept: Collection[str]) -> None:
    cleared = (throttle.c.subject == subject, throttle.c.bucket.not_in(kept))
    connection.execute(throttle.delete().where(*cleared))
