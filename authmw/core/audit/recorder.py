"""Writing events to the audit log, without ever failing or delaying the action that is logged.

A flood of similar events is aggregated in memory, so that it writes only a few rows.
"""

import atexit
import dataclasses
import math
import os
import threading
import time
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from authmw.base import names
from authmw.base.errors import AccountError, AuthError
from authmw.base.logs import UNLIMITED, log
from authmw.base.model import TOKEN
from authmw.core.context import Context
from authmw.core.events import Event, EventKind, day_of
from authmw.store import events
from authmw.store.engine.database import Connection

MAX_GROUPS = 2000
MAX_SUMMARIES = 200
MAX_SUMMARIES_IN_GROUP = 20

_ANY_ADDRESS = None


class RowLimit(NamedTuple):
    """How many events of a group get a row of their own in a period."""

    seconds: int  # divides a day, so that no summary spans midnight
    per_address: int
    overall: int


class CountedEvent(NamedTuple):
    event: Event
    occurrences: int = 1


class EventAggregator:
    """Not thread-safe: the caller must hold a lock."""

    def __init__(self, limit: RowLimit) -> None:
        self._limit = limit
        self._period = 0.0
        self._written: dict[Hashable, Counter[str]] = {}
        self._summaries: dict[Hashable, dict[str | None, CountedEvent]] = {}

    def gets_own_row(self, group: Hashable, event: Event) -> bool:
        """Tell whether the event gets a row. If not, it has been added to a summary."""
        written, limit = self._written.setdefault(group, Counter()), self._limit
        if written[event.address] < limit.per_address and written.total() < limit.overall:
            written[event.address] += 1
            return True
        summaries = self._summaries.setdefault(group, {})
        has_room = event.address in summaries or len(summaries) < MAX_SUMMARIES_IN_GROUP
        key = event.address if has_room else _ANY_ADDRESS
        summaries[key] = _merged(summaries[key], event) if key in summaries else CountedEvent(event)
        return False

    def due(self, now: float) -> list[CountedEvent]:
        """If the period is over or memory is full, reset the counts and return the summaries."""
        period = now // self._limit.seconds
        buffered = sum(map(len, self._summaries.values()))
        if period == self._period and len(self._written) < MAX_GROUPS and buffered < MAX_SUMMARIES:
            return []
        self._period, self._written = period, {}
        return self.take()

    def take(self) -> list[CountedEvent]:
        """Remove and return the summaries so far, without resetting the counts."""
        taken, self._summaries = self._summaries, {}
        return [summary for group in taken.values() for summary in group.values()]


def _merged(summary: CountedEvent, event: Event) -> CountedEvent:
    """Add an event to a summary, which keeps the first time and the fields that all share."""
    first = summary.event
    fields = ("username", "method", "address", "detail", "actor")
    names = (name for name in fields if getattr(first, name) != getattr(event, name))
    differing: dict[str, Any] = dict.fromkeys(names, "")
    if first.user_id != event.user_id:
        differing["user_id"] = None
    return CountedEvent(dataclasses.replace(first, **differing), summary.occurrences + 1)


FAILURES = RowLimit(seconds=60, per_address=10, overall=60)
REPEATS = RowLimit(seconds=600, per_address=10, overall=30)  # for each user and kind
MAX_WAITING = 1000
PAUSE_SECONDS = 10.0
FINISH_SECONDS = 3.0  # no new try starts after that, and the database limits each
_FINISH_POLL_SECONDS = 0.1

_REPEATED = (
    EventKind.SIGNED_IN,
    EventKind.SIGNED_OUT,
    EventKind.SESSION_ENDED,
    EventKind.KEY_REUSED,
    EventKind.ACCESS_REFUSED,
    EventKind.FACTOR_ASKED,
    EventKind.FACTOR_FAILED,
)


class _Buffer:
    """The audit rows and aggregated events that one process has not written yet."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        self.lock = threading.Lock()
        self.failures = EventAggregator(FAILURES)
        self.repeats = EventAggregator(REPEATS)
        self.waiting: list[CountedEvent] = []
        self.failed_at = -math.inf

    def accepts(self, event: Event) -> bool:
        if event.kind is EventKind.SIGN_IN_FAILED:
            # Counted apart, so that a script with a bad API token cannot hide failed sign-ins.
            return self.failures.gets_own_row(event.method == TOKEN, event)
        if event.kind in _REPEATED:
            return self.repeats.gets_own_row((event.kind, event.username), event)
        return True

    def add(self, rows: Sequence[CountedEvent]) -> None:
        """Queue rows. If there are too many, failed sign-ins are discarded first."""
        self.waiting += rows
        if len(self.waiting) > MAX_WAITING:
            log.error("The audit log has lost %d rows.", len(self.waiting) - MAX_WAITING)
            self.waiting.sort(key=lambda row: row.event.kind is EventKind.SIGN_IN_FAILED)
            del self.waiting[MAX_WAITING:]

    def take(self) -> list[CountedEvent]:
        with self.lock:
            rows, self.waiting = self.waiting, []
        return rows


class Recorder:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        self._buffer = _Buffer()
        self._finishes_at_exit = False
        self._is_exiting = False

    def record(self, event: Event) -> bool:
        """Return whether anything was written."""
        buffer = self._own_buffer()
        with buffer.lock:
            rows = [*buffer.failures.due(event.time), *buffer.repeats.due(event.time)]
            if is_accepted := buffer.accepts(event):
                rows.append(CountedEvent(event))
            buffer.add(rows)
        # Pause after a failure: a database server takes seconds to time out, but SQLite does not.
        paused = not self._database.is_sqlite and abs(event.time - buffer.failed_at) < PAUSE_SECONDS
        is_written = bool(rows) and not paused and self._try_to_write(buffer)
        if self._is_exiting:  # an e-mail that was sent after the exit handler had run
            self.finish(seconds=0)
        elif not (is_written and is_accepted):
            self._finish_at_exit()
        return is_written

    def flush(self) -> None:
        """Write the queued rows and aggregated events, if the database is available at once."""
        if not self._try_to_write(buffer := self._with_summaries()) and buffer.waiting:
            self._finish_at_exit()

    def finish(self, seconds: float | None = None) -> None:
        """Write all buffered rows, with a bounded wait. Those that cannot be written are logged."""
        buffer = self._with_summaries()
        deadline = time.monotonic() + (FINISH_SECONDS if seconds is None else seconds)
        try:
            while buffer.waiting and not self._database.is_missing:
                with suppress(AuthError):
                    self._write(buffer)
                if not buffer.waiting or time.monotonic() >= deadline:
                    break
                time.sleep(_FINISH_POLL_SECONDS)
        finally:
            for event, count in buffer.take():
                when = datetime.fromtimestamp(event.time, UTC).isoformat(timespec="seconds")
                log.error(
                    "Not written to the audit log: %s %s count=%d",
                    when,
                    event,
                    count,
                    extra={UNLIMITED: True},
                )

    def close(self) -> None:
        if self._finishes_at_exit:
            self._finishes_at_exit = False
            atexit.unregister(self._exit)
        self.finish()

    def _finish_at_exit(self) -> None:
        # Registered only when needed, since the handler keeps the whole site in memory.
        if not self._finishes_at_exit:
            self._finishes_at_exit = True
            atexit.register(self._exit)

    def _exit(self) -> None:
        self._is_exiting = True
        self.finish()

    def _with_summaries(self) -> _Buffer:
        buffer = self._own_buffer()
        with buffer.lock:
            buffer.add([*buffer.failures.take(), *buffer.repeats.take()])
        return buffer

    def _own_buffer(self) -> _Buffer:
        if self._buffer.pid != os.getpid():
            self._buffer = _Buffer()  # forked: the parent writes its rows, and may hold the lock
        return self._buffer

    def _try_to_write(self, buffer: _Buffer) -> bool:
        try:
            return not self._database.is_missing and self._write(buffer)
        except AuthError as error:
            log.warning("The audit log could not be written, and will be tried again. %s", error)
            buffer.failed_at = self._context.now()
            return False

    def _write(self, buffer: _Buffer) -> bool:
        if not (rows := buffer.take()):
            return False
        try:
            with self._database.transaction(patient=False) as connection:
                _store(connection, rows)
        except BaseException:  # also the SystemExit with which a signal ends a worker
            with buffer.lock:
                buffer.add(rows)
            raise
        return True


def _store(connection: Connection, rows: Sequence[CountedEvent]) -> None:
    events.insert(connection, [_to_row(*row) for row in rows])
    sums: Counter[tuple[int, EventKind]] = Counter()
    for event, occurrences in rows:
        sums[day_of(event.time), event.kind] += occurrences
    for day in sorted({day for day, _ in sums}):  # in one order, so that workers cannot deadlock
        totals = events.Totals(sums[day, EventKind.SIGNED_IN], sums[day, EventKind.SIGN_IN_FAILED])
        if any(totals):
            events.add_to_day(connection, day, totals)


def _to_row(event: Event, occurrences: int) -> tuple[events.Row, int | None, str, str]:
    columns = (event.username, event.method, event.address, event.detail, event.actor)
    row = events.Row(0, event.time, event.kind.value, *columns, occurrences)
    return row, event.user_id, _name_key(event.username), _name_key(event.actor)


def _name_key(name: str) -> str:
    try:
        return names.canonical(name)
    except AccountError:
        return ""
