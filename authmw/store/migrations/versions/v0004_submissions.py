"""Add the table of submitted forms and their replies, to detect duplicate submissions."""

import sqlalchemy as sa

from authmw.store.migrations.versions.v0001_first_schema import create_table, exact, required

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    create_table(
        sa.MetaData(),
        "submissions",
        required("form_hash", exact(64), primary_key=True),
        sa.Column("sealed_reply", sa.Text),
        required("waiters", sa.Integer),
        required("expires_at", sa.Double, index=True),
    )
