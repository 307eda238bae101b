"""Queries on the audit log, and on daily totals, which remain when old rows are deleted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from authmw.store import statements
from authmw.store.engine.database import Connection
from authmw.store.schema import event_days, events


class Row(NamedTuple):
    event_id: int
    time: float
    kind: str
    username: str
    method: str
    address: str
    detail: str
    actor: str
    occurrences: int


class Position(NamedTuple):
    """A position in the log. An id is not enough, since aggregated events are written late."""

    time: float
    event_id: int


class Match(NamedTuple):
    """Search filters that must all match. An empty one is ignored."""

    kind: str = ""
    name_key: str = ""  # of the account concerned, or of the actor
    address: str = ""
    method: str = ""
    start: float | None = None
    end: float | None = None  # exclusive


class Totals(NamedTuple):
    successes: int = 0
    failures: int = 0


_TEXTS = ("username", "method", "address", "detail", "actor")
_WIDTHS = {name: events.c[name].type.length for name in _TEXTS}  # type: ignore[attr-defined]
_JOINERS = "\u200c\u200d"
_NEWEST_FIRST = (events.c.time.desc(), events.c.event_id.desc())
_ROWS = sa.select(*(events.c[name] for name in Row._fields)).order_by(*_NEWEST_FIRST)


def insert(connection: Connection, rows: Sequence[tuple[Row, int | None, str, str]]) -> None:
    """Add rows, each with its user's id and the canonical forms of its username and actor."""
    connection.execute(events.insert(), [_values(*one) for one in rows])


def _values(row: Row, user_id: int | None, name_key: str, actor_key: str) -> dict[str, Any]:
    return {
        **{name: _storable(getattr(row, name), width) for name, width in _WIDTHS.items()},
        "time": row.time,
        "kind": row.kind,
        "occurrences": row.occurrences,
        "user_id": user_id,
        "name_key": name_key,
        "actor_key": actor_key,
    }


def _storable(text: str, width: int) -> str:
    """Return one printable line that fits. Drivers raise for NUL and lone surrogates."""
    shown = "".join(
        char if char.isprintable() or char in _JOINERS else ascii(char)[1:-1]
        for char in text[: width + 1]
    )
    return shown if len(shown) <= width else shown[: width - 1] + "…"


def search(connection: Connection, match: Match, before: Position | None, limit: int) -> list[Row]:
    """Return the newest rows that match."""
    query, has_index = _ROWS.limit(limit), bool(match.name_key)
    for name in ("address", "kind", "method"):
        if value := getattr(match, name):
            # Only the narrowest condition may use its index, as SQLite would pick any of them.
            column = events.c[name].concat("") if has_index else events.c[name]
            query, has_index = query.where(column == value), True
    if match.start is not None:
        query = query.where(events.c.time >= match.start)
    if match.end is not None and (before is None or match.end <= before.time):
        query = query.where(events.c.time < match.end)
    elif before:
        # Only the nearer of the two upper bounds, since SQLite starts its scan from just one.
        earlier = (events.c.time < before.time) | (events.c.event_id < before.event_id)
        query = query.where(events.c.time <= before.time, earlier)
    if not match.name_key:
        return [Row._make(row) for row in connection.execute(query).all()]
    columns = (events.c.name_key, events.c.actor_key)
    return _newest(connection, [query.where(one == match.name_key) for one in columns], limit)


def of_user(
    connection: Connection, user_id: int, kinds: Sequence[str], limit: int, *, except_method: str
) -> list[Row]:
    query = _ROWS.where(events.c.user_id == user_id, events.c.method != except_method).limit(limit)
    return _newest(connection, [query.where(events.c.kind == kind) for kind in kinds], limit)


def _newest(connection: Connection, queries: Sequence[sa.Select[Any]], limit: int) -> list[Row]:
    """Merge queries that each follow an index. With an OR, every match would be sorted."""
    found = {Row._make(row) for query in queries for row in connection.execute(query).all()}
    return sorted(found, key=lambda row: (row.time, row.event_id), reverse=True)[:limit]


def older_than(connection: Connection, time: float, limit: int) -> Sequence[int]:
    query = sa.select(events.c.event_id).where(events.c.time < time).order_by(events.c.time)
    return connection.scalars(query.limit(limit)).all()


def beyond(connection: Connection, kind: str, kept: int, limit: int) -> Sequence[int]:
    """Return the oldest ids of a kind that are not among its newest `kept`."""
    of_kind = events.c.kind == kind
    total = connection.scalar(sa.select(sa.func.count()).where(of_kind)) or 0
    if total <= kept:
        return []
    query = sa.select(events.c.event_id).where(of_kind).order_by(events.c.time, events.c.event_id)
    return connection.scalars(query.limit(min(limit, total - kept))).all()


def delete(connection: Connection, event_ids: Sequence[int]) -> None:
    connection.execute(events.delete().where(events.c.event_id.in_(event_ids)))


def add_to_day(connection: Connection, day: int, more: Totals) -> None:
    sums = {name: event_days.c[name] + number for name, number in more._asdict().items()}
    update = event_days.update().where(event_days.c.day == day).values(sums)
    if not connection.execute(update).rowcount:
        statements.insert_or_lock(connection, event_days, day=day, **Totals()._asdict())
        connection.execute(update)


def days(connection: Connection, first: int, last: int) -> dict[int, Totals]:
    query = event_days.select().where(event_days.c.day.between(first, last))
    return {day: Totals(*totals) for day, *totals in connection.execute(query)}


def delete_days_before(connection: Connection, day: int) -> None:
    connection.execute(event_days.delete().where(event_days.c.day < day))
