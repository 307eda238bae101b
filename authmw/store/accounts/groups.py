"""Queries on groups and group memberships."""

from collections.abc import Iterable

import sqlalchemy as sa

from authmw.base.records import Owner
from authmw.store.engine.database import Connection
from authmw.store.schema import groups, memberships, users
from authmw.store.statements import insert_or_lock


def create(connection: Connection, name: str) -> None:
    insert_or_lock(connection, groups, name=name)


def delete(connection: Connection, name: str) -> bool:
    return connection.execute(groups.delete().where(groups.c.name == name)).rowcount > 0


def exists(connection: Connection, name: str) -> bool:
    return connection.scalar(sa.select(groups.c.name).where(groups.c.name == name)) is not None


def count(connection: Connection, text: str) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(_containing(text))) or 0


def following(connection: Connection, name: str, limit: int, text: str = "") -> list[str]:
    """Return the names that come after this one and contain the text, in order."""
    query = sa.select(groups.c.name).where(groups.c.name > name, _containing(text))
    return list(connection.scalars(query.order_by(groups.c.name).limit(limit)))


def members(connection: Connection, user_id: int, name: str, limit: int) -> list[Owner]:
    """Return the members who come after this user, in the order of their ids."""
    ids = sa.select(memberships.c.user_id).distinct().order_by(memberships.c.user_id).limit(limit)
    batch = ids.where(memberships.c.group_name == name, memberships.c.user_id > user_id).subquery()
    query = sa.select(batch.c.user_id, _username(batch)).order_by(batch.c.user_id)
    return [Owner._make(row) for row in connection.execute(query)]


def members_of(connection: Connection, names: list[str], limit: int) -> dict[str, list[str]] | None:
    """Return each group's usernames like `members`, or None if there are `limit` in all."""
    query = sa.select(memberships.c.group_name, memberships.c.user_id, _username(memberships))
    rows = connection.execute(query.where(memberships.c.group_name.in_(names)).limit(limit)).all()
    found: dict[str, list[str]] = {name: [] for name in names}
    for name, _, username in sorted(set(map(tuple, rows))):
        found[name].append(username)
    return found if len(rows) < limit else None


def sizes(connection: Connection, only: Iterable[str] | None = None) -> dict[str, int]:
    """Return each group's number of members."""
    members = sa.func.count(sa.distinct(memberships.c.user_id))
    query = sa.select(groups.c.name, members).outerjoin(memberships).group_by(groups.c.name)
    if only is not None:
        query = query.where(groups.c.name.in_(only))
    return dict(sorted((name, size) for name, size in connection.execute(query)))


def replace(connection: Connection, user_id: int, source: str, names: Iterable[str]) -> None:
    """Set the groups that one source gives a user, creating those that are new."""
    own = (memberships.c.user_id == user_id, memberships.c.source == source)
    wanted = set(names)
    current = set(connection.scalars(sa.select(memberships.c.group_name).where(*own)))
    if left := current - wanted:
        connection.execute(memberships.delete().where(*own, memberships.c.group_name.in_(left)))
    if joined := sorted(wanted - current):  # one order of locking for all writers
        for name in joined:
            create(connection, name)
        rows = [{"user_id": user_id, "group_name": name, "source": source} for name in joined]
        connection.execute(memberships.insert(), rows)


def leave(connection: Connection, user_id: int, name: str) -> None:
    """Take a user out of a group, whichever sources put them in."""
    member = (memberships.c.user_id == user_id, memberships.c.group_name == name)
    connection.execute(memberships.delete().where(*member))


def _containing(text: str) -> sa.ColumnElement[bool]:
    return groups.c.name.icontains(text, autoescape=True)  # SQLite ignores case only in ASCII


def _username(rows: sa.FromClause) -> sa.ScalarSelect[str]:
    return sa.select(users.c.username).where(users.c.user_id == rows.c.user_id).scalar_subquery()
