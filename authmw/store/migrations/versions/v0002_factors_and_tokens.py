"""Second factors, API tokens, and tickets for second steps and e-mailed links.

MySQL cannot roll back a CREATE or an ALTER, so each step can be run again after an interruption.
"""

import sqlalchemy as sa
from alembic import op

from authmw.store.migrations.versions.v0001_first_schema import (
    ID,
    cascade,
    create_table,
    device_columns,
    exact,
    required,
)

revision = "0002"
down_revision = "0001"


def factor_column() -> sa.Column[str]:
    return required("factor", sa.String(16), server_default="")


def upgrade() -> None:
    inspector, metadata = sa.inspect(op.get_bind()), sa.MetaData()
    sa.Table("authmw_users", metadata, required("user_id", ID, primary_key=True))
    for table in ("authmw_keys", "authmw_sessions"):
        if "factor" not in {column["name"] for column in inspector.get_columns(table)}:
            op.add_column(table, factor_column())
    create_table(
        metadata,
        "tokens",
        required("token_id", ID, primary_key=True),
        *device_columns(),
        factor_column(),
        required("name", sa.String(255)),
        ids=True,
    )
    create_table(
        metadata,
        "factors",
        required("factor_id", ID, primary_key=True),
        required("user_id", ID, cascade("users.user_id"), index=True),
        required("kind", exact(16)),
        required("name", sa.String(255)),
        required("lookup", exact(64), unique=True),
        sa.Column("sealed", exact(1000)),
        sa.Column("data", sa.Text),
        required("counter", sa.BigInteger),
        required("created_at", sa.Double),
        required("last_used_at", sa.Double),
        required("alone", sa.Boolean),
        sa.Column("session_data", sa.Text),
        ids=True,
    )
    create_table(
        metadata,
        "tickets",
        required("token_hash", exact(64), primary_key=True),
        required("purpose", exact(16)),
        sa.Column("user_id", ID, cascade("users.user_id"), index=True),
        required("credentials_version", sa.Integer),
        required("data", sa.Text),
        required("attempts", sa.Integer),
        required("expires_at", sa.Double, index=True),
    )
