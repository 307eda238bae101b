"""Reading the database server's clock, and correcting timestamps written by a fast clock."""

import json
import sys
import time

import sqlalchemy as sa

from authmw.store.engine.database import Connection
from authmw.store.schema import events, keys, sessions, throttle, tickets, tokens

ISSUED_AT = "issued_at"  # in a one-time token's data
_HOUR, _DAY = 3600, 86400
# Beyond this, our own clock is more likely wrong, as after a boot without a hardware clock.
_LARGEST_ERROR = 7 * _DAY


def now(connection: Connection) -> float:
    if connection.dialect.name == "sqlite":
        return time.time()  # the file is on this machine
    is_postgresql = connection.dialect.name == "postgresql"
    clock = "extract(epoch FROM clock_timestamp())" if is_postgresql else "UNIX_TIMESTAMP()"
    return float(connection.exec_driver_sql(f"SELECT {clock}").scalar_one())


def newest(connection: Connection) -> float:
    """Return the time of the audit log's latest row, which is the cheapest sign of a fast clock."""
    return connection.scalar(sa.select(sa.func.max(events.c.time))) or 0.0


def redate(connection: Connection, after: float, until: float, to: float) -> int:
    """Move timestamps later than `after` back to `to`, with their expiries. Return the count.

    `until` is the latest time that the fast clock is known to have shown.
    """
    count = _redate_one_time_tokens(connection, after, to)
    # In the order in which a sign-out locks them. The expiry counts from the first column.
    for table, start, other, latest in (
        (sessions, "last_seen_at", "created_at", sys.float_info.max),
        (keys, "created_at", "last_seen_at", after + _LARGEST_ERROR),
        (tokens, "created_at", "last_seen_at", after + _LARGEST_ERROR),
    ):
        moved = table.c.expires_at - table.c[start] + to
        ahead = table.update().where(table.c.expires_at > after, table.c[start] <= latest)
        # The expiry first, since MySQL would work it out from the new start.
        both = ahead.where(table.c[start] > after).ordered_values(
            ("expires_at", moved), (start, to)
        )
        count += connection.execute(both).rowcount
        other_time = ahead.where(table.c[other] > after).values({other: to})
        count += connection.execute(other_time).rowcount
    # A throttle counter has no start time, but one that blocks sign-in lasts an hour at most.
    lockouts = throttle.c.expires_at.between(after + _HOUR, min(until, after + _DAY) + _HOUR)
    return count + connection.execute(throttle.delete().where(lockouts)).rowcount


def _redate_one_time_tokens(connection: Connection, after: float, to: float) -> int:
    query = sa.select(tickets.c.token_hash, tickets.c.data, tickets.c.expires_at)
    count = 0
    rows = connection.execute(query.where(tickets.c.expires_at > after)).all()
    for token_hash, text, expires_at in rows:
        data = json.loads(text)
        if (issued_at := data.get(ISSUED_AT, 0)) > after:
            change = tickets.update().where(tickets.c.token_hash == token_hash)
            text = json.dumps({**data, ISSUED_AT: to})
            connection.execute(change.values(data=text, expires_at=expires_at - issued_at + to))
            count += 1
    return count
