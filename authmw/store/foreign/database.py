"""Read-only access to another system's database, with a timeout on each statement."""

import math
import sqlite3
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import sqlalchemy as sa

from authmw.base.errors import ConfigError, Unavailable
from authmw.store.engine.backends import MYSQL_ALL_ROWS
from authmw.store.engine.urls import parse_url
from authmw.store.foreign.pool import Pool, discard, read_timeout, was_slow

# Not sa.Row and sa.Select, whose type parameters differ between SQLAlchemy 2.0 and 2.1.
Row: TypeAlias = Any
Select: TypeAlias = Any

_SQLITE_READS = (
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
)
_SQLITE_PRAGMAS = ("table_info", "table_xinfo", "read_uncommitted")  # SQLAlchemy asks these
_SQLITE_STEPS_BETWEEN_CHECKS = 100_000
# The error codes of MySQL, MariaDB and PostgreSQL for text outside a column's character set.
_CHARSET_ERRORS = (1267, 1270, 1271, 1300, 1366, 1977, 3854, 3988, "22P05")
_INVALID_BYTES = "22021"


class Stalled(Unavailable):
    """The database failed slowly, so asking again at once would hold up another thread."""


class ForeignDatabase:
    """Each use is one transaction. Pooled connections are closed when this object is dropped.

    Messages start with `setting`, the name under which the user gave the URL.
    """

    def __init__(self, url: str, setting: str, timeout: float) -> None:
        self.setting = setting
        self.timeout = timeout
        self._url = parse_url(url, setting)
        self._file: Path | None = None
        if self._url.get_backend_name() == "sqlite":
            if self._url.database in (None, "", ":memory:"):
                raise ConfigError(f"{setting}: expected a file, as in sqlite:///site.db.")
            self._file = Path(str(self._url.database)).absolute()
        # Nothing in the pool may refer to this object, or it would never be dropped.
        begin = partial(_begin_read_only, timeout=timeout)
        self._pool = Pool(self._url, setting, timeout, begin, **self._options())
        weakref.finalize(self, self._pool.close)

    @contextmanager
    def reading(self, *, explain: bool = False) -> Iterator["Reader"]:
        """Raises Unavailable. Only `explain` shows the driver's error, which may quote a value.

        It is for a check or an import. Those run once, so their connection is not kept.
        """
        with self.reporting_errors(self.setting, explain=True):
            if self._file and not self._file.is_file():
                raise Unavailable(f"{self.setting}: there is no file {self._file}.")
            try:
                connection = self._pool.connect()
            except sa.exc.TimeoutError:
                # Not Stalled, which would turn a burst of requests into an outage for everyone.
                raise Unavailable(f"{self.setting}: all connections are in use.") from None
        with self.reporting_errors(self.setting, explain=explain):
            keep = False
            try:
                yield Reader(self, connection, explain)
                # On PostgreSQL, this also undoes settings and drops psycopg's prepared statements.
                connection.rollback()
                keep = not explain
            finally:
                if keep:
                    connection.close()
                else:
                    discard(connection)

    @contextmanager
    def reporting_errors(self, setting: str, *, explain: bool) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        # A driver refuses an option of the URL with one of the last two.
        except (sa.exc.SQLAlchemyError, TypeError, ValueError) as error:
            cause = getattr(error, "orig", None) or error
            summary = f"{type(cause).__name__} {_code(cause) or ''}".strip()
            reason = self._redacted(cause) if explain else f"{summary}. For more, run: authmw check"
            if _code(cause) == _INVALID_BYTES:
                reason += (
                    ". Some of its text is not UTF-8. Name its encoding in the URL, as in "
                    "?client_encoding=WIN1252"
                )
            kind = Stalled if was_slow(started, self.timeout) else Unavailable
            url = self._url
            place = self._file or f"the database {url.database} at {url.host or 'its socket'}"
            raise kind(f"{setting}: cannot read {place}: {reason}.") from None

    def _redacted(self, cause: BaseException) -> str:
        text = str(cause)
        in_query = [values for key, values in self._url.normalized_query.items() if "pass" in key]
        for password in filter(None, [self._url.password, *(one[0] for one in in_query)]):
            text = text.replace(password, "***")
        return text.partition("\n")[0].rstrip(".")  # later lines may quote a row

    def _options(self) -> dict[str, Any]:
        if self._file:
            return {"creator": partial(_open_file, self._file, self.timeout)}
        seconds = math.ceil(self.timeout)
        postgresql = {"connect_timeout": seconds, "tcp_user_timeout": seconds * 1000}
        mysql = dict.fromkeys(("connect_timeout", "write_timeout"), seconds)
        mysql["read_timeout"] = read_timeout(self.timeout)
        by_driver = {
            "psycopg": postgresql,
            "psycopg2": postgresql,
            "pg8000": {"timeout": seconds},
            "pymysql": mysql,
            "mysqldb": mysql,
        }
        driver = self._url.drivername.partition("+")[2]
        return {"connect_args": by_driver.get(driver, {"connect_timeout": seconds})}


class Reader:
    def __init__(self, database: ForeignDatabase, connection: sa.Connection, explain: bool) -> None:
        self._database = database
        self._connection = connection
        self._explain = explain
        self.setting = database.setting
        self.folds_table_names = connection.dialect.name == "postgresql"

    def rows(self, statement: Select) -> Sequence[Row]:
        return self.ask(statement, {}, self.setting)[1]

    def ask(
        self,
        statement: sa.Executable,
        values: Mapping[str, Any],
        setting: str,
        limit: int | None = None,
    ) -> tuple[list[str] | None, Sequence[Row]]:
        """Return column names and rows. The names are None if text is outside the charset."""
        self._start_timer()
        with self._database.reporting_errors(setting, explain=self._explain):
            try:
                with self._connection.execute(statement, values) as result:
                    return list(result.keys()), result.fetchmany(limit) if limit else result.all()
            except (sa.exc.StatementError, UnicodeEncodeError) as error:
                if self._explain or not self._is_charset_error(error):
                    raise
                return None, []

    def _is_charset_error(self, error: Any) -> bool:
        cause = getattr(error, "orig", error)
        if isinstance(cause, UnicodeEncodeError):
            return True
        if _code(cause) not in _CHARSET_ERRORS:
            return False
        # Columns whose collations clash give the same errors. Then ASCII fails too, and raises.
        self._connection.rollback()
        _begin_read_only(self._connection, self._database.timeout)
        self._connection.exec_driver_sql(error.statement, _in_ascii(error.params)).close()
        return True

    def has_table(self, name: str) -> bool:
        self._start_timer()
        return sa.inspect(self._connection).has_table(name)

    def table_names(self) -> list[str]:
        self._start_timer()
        return sa.inspect(self._connection).get_table_names()

    def column_names(self, table: sa.TableClause) -> list[str]:
        nothing = sa.select(sa.text("*")).select_from(table).where(sa.false())
        return self.ask(nothing, {}, self.setting)[0] or []

    def _start_timer(self) -> None:
        driver = self._connection.connection.driver_connection
        if isinstance(driver, sqlite3.Connection):
            deadline = time.monotonic() + self._database.timeout
            driver.set_progress_handler(
                lambda: time.monotonic() > deadline, _SQLITE_STEPS_BETWEEN_CHECKS
            )


def text(value: object) -> str:
    """Read a text or binary column. Invalid UTF-8 becomes surrogates, which match no letter."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return _decoded(bytes(value))
    return "" if value is None else str(value)


def is_true(value: object) -> bool:
    """Accept only true, 1, or MySQL's BIT with that value."""
    return value in (1, b"\x01")


def _open_file(file: Path, timeout: float) -> sqlite3.Connection:
    # For a file in WAL mode, SQLite may still create the -wal and -shm files.
    uri = f"{file.as_uri()}?mode=ro"
    connection = sqlite3.connect(uri, uri=True, timeout=timeout, check_same_thread=False)
    connection.text_factory = _decoded
    # A read-only file still allows ATTACH and VACUUM INTO, which write to other files.
    connection.set_authorizer(_reads_only)
    return connection


def _begin_read_only(connection: sa.Connection, timeout: float) -> None:
    """Begin a read-only transaction with a statement timeout, whatever the last query has set."""
    dialect, milliseconds = connection.dialect, math.ceil(timeout * 1000)
    if dialect.name == "postgresql":
        # Per transaction, since a pooler would pass session settings on to other clients.
        connection.exec_driver_sql(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;"
            f" SET LOCAL statement_timeout = {milliseconds}"
        )
    elif dialect.name != "sqlite":
        limit = f"max_execution_time = {milliseconds}"
        if getattr(dialect, "is_mariadb", False):
            limit = f"max_statement_time = {milliseconds / 1000}"
        # A server's own limit on rows would silently truncate a list of users or groups.
        all_rows = f"sql_select_limit = {MYSQL_ALL_ROWS}"
        no_chain = "completion_type = NO_CHAIN"  # or ROLLBACK would begin the next transaction
        connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
        connection.exec_driver_sql(f"SET SESSION {limit}, {all_rows}, {no_chain}")


def _decoded(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _reads_only(action: int, subject: str | None, *_: str | None) -> int:
    is_harmless = action == sqlite3.SQLITE_PRAGMA and subject in _SQLITE_PRAGMAS
    # Reported when json_each and its like are first used. The file's mode stops a real one.
    is_set_up = action == sqlite3.SQLITE_UPDATE and subject == "sqlite_master"
    allowed = action in _SQLITE_READS or is_harmless or is_set_up
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _code(cause: BaseException) -> int | str | None:
    number = next((one for one in cause.args[:1] if isinstance(one, int)), None)
    return number or getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)


def _in_ascii(values: Any) -> Any:
    if isinstance(values, Mapping):
        return {name: _in_ascii(one) for name, one in values.items()}
    if isinstance(values, tuple):
        return tuple(map(_in_ascii, values))
    return values.encode("ascii", "replace").decode() if isinstance(values, str) else values
