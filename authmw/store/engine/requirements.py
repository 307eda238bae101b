"""Checks for database server settings that authmw cannot work with and cannot override.

A problem stops a new site. A site that already has its tables is only warned, so it still starts.
"""

from collections.abc import Iterator

from authmw.base.errors import ConfigError
from authmw.store.engine.database import Connection, Database

_NOT_INNODB = """
    SELECT table_name FROM information_schema.tables
    WHERE table_schema = DATABASE() AND LEFT(table_name, 7) = 'authmw_' AND engine != 'InnoDB'
    ORDER BY 1
"""


def require(connection: Connection) -> None:
    """Raise ConfigError if authmw's tables should not be made in this database."""
    if problems := list(_problems(connection)):
        raise ConfigError(*problems)


def warnings(database: Database) -> list[str]:
    with database.reading() as connection:
        return list(_problems(connection))


def _problems(connection: Connection) -> Iterator[str]:
    if connection.dialect.name == "postgresql":
        yield from _of_postgresql(connection)
    elif connection.dialect.name in ("mysql", "mariadb"):
        yield from _of_mysql(connection)


def _of_postgresql(connection: Connection) -> Iterator[str]:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding != "UTF8":
        yield (
            f"database_url: the database's encoding is {encoding}, and authmw needs UTF8 to store "
            "every name and e-mail address. Make a database with: "
            "createdb --encoding=UTF8 --locale=C --template=template0 NAME"
        )


def _of_mysql(connection: Connection) -> Iterator[str]:
    names = "('log_bin', 'binlog_format', 'innodb_default_row_format')"
    rows = connection.exec_driver_sql(f"SHOW VARIABLES WHERE variable_name IN {names}")
    settings = {name: value.upper() for name, value in rows}
    if (settings.get("log_bin"), settings.get("binlog_format")) == ("ON", "STATEMENT"):
        yield (
            "database_url: with binlog_format = STATEMENT, the server refuses authmw's writes. "
            "Set it to ROW or MIXED."
        )
    if (row_format := settings.get("innodb_default_row_format")) in ("COMPACT", "REDUNDANT"):
        yield (
            f"database_url: with innodb_default_row_format = {row_format}, the server cannot make "
            "authmw's indexes. Set it to DYNAMIC."
        )
    if tables := connection.exec_driver_sql(_NOT_INNODB).scalars().all():
        yield (
            f"database_url: these tables are not InnoDB: {', '.join(tables)}. They lack the "
            "transactions and foreign keys that authmw relies on. Copy their rows into a "
            "database that authmw db upgrade has made."
        )
