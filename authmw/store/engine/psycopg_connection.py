"""psycopg connections with a read timeout, which also work with gevent and connection poolers."""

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
    """libpq has no read timeout, and a frozen server cannot enforce a statement timeout."""

    read_timeout: float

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
                    if time.monotonic() - since > self.read_timeout:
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


def connect(read_timeout: float, *args: Any, **options: Any) -> psycopg.Connection[Any]:
    ours = {"client_encoding": "UTF8", **options, "autocommit": True}
    connection = _blocking(lambda: _Connection.connect(*args, **ours))
    connection.read_timeout = read_timeout
    try:
        server_pid = connection.execute("SELECT pg_backend_pid()").fetchone()
        encoding = connection.info.parameter_status("server_encoding") or "UTF8"
        if encoding not in _READ_AS_UTF8 and "client_encoding" not in options:
            # Unencodable text then fails here, and not on the server in mid-transaction.
            connection.execute(sql.SQL("SET client_encoding = {}").format(encoding))
        connection.autocommit = False
    except BaseException:
        connection.close()
        raise
    # A connection pooler reports a made-up process id. Behind one, a prepared statement's name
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
    """Make a blocking call, in a real thread if it would otherwise block gevent."""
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
    """Return a separate pool. In the hub's, the application's DNS look-ups would wait for us."""
    return hub.threadpool_class(_MAX_THREADS, hub=hub)
