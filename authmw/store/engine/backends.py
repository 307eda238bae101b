"""Connection options, transactions and timeouts for SQLite, PostgreSQL, MySQL and MariaDB."""

import math
import re
import sqlite3
import time
from abc import ABC, abstractmethod
from typing import Any

import sqlalchemy as sa

from authmw.store.engine.encodings import fit_parameters
from authmw.store.engine.urls import new_engine

POOL_SIZE = 5
MAX_CONNECTIONS = 30
READ_TIMEOUT = 4  # seconds: a server that is silent for this long has hung
MYSQL_ALL_ROWS = 2**64 - 1

# What authmw's statements assume, whatever the server's defaults are.
_MYSQL_SESSION = {
    "sql_mode": "'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'",
    "default_storage_engine": "InnoDB",
    "foreign_key_checks": 1,
    "completion_type": "NO_CHAIN",  # or COMMIT would begin a transaction, or disconnect
    "sql_auto_is_null": 0,
    "sql_safe_updates": 0,
    "sql_big_selects": 1,
    "sql_select_limit": MYSQL_ALL_ROWS,
}
_MYSQL_DENIALS = (1044, 1045, 1049, 1524, 1698)  # an unknown user gets 1045 or 1524
_POSTGRESQL_DENIAL = re.compile(
    r"FATAL: +(.*authentication failed|no pg_hba.conf entry|(role|database) .* does not exist)"
    r"|no password supplied|invalid connection option|invalid \w+ value"
)


class Backend(ABC):
    lock_seconds: float = READ_TIMEOUT - 1  # so that the server refuses before we give up on it
    ping: str | None = "SELECT 1"
    after_transaction: str | None = None

    def __init__(self, url: sa.URL, *, single: bool = False) -> None:
        self.driver = url.get_driver_name()
        size, most = (1, 1) if single else (POOL_SIZE, MAX_CONNECTIONS)
        self.engine = new_engine(
            url,
            "database_url",
            READ_TIMEOUT,
            connect_args={key: one for key, one in self.options().items() if key not in url.query},
            isolation_level="AUTOCOMMIT",
            poolclass=sa.QueuePool,
            pool_size=size,
            max_overflow=most - size,
            pool_reset_on_return=None,
            pool_timeout=READ_TIMEOUT,
        )
        sa.event.listen(self.engine, "handle_error", self._drop_if_stale)
        self.listen()

    def is_stale(self, error: BaseException) -> bool:
        """Tell whether a connection still works, but only a new one could succeed."""
        return False

    def _drop_if_stale(self, context: sa.engine.ExceptionContext) -> None:
        if self.is_stale(context.original_exception):
            context.is_disconnect = True

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Return the driver's arguments. The URL's own override them."""

    @abstractmethod
    def listen(self) -> None:
        """Have the engine set up each new connection."""

    @abstractmethod
    def begin(self, lock_seconds: float) -> list[str]:
        """Return the statements that open a transaction with this lock timeout."""

    @abstractmethod
    def set_read_timeout(self, connection: Any, seconds: float) -> None:
        """Set how long the driver's connection waits for a reply from the server."""


class SQLite(Backend):
    lock_seconds = 5
    ping = None
    after_transaction = f"PRAGMA busy_timeout = {lock_seconds * 1000}"

    def options(self) -> dict[str, Any]:
        return {"timeout": self.lock_seconds, "check_same_thread": False}

    def listen(self) -> None:
        sa.event.listen(self.engine, "connect", self._set_up)

    def begin(self, lock_seconds: float) -> list[str]:
        # A plain BEGIN fails without waiting when it later turns out to write.
        return [f"PRAGMA busy_timeout = {math.ceil(lock_seconds * 1000)}", "BEGIN IMMEDIATE"]

    def set_read_timeout(self, connection: Any, seconds: float) -> None:
        """There is no server."""

    def _set_up(self, connection: sqlite3.Connection, _record: object) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        # With a write-ahead log, readers never wait. Switching to it ignores the busy timeout.
        deadline = time.monotonic() + self.lock_seconds
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL").close()
                return
            except sqlite3.OperationalError as error:
                if not is_busy(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)


class PostgreSQL(Backend):
    def is_stale(self, error: BaseException) -> bool:
        # Read-only, as the old primary is after a fail-over; or prepared before a migration.
        return getattr(error, "sqlstate", None) in ("25006", "0A000")

    def options(self) -> dict[str, Any]:
        if self.driver == "pg8000":
            return {}
        # Keepalives stop a firewall from silently dropping an idle connection.
        return {"connect_timeout": READ_TIMEOUT, "keepalives_idle": 60}

    def listen(self) -> None:
        if self.driver == "psycopg":
            sa.event.listen(self.engine, "before_cursor_execute", fit_parameters, retval=True)

    def begin(self, lock_seconds: float) -> list[str]:
        # SET LOCAL, since a pooler gives the next transaction another server connection. The
        # second limit frees the locks of a machine that vanished in mid-transaction.
        milliseconds = math.ceil(lock_seconds * 1000)
        return [
            f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {milliseconds};"
            f" SET LOCAL idle_in_transaction_session_timeout = {milliseconds + 30_000}"
        ]

    def set_read_timeout(self, connection: Any, seconds: float) -> None:
        if self.driver == "psycopg":
            connection.read_timeout = seconds


class MySQL(Backend):
    after_transaction = f"SET SESSION lock_wait_timeout = {Backend.lock_seconds}"

    def is_stale(self, error: BaseException) -> bool:
        return error.args[:1] in ((1290,), (1792,), (1836,))  # three ways to be read-only

    def options(self) -> dict[str, Any]:
        timeouts = ("read_timeout", "write_timeout") if self.driver == "pymysql" else ()
        return dict.fromkeys(("connect_timeout", *timeouts), READ_TIMEOUT)

    def listen(self) -> None:
        # First, since SQLAlchemy reads sql_mode to learn how to quote.
        sa.event.listen(self.engine, "connect", self._set_up, insert=True)

    def begin(self, lock_seconds: float) -> list[str]:
        # One limit is for rows. The other is for tables, which a backup or a migration locks.
        least = 0 if getattr(self.engine.dialect, "is_mariadb", False) else 1  # MySQL refuses 0
        whole = max(least, math.floor(lock_seconds))
        limits = f"innodb_lock_wait_timeout = {whole}, lock_wait_timeout = {whole}"
        return [f"SET SESSION {limits}", "BEGIN"]

    def set_read_timeout(self, connection: Any, seconds: float) -> None:
        if self.driver == "pymysql":
            connection._read_timeout = connection._write_timeout = seconds  # it has no setter

    def _set_up(self, connection: Any, _record: object) -> None:
        # Many URLs say charset=utf8, which in MySQL lacks emoji and other rare characters.
        if self.driver == "pymysql" and connection.charset != "utf8mb4":
            connection.set_character_set("utf8mb4")
        settings = ", ".join(f"{name} = {value}" for name, value in _MYSQL_SESSION.items())
        with connection.cursor() as cursor:
            cursor.execute(f"SET SESSION {settings}")
            # As on PostgreSQL: a read after taking a row's lock sees what its last holder wrote.
            cursor.execute("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
            cursor.execute(self.after_transaction)


BACKENDS: dict[str, type[Backend]] = {
    "sqlite": SQLite,
    "postgresql": PostgreSQL,
    "mysql": MySQL,
    "mariadb": MySQL,
}


def is_busy(error: object) -> bool:
    """Tell whether SQLite gave up waiting for another writer."""
    return str(getattr(error, "sqlite_errorname", "")).startswith("SQLITE_BUSY")


def is_deadlock(error: object) -> bool:
    """Tell whether MySQL or PostgreSQL aborted this transaction to let another go on."""
    return getattr(error, "args", ())[:1] == (1213,) or getattr(error, "sqlstate", "") == "40P01"


def is_misconfigured(error: object) -> bool:
    """Tell whether a connection failed because of the URL's user, password, database or options."""
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CANTOPEN")
    # libpq gives no code for a failed connection, so a server in another language is not noticed.
    is_mysql = getattr(error, "args", ())[:1] in [(code,) for code in _MYSQL_DENIALS]
    return is_mysql or bool(_POSTGRESQL_DENIAL.search(str(error)))
