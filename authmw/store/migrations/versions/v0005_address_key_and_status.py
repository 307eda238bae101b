"""Add `email_key` (the normalised e-mail address), `invited` and `awaits_approval` to users.

MySQL cannot roll back an ALTER, so each step can be run again after an interruption.
"""

import sqlalchemy as sa
from alembic import op

from authmw.base import emails
from authmw.store.migrations.versions.v0001_first_schema import exact, required

revision = "0005"
down_revision = "0004"

BATCH = 1000
LENGTH = 255

users = sa.table(
    "authmw_users",
    *map(sa.column, ("user_id", "user_email", "email_key", "method", "password_hash")),
    sa.column("credentials_version"),
    *(
        sa.column(name, sa.Boolean)
        for name in ("active", "self_registered", "invited", "awaits_approval")
    ),
)
events = sa.table("authmw_events", *map(sa.column, ("event_id", "user_id", "kind")))
tickets = sa.table("authmw_tickets", *map(sa.column, ("user_id", "purpose", "credentials_version")))


def upgrade() -> None:
    connection = op.get_bind()
    present = {column["name"] for column in sa.inspect(connection).get_columns(users.name)}
    for column in (
        required("email_key", exact(LENGTH), server_default=""),
        required("invited", sa.Boolean, server_default=sa.false()),
        required("awaits_approval", sa.Boolean, server_default=sa.false()),
    ):
        if column.name not in present:
            op.add_column(users.name, column)
    fill_in_keys(connection)
    mark_invited(connection)
    mark_awaiting_approval(connection)


def fill_in_keys(connection: sa.Connection) -> None:
    query = sa.select(users.c.user_id, users.c.user_email).where(users.c.user_email != "")
    query = query.order_by(users.c.user_id).limit(BATCH)
    update = users.update().where(users.c.user_id == sa.bindparam("account"))
    last_id = 0
    while rows := connection.execute(query.where(users.c.user_id > last_id)).all():
        values = [{"account": row[0], "key": emails.key(row[1])[:LENGTH]} for row in rows]
        connection.execute(update.values(email_key=sa.bindparam("key")), values)
        last_id = rows[-1].user_id


def mark_invited(connection: sa.Connection) -> None:
    """Find invitations by the audit log, or by the link token, which exists even if mail failed.

    An account with neither may have been given no password on purpose, and is left alone. So is
    one whose invitation was cancelled, which used to be final.
    """
    has_link = sa.exists().where(
        tickets.c.user_id == users.c.user_id,
        tickets.c.purpose == "password",
        tickets.c.credentials_version == users.c.credentials_version,
    )
    of_everyone = (events.c.kind == "sessions_revoked", events.c.user_id.is_(None))
    signed_all_out = connection.scalar(
        sa.select(sa.func.max(events.c.event_id)).where(*of_everyone)
    )
    cancelled = latest("user_linked", "user_deactivated", "sessions_revoked")
    invited = latest("user_invited")
    was_invited = sa.or_(has_link, sa.and_(invited > cancelled, invited > (signed_all_out or 0)))
    lacks_password = (users.c.method == "db", users.c.password_hash.is_(None))
    connection.execute(users.update().where(*lacks_password, was_invited).values(invited=True))


def mark_awaiting_approval(connection: sa.Connection) -> None:
    """Deactivation and signing everyone out both raise the version; the log tells them apart."""
    is_undecided = sa.or_(
        users.c.credentials_version == 0,
        latest("user_added") > latest("user_activated", "user_deactivated"),
    )
    waiting = (users.c.self_registered, ~users.c.active, is_undecided)
    connection.execute(users.update().where(*waiting).values(awaits_approval=True))


def latest(*kinds: str) -> sa.ColumnElement[int]:
    """The id of an account's last event of these kinds, or 0."""
    own = (events.c.user_id == users.c.user_id, events.c.kind.in_(kinds))
    query = sa.select(sa.func.coalesce(sa.func.max(events.c.event_id), 0)).where(*own)
    return query.scalar_subquery()
