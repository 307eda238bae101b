"""Add the scope of an API token. Existing tokens get none, and so keep their owners' rights.

MySQL cannot roll back an ALTER, so each step can be run again after an interruption.
"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    present = {column["name"] for column in sa.inspect(op.get_bind()).get_columns("authmw_tokens")}
    for column in (
        sa.Column("read_only", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("paths", sa.Text),
    ):
        if column.name not in present:
            op.add_column("authmw_tokens", column)
