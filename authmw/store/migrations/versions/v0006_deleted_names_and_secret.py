"""Add deleted users' names, the secret's fingerprint, and a mark for users with unknown groups.

MySQL cannot roll back a CREATE or an ALTER, so each step can be run again after an interruption.
"""

import hashlib

import sqlalchemy as sa
from alembic import op

from authmw.store.migrations.versions.v0001_first_schema import create_table, exact, required

revision = "0006"
down_revision = "0005"

BATCH = 1000

events = sa.table("authmw_events", sa.column("kind"), sa.column("name_key"))


def upgrade() -> None:
    connection, metadata = op.get_bind(), sa.MetaData()
    present = {column["name"] for column in sa.inspect(connection).get_columns("authmw_users")}
    if "groups_withheld_by" not in present:
        op.add_column("authmw_users", sa.Column("groups_withheld_by", exact(64)))
    create_table(
        metadata,
        "secret",
        required("id", sa.Integer, primary_key=True, autoincrement=False),
        required("fingerprint", exact(64)),
    )
    deleted_names = create_table(
        metadata,
        "deleted_names",
        required("name_hash", exact(64), primary_key=True),
        sa.Column("identity_key", exact(64)),
    )
    copy_from_audit_log(connection, deleted_names)


def copy_from_audit_log(connection: sa.Connection, deleted_names: sa.Table) -> None:
    """Until this table, the audit log was the only record of a deletion."""
    query = sa.select(events.c.name_key).where(events.c.kind == "user_deleted").distinct()
    query = query.order_by(events.c.name_key).limit(BATCH)
    last = ""
    while keys := connection.scalars(query.where(events.c.name_key > last)).all():
        rows = [{"name_hash": hashlib.sha256(key.encode()).hexdigest()} for key in keys]
        connection.execute(deleted_names.insert(), rows)
        last = keys[-1]
