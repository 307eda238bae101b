"""Warns when an application's own Alembic migrations could drop authmw's tables."""

from importlib import metadata

import sqlalchemy as sa

from authmw.store.engine.database import Database
from authmw.store.migrate import VERSION_TABLE

_PLUGIN = "alembic.autogenerate.authmw"
_FIRST_ALEMBIC_WITH_PLUGINS = (1, 18)


def migration_warnings(database: Database) -> list[str]:
    """Warn of each other Alembic version table, unless our plugin keeps Alembic off our tables."""
    tables = _other_version_tables(database)
    if not tables or _plugin_is_loaded_by_alembic():
        return []
    return [
        f"The table {table} shows that Alembic also manages this database. A migration that it "
        "generates will drop authmw's tables, unless its env.py passes "
        "include_object=authmw.sqlalchemy.include_object to context.configure(). With Alembic "
        "1.18 or later, and authmw installed as a package, that is automatic."
        for table in tables
    ]


def _other_version_tables(database: Database) -> list[str]:
    with database.reading() as connection:
        inspector = sa.inspect(connection)
        # An application may rename the table. Reading every table's columns would slow start-up.
        return [
            table
            for table in sorted(inspector.get_table_names())
            if table != VERSION_TABLE
            and any(word in table.lower() for word in ("alembic", "version", "migrat"))
            and [column["name"] for column in inspector.get_columns(table)] == ["version_num"]
        ]


def _plugin_is_loaded_by_alembic() -> bool:
    if not metadata.entry_points(group="alembic.plugins", name=_PLUGIN):
        return False
    release = tuple(map(int, metadata.version("alembic").split(".")[:2]))
    return release >= _FIRST_ALEMBIC_WITH_PLUGINS
