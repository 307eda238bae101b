"""Add `source_id`, each account's id in the system that it came from.

MySQL cannot roll back an ALTER, so each step can be run again after an interruption.
"""

import sqlalchemy as sa
from alembic import op

from authmw.store.migrations.versions.v0001_first_schema import exact

revision = "0003"
down_revision = "0002"

BATCH = 1000
INDEX = "ix_authmw_users_source_id"
LENGTH = 255

users = sa.table(
    "authmw_users", *map(sa.column, ("user_id", "name_key", "method", "external_id", "source_id"))
)


def upgrade() -> None:
    connection = op.get_bind()
    inspector = sa.inspect(connection)
    if "source_id" not in {column["name"] for column in inspector.get_columns(users.name)}:
        op.add_column(users.name, sa.Column("source_id", exact(LENGTH)))
    if INDEX not in {index["name"] for index in inspector.get_indexes(users.name)}:
        op.create_index(INDEX, users.name, ["source_id"])
    fill_in_sql_accounts(connection)


def fill_in_sql_accounts(connection: sa.Connection) -> None:
    """Accounts that this misses get their source id from the method at their next request."""
    query = (
        sa.select(users.c.user_id, users.c.external_id, users.c.name_key)
        .where(users.c.method == "sql", users.c.external_id.is_not(None))
        .order_by(users.c.user_id)
        .limit(BATCH)
    )
    update = (
        users.update()
        .values(source_id=sa.bindparam("found"))
        .where(users.c.user_id == sa.bindparam("account"))
    )
    # The table may have given a deleted row's id to someone new, whose account is the later one.
    clear_earlier = (
        users.update()
        .values(source_id=None)
        .where(
            users.c.source_id == sa.bindparam("found"), users.c.user_id < sa.bindparam("account")
        )
    )
    last_id = 0
    while rows := connection.execute(query.where(users.c.user_id > last_id)).all():
        values = [{"account": row[0], "found": id_within(*row[1:])} for row in rows]
        connection.execute(update, values)
        connection.execute(clear_earlier, values)
        last_id = rows[-1].user_id


def id_within(external_id: str, name_key: str) -> str | None:
    """Take the id from `<id>/<name>` or `<id>/<creation time>`. Any part may contain a slash."""
    ending = f"/{name_key}"
    if external_id.endswith(ending):
        found = external_id.removesuffix(ending)
    else:
        found = external_id.partition("/")[0] if external_id.count("/") == 1 else ""
    return found if 0 < len(found) <= LENGTH else None
