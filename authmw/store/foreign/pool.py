"""The connection pool for another system's database. It is safe across a fork."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from authmw.store.engine.backends import MAX_CONNECTIONS, POOL_SIZE
from authmw.store.engine.urls import new_engine

# An older connection is replaced before it is used: a firewall may have silently dropped it.
MAX_AGE_SECONDS = 60
# The pooled drivers, and the attribute of a connection that holds its read timeout. With another
# driver, an open connection to a frozen server could wait for ever. A SQLite file is never kept
# open, since that keeps its write-ahead log, which would be applied to a file restored over it.
POOLED_DRIVERS = {"psycopg": "read_timeout", "pymysql": "_read_timeout"}

# A parent process's connections. Closing them would end its sessions, and dropping them warns.
_inherited: list[sa.Pool] = []


class Pool:
    """Roll a connection back before closing it, or `discard` it.

    `begin` must send a statement. That shows whether a connection works, so no ping is sent.
    """

    def __init__(
        self,
        url: sa.URL,
        setting: str,
        timeout: float,
        begin: Callable[[sa.Connection], None],
        **options: Any,
    ) -> None:
        self._timeout = timeout
        self._begin = begin
        self._timeout_attribute = POOLED_DRIVERS.get(url.drivername.partition("+")[2])
        pooling: dict[str, Any] = {"poolclass": sa.NullPool}
        if self._timeout_attribute:
            pooling = {
                "poolclass": sa.QueuePool,
                "pool_size": POOL_SIZE,
                "max_overflow": MAX_CONNECTIONS - POOL_SIZE,
                "pool_timeout": timeout / 2,  # connecting may take the whole timeout after that
                "pool_recycle": MAX_AGE_SECONDS,
                "pool_reset_on_return": None,
            }
        self._engine = new_engine(url, setting, read_timeout(timeout), **pooling, **options)
        self._pid = os.getpid()

    def connect(self, *, retry: bool = True) -> sa.Connection:
        """Take a connection and begin, with a new connection if the server has dropped that one."""
        self._reset_after_fork()
        started = time.monotonic()
        connection = self._engine.connect()
        try:
            with self._without_margin(connection):
                self._begin(connection)
        except BaseException as error:
            discard(connection)
            # After a disconnect, SQLAlchemy replaces the pool's other connections too.
            dropped = getattr(error, "connection_invalidated", False)
            if retry and dropped and not was_slow(started, self._timeout):
                return self.connect(retry=False)
            raise
        return connection

    def close(self) -> None:
        self._reset_after_fork()
        self._engine.dispose()

    @contextmanager
    def _without_margin(self, connection: sa.Connection) -> Iterator[None]:
        """Wait for the server no longer than connecting to it would."""
        driver, attribute = connection.connection.driver_connection, self._timeout_attribute
        if attribute:
            setattr(driver, attribute, math.ceil(self._timeout))
        yield
        if attribute:
            setattr(driver, attribute, read_timeout(self._timeout))

    def _reset_after_fork(self) -> None:
        if self._pid != os.getpid():
            _inherited.append(self._engine.pool)
            self._engine.dispose(close=False)
            self._pid = os.getpid()


def discard(connection: sa.Connection) -> None:
    """Close a connection for good, without waiting for the server."""
    connection.invalidate()
    connection.close()


def read_timeout(timeout: float) -> int:
    """One second more, so that the server gives up first and stops working on the statement."""
    return math.ceil(timeout) + 1


def was_slow(started: float, timeout: float) -> bool:
    return time.monotonic() - started > timeout / 2
