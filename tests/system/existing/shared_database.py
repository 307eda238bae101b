"""An application's side of a database that it shares with authmw."""

import pytest
import sqlalchemy as sa

from authmw.sqlalchemy import users_table
from authmw.store import schema

OUR_TABLES = {*schema.metadata.tables, "authmw_version"}

everywhere = pytest.mark.parametrize(
    "database_kind",
    ["sqlite", *(pytest.param(one, marks=pytest.mark.system) for one in ("postgresql", "mariadb"))],
)


def notes_table(metadata):
    return sa.Table(
        "notes",
        metadata,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("owner_id", sa.ForeignKey(users_table(metadata).c.user_id)),
    )


def table_names(engine):
    return set(sa.inspect(engine).get_table_names())
