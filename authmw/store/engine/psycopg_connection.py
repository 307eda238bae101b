"""psycopg connections that give up on a silent server, and are safe behind a pooler."""

import selectors
import sys
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import psycopg
from psycopg import sql, waiting

T = TypeVar("T")
Steps = Generator[Any, Any, T]

_CANCEL_SECONDS = 0.5
_POLL_SECONDS = 0.1
_MAX_THREADS = 30
# psycopg gives bytes in place of text for the second, and Python has no codec for the third.
_READ_AS_UTF8 = ("UTF8", "SQL_ASCII", "EUC_TW")


class _Connection(psycopg.Connection[Any]):
    """libpq has no read timeout, and a frozen server cannot keep a statement timeout."""

    silence_seconds: float

    def wait(self, gen: Steps[T], *args: Any, **options: Any) -> T:
        if _would_block_gevent():
            return waiting.wait_poll(self._bounded(gen), self.pgconn.socket, _POLL_SECONDS)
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
                _blocking(lambda: self.cancel_safe(timeout=_CANCEL_SECONDS))
        self.pgconn.finish()  # or its answer could reach the next request


def connect(silence_seconds: float, *args: Any, **options: Any) -> psycopg.Connection[Any]:
    ours = {"client_encoding": "UTF8", **options, "autocommit": True}
    connection = _blocking(lambda: _Connection.connect(*args, **ours))
    connection.silence_seconds = silence_seconds
    try:
        server_pid = connection.execute("SELECT pg_backend_pid()").fetchone()
        encoding = connection.info.parameter_status("server_encoding") or "UTF8"
        if encoding not in _READ_AS_UTF8 and "client_encoding" not in options:
            # Text that it lacks then fails here, and not on the server in mid-transaction.
            connection.execute(sql.SQL("SET client_encoding = {}").format(encoding))
        connection.autocommit = False
    except BaseException:
        connection.close()
        raise
    # A pooler greets with a process id of its own making. Behind one, a prepared statement's name
    # could be missing at the next request, or stand for another worker's statement.
    if server_pid != (connection.info.backend_pid,):
        connection.prepare_threshold = None
    return connection


def _would_block_gevent() -> bool:
    """psycopg chooses how to wait when it is imported. With --preload, gevent patches later.

    Its choice is left as it is, since the application's own connections may depend on it.
    """
    monkey = sys.modules.get("gevent.monkey")
    if monkey is None or not monkey.is_module_patched("select"):
        return False
    return getattr(waiting, "DefaultSelector", None) is not selectors.DefaultSelector


def _blocking(call: Callable[[], T]) -> T:
    """Make a call whose way of waiting cannot be chosen, in a real thread if gevent needs that."""
    if not _would_block_gevent():
        return call()

    def outcome() -> T | Exception:
        try:
            return call()
        except Exception as error:  # gevent would print it
            return error

    result: T | Exception = _threads(sys.modules["gevent"].get_hub()).apply(outcome)
    if isinstance(result, Exception):
        raise result
    return result


@cache
def _threads(hub: Any) -> Any:
    """Not the hub's own pool, in which the application's DNS look-ups would wait behind ours."""
    return hub.threadpool_class(_MAX_THREADS, hub=hub)
