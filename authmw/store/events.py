"""Writing and pruning the audit log, and daily totals, which remain when old rows are deleted."""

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


class Totals(NamedTuple):
    successes: int = 0
    failures: int = 0


_TEXTS = ("username", "method", "address", "detail", "actor")
_WIDTHS = {name: events.c[name].type.length for name in _TEXTS}  # type: ignore[attr-defined]
_JOINERS = "\u200c\u200d"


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
    statements.update_or_create(connection, event_days, sums, day=day, **Totals()._asdict())


def days(connection: Connection, first: int, last: int) -> dict[int, Totals]:
    query = event_days.select().where(event_days.c.day.between(first, last))
    return {day: Totals(*totals) for day, *totals in connection.execute(query)}


def delete_days_before(connection: Connection, day: int) -> None:
    connection.execute(event_days.delete().where(event_days.c.day < day))
