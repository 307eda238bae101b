"""Add the outbox for e-mail, and the totals of the metrics feature."""

import sqlalchemy as sa

from authmw.store.migrations.versions.v0001_first_schema import (
    ID,
    cascade,
    create_table,
    exact,
    required,
)

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    metadata = sa.MetaData()
    sa.Table("authmw_users", metadata, required("user_id", ID, primary_key=True))
    create_table(
        metadata,
        "outbox",
        required("mail_id", ID, primary_key=True),
        required("site", exact(64)),
        required("kind", exact(64), index=True),
        required("topic", exact(64), index=True),
        sa.Column("user_id", ID, cascade("users.user_id"), index=True),
        required("is_request", sa.Boolean),
        required("data", sa.Text),
        required("attempts", sa.Integer),
        required("error", sa.Text),
        required("created_at", sa.Double),
        sa.Column("due_at", sa.Double, index=True),
        required("useful_until", sa.Double),
        required("expires_at", sa.Double, index=True),
        ids=True,
    )
    create_table(
        metadata,
        "counters",
        required("name", exact(255), primary_key=True),
        required("total", sa.BigInteger),
        required("updated_at", sa.Double),
    )
