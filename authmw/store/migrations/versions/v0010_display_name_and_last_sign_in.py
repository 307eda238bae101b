"""Add the columns for display names, attributes, renaming, searching and the last sign-in.

MySQL cannot roll back an ALTER, so each step can be run again after an interruption.
"""

import sqlalchemy as sa
from alembic import op

from authmw.base import search
from authmw.store.migrations.versions.v0001_first_schema import required

revision = "0010"
down_revision = "0009"

BATCH = 1000
NEVER, UNKNOWN = 0, -1
SECONDS_UNTIL_LOGGED = 60  # an account is made a moment before the event that reports it

users = sa.table(
    "authmw_users",
    *map(sa.column, ("user_id", "username", "email_key", "display_name", "search_key")),
    *map(sa.column, ("created_at", "last_sign_in_at")),
    *(sa.column(name, sa.Boolean) for name in ("invited", "awaits_approval")),
)
events = sa.table("authmw_events", *map(sa.column, ("user_id", "kind", "time")))
# A sign-in made each of these, which may have outlived its event.
made_at_sign_in = [
    sa.table(name, sa.column("user_id"), sa.column("created_at"))
    for name in ("authmw_sessions", "authmw_keys")
]


def upgrade() -> None:
    connection = op.get_bind()
    present = {column["name"] for column in sa.inspect(connection).get_columns(users.name)}
    for column in (
        required("display_name", sa.String(255), server_default=""),
        sa.Column("attributes", sa.Text),
        sa.Column("first_username", sa.String(255)),
        sa.Column("search_key", sa.Text),
        required("last_sign_in_at", sa.Double, server_default="0"),
    ):
        if column.name not in present:
            op.add_column(users.name, column)
    fill_in_search_keys(connection)
    fill_in_last_sign_ins(connection)
    for table, index, columns in (
        (users.name, "ix_authmw_users_email_key", ["email_key"]),
        ("authmw_factors", "ix_authmw_factors_kinds", ["user_id", "kind"]),
    ):
        if index not in {one["name"] for one in sa.inspect(connection).get_indexes(table)}:
            op.create_index(index, table, columns)


def fill_in_search_keys(connection: sa.Connection) -> None:
    query = sa.select(users.c.user_id, users.c.username, users.c.email_key, users.c.display_name)
    query = query.order_by(users.c.user_id).limit(BATCH)
    update = users.update().where(users.c.user_id == sa.bindparam("account"))
    last_id = 0
    while rows := connection.execute(query.where(users.c.user_id > last_id)).all():
        values = [{"account": row[0], "key": search.key(*row[1:])} for row in rows]
        connection.execute(update.values(search_key=sa.bindparam("key")), values)
        last_id = rows[-1].user_id


def fill_in_last_sign_ins(connection: sa.Connection) -> None:
    """An account that is older than the audit log may have signed in without a trace."""
    signed_in = (events.c.user_id == users.c.user_id, events.c.kind == "signed_in")
    latest = [sa.select(sa.func.max(events.c.time)).where(*signed_in)] + [
        sa.select(sa.func.max(one.c.created_at)).where(one.c.user_id == users.c.user_id)
        for one in made_at_sign_in
    ]
    for time in (query.scalar_subquery() for query in latest):
        is_later = time > users.c.last_sign_in_at
        connection.execute(users.update().where(is_later).values(last_sign_in_at=time))
    no_trace = [users.c.last_sign_in_at == NEVER, ~users.c.invited, ~users.c.awaits_approval]
    if oldest := connection.scalar(sa.select(sa.func.min(events.c.time))):
        no_trace.append(users.c.created_at < oldest - SECONDS_UNTIL_LOGGED)
    connection.execute(users.update().where(*no_trace).values(last_sign_in_at=UNKNOWN))
