"""Users, groups, sessions, remember-me keys, throttling, the audit log and saved settings.

MySQL cannot roll back a CREATE, so each step here can be run again after an interruption.
"""

from functools import partial
from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def exact(length: int) -> sa.String:
    variant = mysql.VARCHAR(length, collation="utf8mb4_bin")
    return sa.String(length).with_variant(variant, "mysql", "mariadb")


def required(name: str, kind: Any, *parts: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, *parts, nullable=False, **options)


def cascade(target: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"authmw_{target}", ondelete="CASCADE")


def device_columns() -> list[sa.Column[Any]]:
    return [
        required("user_id", ID, cascade("users.user_id"), index=True),
        required("token_hash", exact(64), unique=True),
        required("method", exact(64)),
        sa.Column("data", sa.Text),
        required("created_at", sa.Double),
        required("last_seen_at", sa.Double),
        required("expires_at", sa.Double, index=True),
        required("address", sa.String(64)),
        required("user_agent", sa.String(255)),
    ]


def create_table(
    metadata: sa.MetaData, name: str, *parts: sa.schema.SchemaItem, ids: bool = False
) -> sa.Table:
    table = sa.Table(
        f"authmw_{name}",
        metadata,
        *parts,
        sqlite_autoincrement=ids,
        mysql_charset="utf8mb4",
        mariadb_charset="utf8mb4",
    )
    table.create(op.get_bind(), checkfirst=True)
    for index in table.indexes:
        index.create(op.get_bind(), checkfirst=True)
    return table


def upgrade() -> None:
    connection, create = op.get_bind(), partial(create_table, sa.MetaData())
    users = create(
        "users",
        required("user_id", ID, primary_key=True),
        required("username", sa.String(255)),
        required("name_key", exact(255), unique=True),
        required("user_email", sa.String(255)),
        required("user_type", sa.SmallInteger),
        required("active", sa.Boolean),
        required("group_id", sa.Integer),
        sa.Column("password_hash", sa.Text),
        required("method", exact(64)),
        sa.Column("external_id", sa.Text),
        sa.Column("identity_key", exact(64), unique=True),
        required("self_registered", sa.Boolean),
        required("credentials_version", sa.Integer),
        required("created_at", sa.Double),
        ids=True,
    )
    create("groups", required("name", exact(255), primary_key=True))
    create(
        "memberships",
        required("user_id", ID, cascade("users.user_id"), primary_key=True),
        required("group_name", exact(255), cascade("groups.name"), primary_key=True, index=True),
        required("source", exact(64), primary_key=True),
    )
    create(
        "keys",
        required("key_id", ID, primary_key=True),
        *device_columns(),
        required("counter", sa.Integer),
        required("counter_seen", sa.Boolean),
        ids=True,
    )
    create(
        "sessions",
        required("session_id", ID, primary_key=True),
        *device_columns(),
        required("origin", sa.String(16)),
        sa.Column("key_id", ID, cascade("keys.key_id"), index=True),
        required("key_counter", sa.Integer),
        required("cookie_returned", sa.Boolean),
        ids=True,
    )
    create(
        "throttle",
        required("bucket", exact(64), primary_key=True),
        required("subject", exact(64), index=True),
        required("failures", sa.Integer),
        required("pending", sa.Integer),
        required("expires_at", sa.Double, index=True),
    )
    create(
        "events",
        required("event_id", ID, primary_key=True),
        required("time", sa.Double, index=True),
        required("kind", exact(32)),
        sa.Column("user_id", ID),
        required("username", sa.String(255)),
        required("name_key", exact(255)),
        required("actor", sa.String(255)),
        required("actor_key", exact(255)),
        required("method", exact(64)),
        required("address", exact(64)),
        required("detail", sa.String(1000)),
        required("occurrences", sa.Integer),
        sa.Index("ix_authmw_events_user_id", "user_id", "kind", "time"),
        *(
            sa.Index(f"ix_authmw_events_{name}", name, "time")
            for name in ("kind", "method", "address", "actor_key", "name_key")
        ),
        ids=True,
    )
    create(
        "event_days",
        required("day", sa.Integer, primary_key=True, autoincrement=False),
        required("successes", sa.BigInteger),
        required("failures", sa.BigInteger),
    )
    saved = create(
        "saved_settings",
        required("id", sa.Integer, primary_key=True, autoincrement=False),
        required("version", sa.Integer),
        required("document", sa.Text),
    )
    connection.execute(saved.delete())
    connection.execute(saved.insert().values(id=1, version=0, document="{}"))

    # Id 1 is ANONYMOUS. Ids are never reused, so spending it keeps it from any real account.
    blank = {column.name: column.type.python_type() for column in users.c if not column.nullable}
    del blank["user_id"]
    connection.execute(users.delete().where(users.c.name_key == ""))
    connection.execute(users.insert().values(blank))
    connection.execute(users.delete().where(users.c.name_key == ""))
