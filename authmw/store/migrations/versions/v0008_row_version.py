"""Add each account's version, the time of the last upgrade, and an index of groups' members.

MySQL cannot roll back an ALTER, so each step can be run again after an interruption.
"""

import sqlalchemy as sa
from alembic import op

from authmw.store.migrations.versions.v0001_first_schema import required

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for table, column in (
        ("authmw_users", required("row_version", sa.BigInteger, server_default="0")),
        ("authmw_saved_settings", required("upgraded_at", sa.Double, server_default="0")),
    ):
        if column.name not in {one["name"] for one in sa.inspect(op.get_bind()).get_columns(table)}:
            op.add_column(table, column)
    index, table = "ix_authmw_memberships_members", "authmw_memberships"
    if index not in {one["name"] for one in sa.inspect(op.get_bind()).get_indexes(table)}:
        op.create_index(index, table, ["group_name", "user_id"])
