"""Writing events to the audit log, without ever failing or holding up what they tell of."""

import atexit
import logging
import math
import os
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from authmw.base import names
from authmw.base.errors import AccountError, AuthError
from authmw.base.model import TOKEN
from authmw.core.audit.folding import Budget, Counted, Folder
from authmw.core.context import Context
from authmw.core.events import Event, EventKind, day_of
from authmw.store import events
from authmw.store.engine.database import Connection

log = logging.getLogger("authmw")

FAILURES = Budget(seconds=60, by_address=10, in_all=60)
REPEATS = Budget(seconds=600, by_address=10, in_all=30)  # for each user and kind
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


class _Held:
    """What one process has yet to write."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        self.lock = threading.Lock()
        self.failures = Folder(FAILURES)
        self.repeats = Folder(REPEATS)
        self.waiting: list[Counted] = []
        self.failed_at = -math.inf

    def admits(self, event: Event) -> bool:
        if event.kind is EventKind.SIGN_IN_FAILED:
            # A script that keeps sending a bad token must not use up the rows of people's attempts.
            return self.failures.admits(event.method == TOKEN, event)
        if event.kind in _REPEATED:
            return self.repeats.admits((event.kind, event.username), event)
        return True

    def keep(self, rows: Sequence[Counted]) -> None:
        """Queue rows. When there are too many, failures give way first."""
        self.waiting += rows
        if len(self.waiting) > MAX_WAITING:
            log.error("The audit log has lost %d rows.", len(self.waiting) - MAX_WAITING)
            self.waiting.sort(key=lambda row: row.event.kind is EventKind.SIGN_IN_FAILED)
            del self.waiting[MAX_WAITING:]

    def take(self) -> list[Counted]:
        with self.lock:
            rows, self.waiting = self.waiting, []
        return rows


class Recorder:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        self._held = _Held()
        self._finishes_at_exit = False
        self._is_exiting = False

    def record(self, event: Event) -> bool:
        """Return whether anything was written."""
        held = self._own()
        with held.lock:
            rows = [*held.failures.due(event.time), *held.repeats.due(event.time)]
            if is_admitted := held.admits(event):
                rows.append(Counted(event))
            held.keep(rows)
        # A server that is down takes seconds to say so. A locked SQLite file says so at once.
        paused = not self._database.is_sqlite and abs(event.time - held.failed_at) < PAUSE_SECONDS
        is_written = bool(rows) and not paused and self._try_to_write(held)
        if self._is_exiting:  # a message that went out after the handler had run
            self.finish(seconds=0)
        elif not (is_written and is_admitted):
            self._finish_at_exit()
        return is_written

    def flush(self) -> None:
        """Write the summaries too, if the database takes them at once."""
        if not self._try_to_write(held := self._with_summaries()) and held.waiting:
            self._finish_at_exit()

    def finish(self, seconds: float | None = None) -> None:
        """Write all that is held, with a bounded wait. What cannot be written goes to the log."""
        held = self._with_summaries()
        deadline = time.monotonic() + (FINISH_SECONDS if seconds is None else seconds)
        try:
            while held.waiting and not self._lacks_file():
                with suppress(AuthError):
                    self._write(held)
                if not held.waiting or time.monotonic() >= deadline:
                    break
                time.sleep(_FINISH_POLL_SECONDS)
        finally:
            for event, count in held.take():
                when = datetime.fromtimestamp(event.time, UTC).isoformat(timespec="seconds")
                log.error("Not written to the audit log: %s %s count=%d", when, event, count)

    def close(self) -> None:
        if self._finishes_at_exit:
            self._finishes_at_exit = False
            atexit.unregister(self._exit)
        self.finish()

    def _finish_at_exit(self) -> None:
        # Not from the start, since the handler keeps the whole site in memory.
        if not self._finishes_at_exit:
            self._finishes_at_exit = True
            atexit.register(self._exit)

    def _exit(self) -> None:
        self._is_exiting = True
        self.finish()

    def _with_summaries(self) -> _Held:
        held = self._own()
        with held.lock:
            held.keep([*held.failures.take(), *held.repeats.take()])
        return held

    def _own(self) -> _Held:
        if self._held.pid != os.getpid():
            self._held = _Held()  # the rows are the parent's to write, and its lock may be taken
        return self._held

    def _lacks_file(self) -> bool:
        """Connecting would create it."""
        return self._database.file is not None and not self._database.file.exists()

    def _try_to_write(self, held: _Held) -> bool:
        try:
            return not self._lacks_file() and self._write(held)
        except AuthError as error:
            log.warning("The audit log could not be written, and will be tried again. %s", error)
            held.failed_at = self._context.now()
            return False

    def _write(self, held: _Held) -> bool:
        if not (rows := held.take()):
            return False
        try:
            with self._database.transaction(patient=False) as connection:
                _store(connection, rows)
        except BaseException:  # also the SystemExit with which a signal ends a worker
            with held.lock:
                held.keep(rows)
            raise
        return True


def _store(connection: Connection, rows: Sequence[Counted]) -> None:
    events.insert(connection, [_stored(*row) for row in rows])
    sums: Counter[tuple[int, EventKind]] = Counter()
    for event, occurrences in rows:
        sums[day_of(event.time), event.kind] += occurrences
    for day in sorted({day for day, _ in sums}):  # in one order, so that workers cannot deadlock
        totals = events.Totals(sums[day, EventKind.SIGNED_IN], sums[day, EventKind.SIGN_IN_FAILED])
        if any(totals):
            events.add_to_day(connection, day, totals)


def _stored(event: Event, occurrences: int) -> tuple[events.Row, int | None, str, str]:
    facts = (event.username, event.method, event.address, event.detail, event.actor)
    row = events.Row(0, event.time, event.kind.value, *facts, occurrences)
    return row, event.user_id, _key(event.username), _key(event.actor)


def _key(name: str) -> str:
    try:
        return names.canonical(name)
    except AccountError:
        return ""
