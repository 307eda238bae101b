"""Queries for lists of users: filtering, sorting, and paging by position and not by offset."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from authmw.base import search
from authmw.base.records import NEVER, Account, AccountStatus
from authmw.store.accounts.conditions import IS_FACTOR
from authmw.store.accounts.users import MAY_SIGN_IN, Condition, by_ids, email_key
from authmw.store.bulk import batches
from authmw.store.engine.database import Connection, Database
from authmw.store.schema import factors, users

# Joined for sorting, where a subquery for each user would take several times as long.
_ENROLLED = sa.select(factors.c.user_id).where(IS_FACTOR).distinct().subquery()

# The same as `Account.status`.
STATUSES: dict[str, Condition] = {
    AccountStatus.ACTIVE: MAY_SIGN_IN & ~users.c.invited,
    AccountStatus.INVITED: MAY_SIGN_IN & users.c.invited,
    AccountStatus.AWAITING_APPROVAL: ~MAY_SIGN_IN & users.c.awaits_approval,
    AccountStatus.DEACTIVATED: ~MAY_SIGN_IN & ~users.c.awaits_approval,
}
NEVER_SIGNED_IN = users.c.last_sign_in_at == NEVER


class Listed(NamedTuple):
    account: Account
    last_sign_in_at: float  # or NEVER, or UNKNOWN
    factors: tuple[str, ...]  # their kinds


class Order(NamedTuple):
    """Users with the same value come in the order of their names."""

    by: str = "name"
    descending: bool = False


class Position(NamedTuple):
    value: Any  # of what the list is sorted by
    name_key: str


def signed_in_since(time: float) -> Condition:
    return users.c.last_sign_in_at >= time


def with_ids(ids: Sequence[int]) -> Condition:
    return users.c.user_id.in_(ids)


def mentioning(word: str) -> Condition:
    """Match part of a username, e-mail address or display name."""
    if not search.key(word):  # only what the key leaves out, such as an apostrophe
        return users.c.name_key.contains(word, autoescape=True)
    # An earlier release makes no key, and SQL of the site's own may have changed the rest.
    text = sa.func.coalesce(users.c.search_key, users.c.name_key)
    keys = {search.key(word), search.key(email_key(word)) or word}
    return sa.or_(
        *(text.contains(key, autoescape=True) for key in sorted(keys)),
        users.c.user_email.icontains(word, autoescape=True),
    )


ORDERS: dict[str, sa.ColumnElement[Any]] = {
    "name": users.c.name_key,
    "status": sa.case(*((one, rank) for rank, one in enumerate(STATUSES.values()))),
    "last_sign_in": users.c.last_sign_in_at,
    "factors": sa.case((_ENROLLED.c.user_id.is_(None), 0), else_=1),
    "method": users.c.method,
}
TEXT_ORDERS = ("name", "method")


def positions(
    connection: Connection,
    conditions: Sequence[Condition],
    order: Order,
    after: Position | None,
    limit: int,
) -> dict[int, Position]:
    """Return the next users' positions, by id."""
    value, name = ORDERS[order.by], users.c.name_key
    if conditions and order.by == "name" and connection.dialect.name == "sqlite":
        # Hides the index. SQLite would fetch every row through it, far slower than by a scan.
        value = value.concat("")
    query = sa.select(users.c.user_id, value.label("value"), name).where(*conditions)
    if after and order.by == "name":
        query = query.where(value < after.value if order.descending else value > after.value)
    elif after:
        # Names ascend in both directions.
        last = sa.literal(after.value)
        higher, lower = (last, value) if order.descending else (value, last)
        query = query.where(sa.tuple_(higher, name) > sa.tuple_(lower, sa.literal(after.name_key)))
    rows = connection.execute(_sorted(query, order).limit(limit))
    return {row.user_id: Position(row.value, row.name_key) for row in rows}


def all_ids(
    connection: Connection, conditions: Sequence[Condition], order: Order | None
) -> list[int]:
    """Without an order, the ids are in ascending order."""
    query = sa.select(users.c.user_id).where(*conditions)
    if order is None:
        return sorted(connection.scalars(query))
    query = query.add_columns(ORDERS[order.by].label("value"))
    return list(connection.scalars(_sorted(query, order)))


def listed(connection: Connection, ids: Sequence[int]) -> list[Listed]:
    """Return those of the users that exist, in the same order."""
    query = sa.select(users.c.user_id, users.c.last_sign_in_at).where(with_ids(ids))
    times = {row[0]: row[1] for row in connection.execute(query)}
    enrolled = sa.select(factors.c.user_id, factors.c.kind).where(factors.c.user_id.in_(ids))
    kinds: dict[int, list[str]] = {}
    for user_id, kind in sorted(set(map(tuple, connection.execute(enrolled.where(IS_FACTOR))))):
        kinds.setdefault(user_id, []).append(kind)
    return [
        Listed(one, times[one.user_id], tuple(kinds.get(one.user_id, ())))
        for one in by_ids(connection, [user_id for user_id in ids if user_id in times])
    ]


def everyone(database: Database) -> Iterator[Listed]:
    """Yield all users, in the order of their ids."""

    def after(connection: Connection, user_id: int) -> list[Listed]:
        query = sa.select(users.c.user_id).where(users.c.user_id > user_id).limit(batches.BATCH)
        return listed(connection, connection.scalars(query.order_by(users.c.user_id)).all())

    return database.read_in_batches(after, 0, lambda one: one.account.user_id)


def last_sign_in(connection: Connection, user_id: int) -> float:
    return connection.scalar(sa.select(users.c.last_sign_in_at).where(with_ids([user_id]))) or NEVER


def owning_methods(connection: Connection) -> list[str]:
    return sorted(connection.scalars(sa.select(users.c.method).distinct()))


def _sorted(query: sa.Select[Any], order: Order) -> sa.Select[Any]:
    if order.by == "factors":
        query = query.select_from(
            users.outerjoin(_ENROLLED, _ENROLLED.c.user_id == users.c.user_id)
        )
    first: sa.ColumnElement[Any] = sa.desc("value") if order.descending else sa.asc("value")
    return query.order_by(first, *([] if order.by == "name" else [users.c.name_key]))
