"""The connection pool, with reads, transactions and fork safety. Outages raise `Unavailable`."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import sqlalchemy as sa

from authmw.base.errors import AuthError, ConfigError, Unavailable
from authmw.store import versions
from authmw.store.engine import backends
from authmw.store.engine.backends import READ_TIMEOUT, is_busy, is_deadlock, is_misconfigured
from authmw.store.engine.breaker import Breaker
from authmw.store.engine.urls import parse_url

P = ParamSpec("P")
T = TypeVar("T")
K = TypeVar("K")

Connection: TypeAlias = sa.Connection
Query: TypeAlias = Callable[Concatenate[Connection, P], T]
Rows: TypeAlias = Sequence[Sequence[Any]]
_Reader: TypeAlias = tuple[sa.PoolProxiedConnection, Any]  # and its cursor
_Lookup: TypeAlias = tuple[str, Any]  # SQL and its parameters

ALL_DAY = 86400.0
_DEADLOCK_RETRIES = 3
_NO_WAIT_SECONDS = 0.05
_STILL_LOCKED_SECONDS = 0.25
_SLOW_SECONDS = 2.0  # a failure this slow is not retried, and trips the circuit breaker


class Conflict(AuthError):
    """Another writer got there first: a unique value is taken, or a row referred to is gone."""


class Deadlock(Unavailable):
    """The server rolled the transaction back, and it may succeed if it is run again."""


class Misconfigured(Unavailable):
    """The URL is wrong, as when the server refuses its password. Waiting would not help."""


class Database:
    """Connections stay in autocommit, so a read is one round trip; `transaction` sends BEGIN."""

    def __init__(self, database_url: str) -> None:
        self._url = self._given = parse_url(database_url, "database_url")
        self.is_sqlite = self._url.get_backend_name() == "sqlite"
        self.file: Path | None = None
        if self.is_sqlite and self._url.database not in (None, "", ":memory:"):
            self.file = Path(str(self._url.database)).absolute()
            self._url = self._url.set(database=str(self.file))
        self.is_in_memory = self.is_sqlite and self.file is None  # a new one for each connection
        self._backend = backends.BACKENDS[self._url.get_backend_name()](
            self._url, single=self.is_in_memory
        )
        self._engine = self._backend.engine
        sa.event.listen(self._engine, "before_execute", versions.before_execute, retval=True)
        self._driver_error: type[Exception] = self._engine.dialect.loaded_dbapi.Error
        self._allowance: ContextVar[float] = ContextVar("allowance", default=0.0)
        self._is_locked = False
        self._breaker = Breaker()
        # Kept out of the pool between requests, since a checkout costs as much as the query.
        self._readers: list[_Reader] = []
        self._max_readers = 0 if self.is_in_memory else backends.POOL_SIZE
        self._inherited: list[_Reader] = []
        self._pid = os.getpid()

    @property
    def address(self) -> str:
        """The URL, with any password masked."""
        if self.file:
            # The first is easier to read. SQLAlchemy 2.0 has no escape for a "?".
            spellings = (f"sqlite:///{self.file}", str(self._url))
            valid = (one for one in spellings if sa.make_url(one).database == str(self.file))
            return next(valid, str(self._given))
        query = {key: "***" if "pass" in key else one for key, one in self._url.query.items()}
        return str(self._url.set(query=query))

    @property
    def engine(self) -> sa.Engine:
        if self._pid != os.getpid():
            self._reset_after_fork()
        return self._engine

    @property
    def is_missing(self) -> bool:
        """Tell whether it is a SQLite file that does not exist yet. Connecting would create it."""
        return self.file is not None and not self.file.exists()

    def create_file(self) -> None:
        """Make a missing SQLite file, for its owner alone, since it will hold password hashes."""
        if self.file and self.is_missing:
            try:
                self.file.touch(mode=0o600)
            except OSError as error:
                raise ConfigError(
                    f"database_url: cannot create {self.file}: {error.strerror}. Name a file in a "
                    "writable folder, such as a container's volume, or a database server."
                ) from None

    @contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Let each statement of a block take this long, in this thread: for work in bulk."""
        before = self._allowance.set(seconds)
        try:
            yield
        finally:
            self._allowance.reset(before)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._connected(self._backend.ping) as connection:
            yield connection

    @contextmanager
    def transaction(self, *, patient: bool = True) -> Iterator[Connection]:
        """Run a block atomically. With `patient=False`, fail at once on another writer's lock."""
        first, *rest = self._backend.begin(self._lock_seconds() if patient else _NO_WAIT_SECONDS)
        with self._connected(first) as connection:
            try:
                for statement in rest:
                    connection.exec_driver_sql(statement)
                self._is_locked = False
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException as error:
                if patient and is_busy(getattr(error, "orig", None)):
                    self._is_locked = True
                self._roll_back(connection)
                raise
            finally:
                if self._backend.after_transaction and not connection.invalidated:
                    connection.exec_driver_sql(self._backend.after_transaction)

    def read(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call one of the store's functions with a connection for reading."""
        with self.reading() as connection:
            return query(connection, *args, **kwargs)

    def read_in_batches(
        self, query: Callable[[Connection, K], Sequence[T]], start: K, key: Callable[[T], K]
    ) -> Iterator[T]:
        """Yield all rows of a query that returns the batch after a key.

        No connection is held between batches, so a slow reader blocks nobody.
        """
        while batch := self.read(query, start):
            yield from batch
            start = key(batch[-1])

    def write(self, query: Query[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call a function in a transaction of its own. It must do nothing but SQL.

        It is called again after a deadlock. InnoDB has those whatever the order of locking, as when
        two writers insert a row that a third has just deleted.
        """
        for _ in range(_DEADLOCK_RETRIES):
            with suppress(Deadlock), self.transaction() as connection:
                return query(connection, *args, **kwargs)
        with self.transaction() as connection:
            return query(connection, *args, **kwargs)

    def prepare(self, statement: sa.Select[Any]) -> Callable[[tuple[object, ...]], Rows]:
        """Compile a SELECT once, to run on the driver's own cursor: the per-request path."""
        dialect = self._engine.dialect
        compiled = statement.compile(dialect=dialect)
        read = partial(self._read, str(compiled))
        if dialect.positional:
            return read
        names = list(compiled.params)
        return lambda values: read(dict(zip(names, values, strict=True)))

    def release_connections(self) -> None:
        """Close idle connections, so that a server which forks next has none to share."""
        if not self.is_in_memory:
            self.close()

    def close(self) -> None:
        engine = self.engine
        self._return_readers()
        engine.dispose()

    def _check_ready(self) -> None:
        if self._pid != os.getpid():
            self._reset_after_fork()
        if self._breaker.cause:
            self._breaker.check()

    def _read(self, sql: str, parameters: object, retry: bool = True) -> Rows:
        if self._pid != os.getpid() or self._breaker.cause:  # saves a call on every request
            self._check_ready()
        started, readers = time.monotonic(), self._readers
        try:
            reader = readers.pop()
        except IndexError:
            reader = self._new_reader()
        connection, cursor = reader
        try:
            cursor.execute(sql, parameters)
            rows: Rows = cursor.fetchall()
        except BaseException as error:
            dropped = self._discard(connection, error)
            if not isinstance(error, self._driver_error):
                raise
            if dropped and retry and not _was_slow(started):
                return self._read(sql, parameters, retry=False)
            raise self._unavailable(error, started, (sql, parameters)) from None
        if len(readers) < self._max_readers:
            readers.append(reader)
        else:
            connection.close()
        return rows

    def _new_reader(self) -> _Reader:
        started = time.monotonic()
        try:
            connection = self._engine.raw_connection()
        except (self._driver_error, sa.exc.SQLAlchemyError) as error:
            raise self._unavailable(error, started) from None
        return connection, connection.cursor()

    def _discard(self, connection: sa.PoolProxiedConnection, error: BaseException) -> bool:
        """Discard a connection whose read failed. Return whether the server had dropped it."""
        dropped = self._engine.dialect.is_disconnect(error, connection, None)  # type: ignore[arg-type]
        dropped = dropped or self._backend.is_stale(error)
        if not self.is_in_memory:
            connection.invalidate()  # an unread answer must never reach the next request
        connection.close()
        if dropped:
            self.release_connections()  # servers usually drop them all together
        return dropped

    def _return_readers(self, most: int = backends.MAX_CONNECTIONS) -> None:
        with suppress(IndexError):
            for _ in range(most):
                self._readers.pop()[0].close()

    def _reset_after_fork(self) -> None:
        self._breaker = Breaker()
        # Closing a server's socket would end the parent's session too. SQLite is the reverse:
        # while an inherited handle is open, it believes that it holds the parent's locks.
        if not self.is_sqlite:
            self._inherited, self._readers = self._inherited + self._readers, []
        self._return_readers()
        if not self.is_in_memory:
            self._engine.dispose(close=self.is_sqlite)
        self._pid = os.getpid()

    def _lock_seconds(self) -> float:
        if self.is_sqlite:
            return _STILL_LOCKED_SECONDS if self._is_locked else self._backend.lock_seconds
        return self._allowance.get() or self._backend.lock_seconds

    @contextmanager
    def _connected(self, first_statement: str | None) -> Iterator[Connection]:
        self._check_ready()
        started = time.monotonic()
        try:
            with self._connect(first_statement) as connection:
                try:
                    self._set_read_timeout(connection, READ_TIMEOUT + self._allowance.get())
                    yield connection
                finally:
                    self._set_read_timeout(connection, READ_TIMEOUT)
        except sa.exc.IntegrityError:
            raise Conflict(
                "The change conflicted with another made at the same time. Try again."
            ) from None
        except sa.exc.SQLAlchemyError as error:
            if getattr(error, "connection_invalidated", False):
                self._return_readers()  # for the pool to replace them too
            raise self._unavailable(error, started) from None

    def _connect(self, first: str | None, *, retry: bool = True) -> Connection:
        """Take a connection, and another if the first statement shows that it was dropped."""
        self._return_readers(1)  # so that a worker with one thread needs one connection
        started = time.monotonic()
        connection = self._engine.connect()
        try:
            if first:
                connection.exec_driver_sql(first).close()
        except sa.exc.DBAPIError as error:
            connection.invalidate()  # it may be in a transaction
            connection.close()
            if retry and error.connection_invalidated and not _was_slow(started):
                return self._connect(first, retry=False)
            raise
        return connection

    def _set_read_timeout(self, connection: Connection, seconds: float) -> None:
        if not connection.invalidated:
            self._backend.set_read_timeout(connection.connection.dbapi_connection, seconds)

    def _roll_back(self, connection: Connection) -> None:
        if connection.invalidated:
            return
        try:
            if self.is_sqlite:
                connection.connection.rollback()  # it may have rolled back already
            else:
                connection.exec_driver_sql("ROLLBACK")
        except (sa.exc.SQLAlchemyError, sqlite3.Error):
            connection.invalidate()  # never hand an open transaction to the next request

    def _probe(self, lookup: _Lookup | None) -> None:
        try:
            with self._connect(self._backend.ping) as connection:
                if lookup:  # a ping would get past a locked table
                    connection.exec_driver_sql(*lookup).close()
        except sa.exc.SQLAlchemyError:
            raise Unavailable from None

    def _unavailable(
        self, error: Exception, started: float, lookup: _Lookup | None = None
    ) -> Unavailable:
        # Only the driver's first line: later ones may quote a row.
        original = getattr(error, "orig", None) or error
        cause = str(original).partition("\n")[0]
        if self._url.password:
            cause = cause.replace(self._url.password, "***")
        message = f"The database at {self.address} failed: {cause}"
        if _was_slow(started) and not self.is_sqlite:
            self._breaker.trip(message, partial(self._probe, lookup))
            self._return_readers()  # for the probe to find out whether they still work
        if is_misconfigured(original):
            return Misconfigured(message)
        return (Deadlock if is_deadlock(original) else Unavailable)(message)


def _was_slow(started: float) -> bool:
    return time.monotonic() - started >= _SLOW_SECONDS
