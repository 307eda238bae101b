"""The current table definitions. Times are Unix seconds, so no time zone can shift them."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

metadata = sa.MetaData()

_OPTIONS: dict[str, Any] = {"mysql_charset": "utf8mb4", "mariadb_charset": "utf8mb4"}
_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _exact(length: int) -> sa.String:
    """Text that compares exactly. MariaDB's default collation takes 'alice' for 'ALÍCE'."""
    exact = mysql.VARCHAR(length, collation="utf8mb4_bin")
    return sa.String(length).with_variant(exact, "mysql", "mariadb")


def _user_id_column(primary_key: bool = False, nullable: bool = False) -> sa.Column[int]:
    user = sa.ForeignKey("authmw_users.user_id", ondelete="CASCADE")
    return sa.Column(
        "user_id", _ID, user, nullable=nullable, primary_key=primary_key, index=not primary_key
    )


def _device_columns() -> list[sa.Column[object]]:
    return [
        sa.Column("token_hash", _exact(64), nullable=False, unique=True),
        sa.Column("method", _exact(64), nullable=False),
        sa.Column("data", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("last_seen_at", sa.Double, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False, index=True),
        sa.Column("address", sa.String(64), nullable=False),
        sa.Column("user_agent", sa.String(255), nullable=False),
        sa.Column("factor", sa.String(16), nullable=False, server_default=""),
    ]


def _table(
    name: str, *parts: sa.schema.SchemaItem, ids: bool = False, since: str = "0001"
) -> sa.Table:
    """`since` is the migration that creates the table."""
    # Without AUTOINCREMENT, SQLite gives a deleted row's id to the next one.
    options = {"sqlite_autoincrement": ids, "info": {"since": since}, **_OPTIONS}
    return sa.Table(f"authmw_{name}", metadata, *parts, **options)


users = _table(
    "users",
    sa.Column("user_id", _ID, primary_key=True),
    sa.Column("username", sa.String(255), nullable=False),
    sa.Column("name_key", _exact(255), nullable=False, unique=True),
    sa.Column("user_email", sa.String(255), nullable=False),
    sa.Column("user_type", sa.SmallInteger, nullable=False),
    sa.Column("active", sa.Boolean, nullable=False),
    sa.Column("group_id", sa.Integer, nullable=False),
    sa.Column("password_hash", sa.Text),
    sa.Column("method", _exact(64), nullable=False),
    sa.Column("external_id", sa.Text),
    # A digest of the method and external id: its size is fixed, and trailing spaces count.
    sa.Column("identity_key", _exact(64), unique=True),
    sa.Column("self_registered", sa.Boolean, nullable=False),
    sa.Column("credentials_version", sa.Integer, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("source_id", _exact(255), index=True),
    sa.Column("email_key", _exact(255), nullable=False, server_default="", index=True),
    sa.Column("invited", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("awaits_approval", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("groups_withheld_by", _exact(64)),
    # Goes up with every change to the account, its groups or its factors: see `versions`.
    sa.Column(
        "row_version",
        sa.BigInteger,
        nullable=False,
        server_default="0",
        onupdate=sa.literal_column("row_version") + sa.literal_column("1"),
    ),
    sa.Column("display_name", sa.String(255), nullable=False, server_default=""),
    sa.Column("attributes", sa.Text),
    sa.Column("first_username", sa.String(255)),
    sa.Column("search_key", sa.Text),  # NULL if an earlier release made the row
    sa.Column("last_sign_in_at", sa.Double, nullable=False, server_default="0"),
    ids=True,
)

# Only digests, so that a deleted user's name is not kept.
deleted_names = _table(
    "deleted_names",
    sa.Column("name_hash", _exact(64), primary_key=True),
    sa.Column("identity_key", _exact(64)),
    since="0006",
)

groups = _table("groups", sa.Column("name", _exact(255), primary_key=True))

memberships = _table(
    "memberships",
    _user_id_column(primary_key=True),
    sa.Column(
        "group_name",
        _exact(255),
        sa.ForeignKey("authmw_groups.name", ondelete="CASCADE"),
        primary_key=True,
        index=True,
    ),
    sa.Column("source", _exact(64), primary_key=True),
    sa.Index("ix_authmw_memberships_members", "group_name", "user_id"),
)

keys = _table(
    "keys",
    sa.Column("key_id", _ID, primary_key=True),
    _user_id_column(),
    *_device_columns(),
    sa.Column("counter", sa.Integer, nullable=False),
    sa.Column("counter_seen", sa.Boolean, nullable=False),
    ids=True,
)

sessions = _table(
    "sessions",
    sa.Column("session_id", _ID, primary_key=True),
    _user_id_column(),
    *_device_columns(),
    sa.Column("origin", sa.String(16), nullable=False),
    sa.Column("key_id", _ID, sa.ForeignKey("authmw_keys.key_id", ondelete="CASCADE"), index=True),
    sa.Column("key_counter", sa.Integer, nullable=False),
    sa.Column("cookie_returned", sa.Boolean, nullable=False),
    ids=True,
)

tokens = _table(
    "tokens",
    sa.Column("token_id", _ID, primary_key=True),
    _user_id_column(),
    *_device_columns(),
    sa.Column("name", sa.String(255), nullable=False),
    sa.Column("read_only", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("paths", sa.Text),
    ids=True,
    since="0002",
)

factors = _table(
    "factors",
    sa.Column("factor_id", _ID, primary_key=True),
    _user_id_column(),
    sa.Column("kind", _exact(16), nullable=False),
    sa.Column("name", sa.String(255), nullable=False),
    sa.Column("lookup", _exact(64), nullable=False, unique=True),
    sa.Column("sealed", _exact(1000)),
    sa.Column("data", sa.Text),
    sa.Column("counter", sa.BigInteger, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("last_used_at", sa.Double, nullable=False),
    sa.Column("alone", sa.Boolean, nullable=False),
    sa.Column("session_data", sa.Text),
    sa.Index("ix_authmw_factors_kinds", "user_id", "kind"),
    ids=True,
    since="0002",
)

# One-time tokens, for a second step or an e-mailed link. A registration has no user yet.
tickets = _table(
    "tickets",
    sa.Column("token_hash", _exact(64), primary_key=True),
    sa.Column("purpose", _exact(16), nullable=False),
    _user_id_column(nullable=True),
    sa.Column("credentials_version", sa.Integer, nullable=False),
    sa.Column("data", sa.Text, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("expires_at", sa.Double, nullable=False, index=True),
    since="0002",
)

# Submitted forms, so that a duplicate submission has no second effect.
submissions = _table(
    "submissions",
    sa.Column("form_hash", _exact(64), primary_key=True),
    sa.Column("sealed_reply", sa.Text),
    sa.Column("waiters", sa.Integer, nullable=False),
    sa.Column("expires_at", sa.Double, nullable=False, index=True),
    since="0004",
)

# E-mail that is waiting or has failed. `data` says what to write, and holds no link.
outbox = _table(
    "outbox",
    sa.Column("mail_id", _ID, primary_key=True),
    sa.Column("site", _exact(64), nullable=False),
    sa.Column("kind", _exact(64), nullable=False, index=True),
    # A digest by which a new message replaces a waiting one that it makes needless.
    sa.Column("topic", _exact(64), nullable=False, index=True),
    _user_id_column(nullable=True),
    # An address that a visitor typed, whose accounts have not been looked up yet.
    sa.Column("is_request", sa.Boolean, nullable=False),
    sa.Column("data", sa.Text, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("error", sa.Text, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("due_at", sa.Double, index=True),  # NULL once it has failed
    sa.Column("useful_until", sa.Double, nullable=False),
    sa.Column("expires_at", sa.Double, nullable=False, index=True),
    ids=True,
    since="0009",
)

# The totals of the metrics feature, which all workers add to.
counters = _table(
    "counters",
    sa.Column("name", _exact(255), primary_key=True),
    sa.Column("total", sa.BigInteger, nullable=False),
    sa.Column("updated_at", sa.Double, nullable=False),
    since="0009",
)

throttle = _table(
    "throttle",
    sa.Column("bucket", _exact(64), primary_key=True),
    sa.Column("subject", _exact(64), nullable=False, index=True),
    sa.Column("failures", sa.Integer, nullable=False),
    sa.Column("pending", sa.Integer, nullable=False),
    sa.Column("expires_at", sa.Double, nullable=False, index=True),
)

# The audit log. It outlives accounts, so `user_id` is not a foreign key.
events = _table(
    "events",
    sa.Column("event_id", _ID, primary_key=True),
    sa.Column("time", sa.Double, nullable=False, index=True),
    sa.Column("kind", _exact(32), nullable=False),
    sa.Column("user_id", _ID),
    sa.Column("username", sa.String(255), nullable=False),
    sa.Column("name_key", _exact(255), nullable=False),
    sa.Column("actor", sa.String(255), nullable=False),
    sa.Column("actor_key", _exact(255), nullable=False),
    sa.Column("method", _exact(64), nullable=False),
    sa.Column("address", _exact(64), nullable=False),
    sa.Column("detail", sa.String(1000), nullable=False),
    sa.Column("occurrences", sa.Integer, nullable=False),
    sa.Index("ix_authmw_events_user_id", "user_id", "kind", "time"),
    *(
        sa.Index(f"ix_authmw_events_{name}", name, "time")
        for name in ("kind", "method", "address", "actor_key", "name_key")
    ),
    ids=True,
)

event_days = _table(
    "event_days",
    sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("successes", sa.BigInteger, nullable=False),
    sa.Column("failures", sa.BigInteger, nullable=False),
)

# One row: the settings that an administrator saved, as JSON.
saved = _table(
    "saved_settings",
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("document", sa.Text, nullable=False),
    # When the schema was last upgraded from an earlier one, whose workers may still be running.
    sa.Column("upgraded_at", sa.Double, nullable=False, server_default="0"),
)

# At most one row: the fingerprint of the secret that the site signs and encrypts with.
secret = _table(
    "secret",
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("fingerprint", _exact(64), nullable=False),
    since="0006",
)
