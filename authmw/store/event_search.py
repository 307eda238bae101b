"""Searching the audit log, newest first, through the index that has the fewest rows to read.

Every statement names its index and starts at a position in it. A planner's statistics do not say
how common a value is in one period, so left to itself it may scan or sort most of the log.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import sqlalchemy as sa

from authmw.store.engine.database import Connection
from authmw.store.events import Row
from authmw.store.schema import events

WINDOW = 2000  # entries of an index that are read before the filters are compared again

# Values for the first columns of an index, in its order. The index is named after the first.
_Prefix: TypeAlias = Mapping[str, object]
_Filter: TypeAlias = Sequence[_Prefix]  # a row must have one of them
_Condition: TypeAlias = sa.ColumnElement[bool]

# Not bound to the table, since SQLAlchemy cannot write SQLite's INDEXED BY.
_COLUMNS = {column.name: sa.column(column.name, column.type) for column in events.c}
_HINTS = {"sqlite": "INDEXED BY {}", "mysql": "FORCE INDEX ({})", "mariadb": "FORCE INDEX ({})"}
# Without a sort, only one index gives the order. The other two only delay so short a statement.
_POSTGRESQL_BEGIN = (
    "BEGIN; SET LOCAL enable_sort = off;"
    " SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0"
)


class Position(NamedTuple):
    """A position in the log. An id is not enough, since aggregated events are written late."""

    time: float
    event_id: int = 0  # 0 comes before every row of that time

    @classmethod
    def of(cls, row: Row) -> "Position":
        return cls(row.time, row.event_id)


class Match(NamedTuple):
    """Search filters that must all match. An empty one is ignored."""

    kind: str = ""
    name_key: str = ""  # of the account concerned, or of the actor
    address: str = ""
    method: str = ""
    start: float | None = None
    end: float | None = None  # exclusive


_NEWEST = Position(math.inf)


def search(connection: Connection, match: Match, before: Position | None, limit: int) -> list[Row]:
    """Return the newest rows that match."""
    filters = _filters(match)
    start = -math.inf if match.start is None else match.start
    before = min(before or _NEWEST, _NEWEST if match.end is None else Position(match.end))
    found: list[Row] = []
    with _following_indexes(connection):
        while len(found) < limit and before > Position(start):
            rarest, oldest = _rarest(connection, filters, start, before)
            others = [_condition(one) for one in filters if one is not rarest]
            found += _read(connection, rarest, oldest, before, limit - len(found), others)
            before = Position(oldest)
    return found


def of_user(
    connection: Connection, user_id: int, kinds: Sequence[str], limit: int, *, except_method: str
) -> list[Row]:
    prefixes = [{"user_id": user_id, "kind": kind} for kind in kinds]
    others = [_COLUMNS["method"] != except_method]
    with _following_indexes(connection):
        return _read(connection, prefixes, -math.inf, _NEWEST, limit, others)


def _filters(match: Match) -> list[_Filter]:
    """Return the filters that were given, with the one that is most often rare first."""
    given = [
        (match.name_key, ("name_key", "actor_key")),
        (match.address, ("address",)),
        (match.method, ("method",)),
        (match.kind, ("kind",)),
    ]
    return [[{name: value} for name in names] for value, names in given if value] or [[{}]]


def _condition(prefixes: _Filter) -> _Condition:
    return sa.or_(*(sa.and_(*_equal(prefix)) for prefix in prefixes))


def _equal(prefix: _Prefix) -> list[_Condition]:
    return [_COLUMNS[name] == value for name, value in prefix.items()]


def _rarest(
    connection: Connection, filters: Sequence[_Filter], start: float, before: Position
) -> tuple[_Filter, float]:
    """Return the filter whose next WINDOW entries go back furthest, and the time they reach."""
    if len(filters) == 1:
        return filters[0], start
    # Rows of the position's own time may still be to come.
    end = math.nextafter(before.time, math.inf) if before.event_id else before.time
    period = _period(start, end)
    reached = []
    for prefixes in filters:
        scans = (_scan(connection, prefix, ["time"]).where(*period) for prefix in prefixes)
        times = [connection.scalar(scan.offset(WINDOW).limit(1)) for scan in scans]
        reached.append(max(start if time is None else time for time in times))
        if reached[-1] == start:
            break
    return filters[reached.index(min(reached))], min(reached)


def _read(
    connection: Connection,
    prefixes: _Filter,
    start: float,
    before: Position,
    limit: int,
    others: Sequence[_Condition],
) -> list[Row]:
    """Merge scans that each follow an index. With an OR, every match would be sorted."""

    def rows(prefix: _Prefix, *bounds: _Condition) -> list[Row]:
        scan = _scan(connection, prefix, Row._fields).where(*bounds, *others)
        query = scan.order_by(_COLUMNS["event_id"].desc()).limit(limit)
        return [Row._make(row) for row in connection.execute(query).all()]

    found: set[Row] = set()
    for prefix in prefixes:
        tied = []
        if before.event_id:  # a statement of its own, or SQLite would not search the index by id
            tied = rows({**prefix, "time": before.time}, _COLUMNS["event_id"] < before.event_id)
        older = rows(prefix, *_period(start, before.time)) if len(tied) < limit else []
        found.update(tied, older)
    return sorted(found, key=Position.of, reverse=True)[:limit]


def _period(start: float, end: float) -> list[_Condition]:
    bounds = ((start, _COLUMNS["time"] >= start), (end, _COLUMNS["time"] < end))
    return [condition for time, condition in bounds if math.isfinite(time)]


def _scan(connection: Connection, prefix: _Prefix, columns: Sequence[str]) -> sa.Select[Any]:
    """Select the rows that have a prefix, newest first, in a way that only its index can serve."""
    first, conditions, order = next(iter(prefix), "time"), _equal(prefix), ["time"]
    hint = _HINTS.get(connection.dialect.name, "").format(f"ix_{events.name}_{first}")
    if prefix and not hint:
        # PostgreSQL has no hints, so ask for an order that no other index has. It would ignore a
        # column that is compared with one value. MariaDB would answer this order with a sort.
        conditions[0] = _COLUMNS[first].in_([prefix[first]] * 2)
        order = list(dict.fromkeys([first, "time"]))
    query = sa.select(*(_COLUMNS[name] for name in columns)).where(*conditions)
    query = query.select_from(sa.text(f"{events.name} {hint}"))
    return query.order_by(*(_COLUMNS[name].desc() for name in order))


@contextmanager
def _following_indexes(connection: Connection) -> Iterator[None]:
    if connection.dialect.name != "postgresql":
        yield
        return
    try:
        # SET LOCAL, since a pooler gives the server connection to another client afterwards.
        connection.exec_driver_sql(_POSTGRESQL_BEGIN)
        yield
    finally:
        if not connection.invalidated:
            connection.exec_driver_sql("COMMIT")  # after an error, this rolls back
