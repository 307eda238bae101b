"""The connection pool: transactions, prepared reads, forks, and faults as `Unavailable`."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import sqlalchemy as sa

from authmw.errors import AuthError, ConfigError, Unavailable

Connection: TypeAlias = sa.Connection

WAIT_SECONDS = 5
_BRIEF_WAIT_MS = 50
_DEFAULT_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mariadb+pymysql",
}
_EXTRAS = {"postgresql": "postgresql", "mysql": "mysql", "mariadb": "mysql"}


class Conflict(AuthError):
    """Another writer got there first: a unique value is taken, or a row referred to is gone."""


class Database:
    """Connections stay in autocommit, so a read is one round trip; `transaction` says BEGIN."""

    def __init__(self, database_url: str) -> None:
        self._url = parse_url(database_url, "database_url")
        self.is_sqlite = self._url.get_backend_name() == "sqlite"
        self.file: Path | None = None
        if self.is_sqlite and self._url.database not in (None, "", ":memory:"):
            self.file = Path(str(self._url.database)).absolute()
            self._url = self._url.set(database=str(self.file))
        self._in_memory = self.is_sqlite and self.file is None
        self._engine = self._create_engine()
        self._pid = os.getpid()

    @property
    def address(self) -> str:
        """The URL, with any password starred."""
        if self.file and sa.make_url(plain := f"sqlite:///{self.file}").database == str(self.file):
            return plain  # easier to read than SQLAlchemy's escapes
        query = {key: "***" if "pass" in key else one for key, one in self._url.query.items()}
        return str(self._url.set(query=query))

    @property
    def engine(self) -> sa.Engine:
        if self._pid != os.getpid():
            self._pid = os.getpid()
            # Closing a server's socket would end the parent's session too. SQLite is the reverse:
            # while an inherited handle is open, it believes that it holds the parent's locks.
            if not self._in_memory:
                self._engine.dispose(close=self.is_sqlite)
        return self._engine

    def create_file(self) -> None:
        """Make a missing SQLite file, for its owner alone, since it will hold password hashes."""
        if self.file and not self.file.exists():
            try:
                self.file.touch(mode=0o600)
            except OSError as error:
                raise ConfigError(
                    f"database_url: cannot create {self.file}: {error.strerror}."
                ) from None

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._faults(), self._connect(None if self.is_sqlite else "SELECT 1") as connection:
            yield connection

    @contextmanager
    def transaction(self, *, patient: bool = True) -> Iterator[Connection]:
        """Run a block atomically. An impatient one gives up at once on a locked SQLite file."""
        hurry = self.is_sqlite and not patient
        with self._faults(), self._connect(None if self.is_sqlite else "BEGIN") as connection:
            try:
                if hurry:
                    connection.exec_driver_sql(f"PRAGMA busy_timeout = {_BRIEF_WAIT_MS}")
                if self.is_sqlite:
                    # A plain BEGIN fails without waiting when it later turns out to write.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                self._roll_back(connection)
                raise
            finally:
                if hurry and not connection.invalidated:
                    connection.exec_driver_sql(f"PRAGMA busy_timeout = {WAIT_SECONDS * 1000}")

    def prepare(self, statement: sa.Select[Any]) -> "PreparedRead":
        return PreparedRead(self, statement)

    def release_connections(self) -> None:
        """Close idle connections, so that a server which forks next has none to share."""
        if not self._in_memory:
            self.engine.dispose()

    def close(self) -> None:
        self.engine.dispose()

    def unavailable(self, error: Exception) -> Unavailable:
        # Only the driver's first line: later ones may quote a row.
        cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
        if self._url.password:
            cause = cause.replace(self._url.password, "***")
        return Unavailable(f"The database at {self.address} failed: {cause}")

    def _create_engine(self) -> sa.Engine:
        options: dict[str, Any] = {"pool_size": 5, "max_overflow": 25}
        if self._in_memory:
            options = {"pool_size": 1, "max_overflow": 0}  # each connection would be a new database
        if self.is_sqlite:
            options["connect_args"] = {"timeout": WAIT_SECONDS, "check_same_thread": False}
        elif "connect_timeout" not in self._url.query and self._url.get_driver_name() != "pg8000":
            options["connect_args"] = {"connect_timeout": WAIT_SECONDS}
        engine = new_engine(
            self._url,
            "database_url",
            isolation_level="AUTOCOMMIT",
            poolclass=sa.QueuePool,
            pool_reset_on_return=None,
            pool_timeout=WAIT_SECONDS,
            **options,
        )
        if self.is_sqlite:
            sa.event.listen(engine, "connect", _set_up_sqlite)
        elif engine.dialect.name != "postgresql":
            sa.event.listen(engine, "connect", _set_up_mysql)
        return engine

    def _connect(self, first_statement: str | None, *, retry: bool = True) -> Connection:
        """Take a connection, and another if the first statement shows that it was dropped."""
        connection = self.engine.connect()
        try:
            if first_statement:
                connection.exec_driver_sql(first_statement).close()
        except sa.exc.DBAPIError as error:
            connection.close()
            if retry and error.connection_invalidated:
                return self._connect(first_statement, retry=False)
            raise
        return connection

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

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.IntegrityError:
            raise Conflict("The change collided with another. Try again.") from None
        except sa.exc.SQLAlchemyError as error:
            raise self.unavailable(error) from None


class PreparedRead:
    """A SELECT compiled once and run on the driver's own cursor: the per-request path."""

    def __init__(self, database: Database, statement: sa.Select[Any]) -> None:
        dialect = database.engine.dialect
        compiled = statement.compile(dialect=dialect)
        self._database = database
        self._sql = str(compiled)
        self._names = None if dialect.positional else list(compiled.params)
        self._driver_error: type[Exception] = dialect.loaded_dbapi.Error

    def __call__(self, *values: object) -> Sequence[Sequence[Any]]:
        parameters = values if self._names is None else dict(zip(self._names, values, strict=True))
        try:
            try:
                return self._run(parameters)
            except _Dropped:
                # Servers drop idle connections, usually all of them together.
                self._database.release_connections()
                return self._run(parameters)
        except (_Dropped, self._driver_error, sa.exc.SQLAlchemyError) as error:
            raise self._database.unavailable(error) from None

    def _run(self, parameters: Any) -> Sequence[Sequence[Any]]:
        engine = self._database.engine
        connection = engine.raw_connection()
        try:
            cursor = connection.cursor()
            cursor.execute(self._sql, parameters)
            return cursor.fetchall()
        except self._driver_error as error:
            if not engine.dialect.is_disconnect(error, connection, None):  # type: ignore[arg-type]
                raise
            connection.invalidate()
            raise _Dropped(error) from None
        finally:
            connection.close()


class _Dropped(Exception):
    pass


def parse_url(text: str, setting: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # An unescaped @ in the password leaves its tail in the host, where messages would show it.
    if url is None or "@" in (url.host or ""):
        raise ConfigError(
            f"{setting}: expected a URL such as sqlite:///auth.db or "
            "postgresql://user:password@host/name, with any @ in the password written %40."
        )
    url = url.set(drivername=_DEFAULT_DRIVERS.get(url.drivername, url.drivername))
    if url.get_backend_name() not in ("sqlite", *_EXTRAS):
        raise ConfigError(f"{setting}: expected SQLite, PostgreSQL, MySQL or MariaDB.")
    if url.get_backend_name() == "sqlite" and (url.host or "uri" in url.query):
        raise ConfigError(f"{setting}: write sqlite:///relative.db or sqlite:////absolute.db.")
    return url


def new_engine(url: sa.URL, setting: str, **options: Any) -> sa.Engine:
    try:
        return sa.create_engine(url, hide_parameters=True, **options)
    except ImportError as error:
        extra = _EXTRAS[url.get_backend_name()]
        raise ConfigError(
            f"{setting}: the driver {error.name} is missing. Install authmw[{extra}]."
        ) from None
    except (sa.exc.ArgumentError, ValueError):
        raise ConfigError(f"{setting}: its driver or one of its options is unknown.") from None


def _set_up_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    # With a write-ahead log, readers never wait. Switching to it ignores the busy timeout.
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL").close()
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _set_up_mysql(connection: Any, _record: object) -> None:
    # As on PostgreSQL: a read made after taking a row's lock sees what its last holder wrote.
    with connection.cursor() as cursor:
        cursor.execute("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
