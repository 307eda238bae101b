"""Queries on one-time tokens, which are used for MFA second steps and e-mailed links."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from authmw.store.engine.database import Connection
from authmw.store.schema import tickets, users

_HASHES = sa.select(tickets.c.token_hash)


class Row(NamedTuple):
    token_hash: str
    purpose: str
    user_id: int | None
    credentials_version: int
    data: str
    attempts: int
    expires_at: float


def insert(connection: Connection, row: Row) -> None:
    connection.execute(tickets.insert().values(row._asdict()))


def find(connection: Connection, token_hash: str) -> Row | None:
    query = sa.select(*(tickets.c[name] for name in Row._fields))
    found = connection.execute(query.where(tickets.c.token_hash == token_hash)).first()
    return Row._make(found) if found else None


def count_usable(connection: Connection, now: float, user_id: int | None) -> dict[str, int]:
    """Count by purpose the one-time tokens that are still valid: one user's, or all users'."""
    query = (
        sa.select(tickets.c.purpose, sa.func.count())
        .join(users, users.c.user_id == tickets.c.user_id)
        .where(tickets.c.credentials_version == users.c.credentials_version)
        .where(tickets.c.expires_at > now)
        .group_by(tickets.c.purpose)
    )
    if user_id is not None:
        query = query.where(tickets.c.user_id == user_id)
    return {row[0]: row[1] for row in connection.execute(query)}


def count_attempt(connection: Connection, token_hash: str, limit: int) -> bool:
    has_room = (tickets.c.token_hash == token_hash, tickets.c.attempts < limit)
    change = tickets.update().where(*has_room).values(attempts=tickets.c.attempts + 1)
    return connection.execute(change).rowcount > 0


def delete(connection: Connection, token_hash: str) -> bool:
    this = tickets.c.token_hash == token_hash
    return connection.execute(tickets.delete().where(this)).rowcount > 0


def delete_of_user(connection: Connection, user_id: int) -> None:
    _delete_each(connection, connection.scalars(_HASHES.where(tickets.c.user_id == user_id)).all())


def keep_newest(connection: Connection, user_id: int, purpose: str, count: int) -> None:
    own = (tickets.c.user_id == user_id, tickets.c.purpose == purpose)
    query = _HASHES.where(*own).order_by(tickets.c.expires_at.desc())
    _delete_each(connection, connection.scalars(query).all()[count:])


def _delete_each(connection: Connection, token_hashes: Sequence[str]) -> None:
    """Delete by primary key, so that MySQL locks no range of an index."""
    if token_hashes:
        connection.execute(tickets.delete().where(tickets.c.token_hash.in_(token_hashes)))
