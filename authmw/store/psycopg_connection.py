"""psycopg connections that give up on a silent server, and are safe behind a pooler."""

import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any, TypeVar

import psycopg

T = TypeVar("T")
Steps = Generator[Any, Any, T]

_CANCEL_SECONDS = 0.5


class _Connection(psycopg.Connection[Any]):
    """libpq has no read timeout, and a frozen server cannot keep a statement timeout."""

    silence_seconds: float

    def wait(self, gen: Steps[T], *args: Any, **options: Any) -> T:
        return super().wait(self._bounded(gen), *args, **options)

    def _bounded(self, steps: Steps[T]) -> Steps[T]:
        try:
            awaited = next(steps)
            while True:
                since = time.monotonic()
                while not (ready := (yield awaited)):
                    if time.monotonic() - since > self.silence_seconds:
                        self._abandon()
                        raise psycopg.OperationalError("the server did not answer in time")
                awaited = steps.send(ready)
        except StopIteration as finished:
            result: T = finished.value
            return result

    def _abandon(self) -> None:
        # A backend that waits for a lock never sees its client leave, and would keep its slot.
        if psycopg.capabilities.has_cancel_safe():  # the older way has no time limit
            with suppress(psycopg.Error):
                self.cancel_safe(timeout=_CANCEL_SECONDS)
        self.pgconn.finish()  # or its answer could reach the next request


def connect(silence_seconds: float, *args: Any, **options: Any) -> psycopg.Connection[Any]:
    connection = _Connection.connect(*args, **options, autocommit=True)
    connection.silence_seconds = silence_seconds
    try:
        server_pid = connection.execute("SELECT pg_backend_pid()").fetchone()
    except BaseException:
        connection.close()
        raise
    # A pooler greets with a process id of its own making. Behind one, a prepared statement's name
    # could be missing at the next request, or stand for another worker's statement.
    if server_pid != (connection.info.backend_pid,):
        connection.prepare_threshold = None
    return connection
