"""Counting sign-ins and refusals in the database, so that every worker reports the same totals."""

import math
import os
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from authmw.base.background import BackgroundTask
from authmw.base.errors import AuthError
from authmw.base.logs import log
from authmw.base.model import LOGIN_ERROR_ATTEMPTS, LOGIN_ERROR_EXTERNAL_AUTH, TOKEN
from authmw.core.events import Event, EventKind
from authmw.store import counters
from authmw.store.counters import Count
from authmw.store.engine.database import Database

# In a flood, a process's further events are added up in memory and written by a thread.
MAX_WRITES_PER_SECOND = 50
PAUSE_SECONDS = 0.25
_RETRY_SECONDS = 5.0

RESULTS = SUCCESS, FAILURE, UNAVAILABLE = "success", "failure", "unavailable"
REASONS = FORBIDDEN, INVALID_TOKEN, RATE_LIMITED = "forbidden", "invalid_token", "rate_limited"


class Key(NamedTuple):
    """A sign-in's result with its method, or else a refusal's reason."""

    outcome: str
    method: str = ""


def key_of(event: Event) -> Key | None:
    if event.kind is EventKind.ACCESS_REFUSED:
        return Key(FORBIDDEN)
    if event.kind is EventKind.SIGNED_IN:
        return Key(SUCCESS, event.method)
    if event.kind is not EventKind.SIGN_IN_FAILED:
        return None
    status = event.detail.partition(" ")[0]
    if event.method == TOKEN:
        return Key(INVALID_TOKEN)
    if status == LOGIN_ERROR_ATTEMPTS.name:
        return Key(RATE_LIMITED)
    return Key(UNAVAILABLE if status == LOGIN_ERROR_EXTERNAL_AUTH.name else FAILURE, event.method)


class Totals:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._task = BackgroundTask("authmw-metrics", self._write_later)
        self._reset()

    def on_event(self, event: Event) -> None:
        if key := key_of(event):
            self._add({" ".join(key): Count(1, time.time())})
            if not (self._may_write() and self._try_to_write()):
                self._task.wake()

    def read(self) -> dict[Key, Count]:
        """Raises Unavailable."""
        self._try_to_write()
        stored = self._database.read(counters.read)
        return {Key(*name.split(" ", 1)): count for name, count in stored.items()}

    def close(self) -> None:
        self._task.stop()

    def _reset(self) -> None:
        self._pid = os.getpid()
        self._lock = threading.Semaphore()  # a Lock made before gevent patches would block a worker
        self._unwritten: dict[str, Count] = {}
        self._second, self._writes = -math.inf, 0

    def _add(self, counts: dict[str, Count]) -> None:
        if self._pid != os.getpid():
            self._reset()  # the parent writes its own
        with self._lock:
            for name, more in counts.items():
                before = self._unwritten.get(name, Count())
                latest = max(before.updated_at, more.updated_at)
                self._unwritten[name] = Count(before.total + more.total, latest)

    def _may_write(self) -> bool:
        if (second := time.monotonic() // 1) != self._second:
            self._second, self._writes = second, 0
        self._writes += 1
        return self._writes <= MAX_WRITES_PER_SECOND

    def _try_to_write(self) -> bool:
        with suppress(AuthError):
            self._write(patient=False)
            return True
        return False

    def _write_later(self) -> float | None:
        time.sleep(PAUSE_SECONDS)
        try:
            self._write(patient=True)
        except AuthError as error:
            log.warning("The metrics could not be written, and will be tried again. %s", error)
            return _RETRY_SECONDS
        return None

    def _write(self, *, patient: bool) -> None:
        self._add({})
        with self._lock:
            counts, self._unwritten = self._unwritten, {}
        if counts:
            try:
                with self._database.transaction(patient=patient) as connection:
                    counters.add(connection, counts)
            except BaseException:
                self._add(counts)
                self._task.start(_RETRY_SECONDS)
                raise
