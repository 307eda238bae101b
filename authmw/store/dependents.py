"""The sessions, keys, API tokens and second steps that rest on a method's word."""

import json
from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from authmw.base.model import LOCAL_METHOD, PASSKEY
from authmw.store.accounts.conditions import HAS_PASSWORD, owned_by, with_local_password
from authmw.store.accounts.users import Condition
from authmw.store.engine.database import Connection
from authmw.store.schema import keys, sessions, tickets, tokens, users

_SECOND_STEP = "second_step"


class Holders(NamedTuple):
    people: int  # who have a session or a remember-me key
    first_names: list[str]
    tokens: int


def other_methods(connection: Connection, in_use: Collection[str], now: float) -> set[str]:
    """Return the methods, other than these, on which something unexpired rests."""
    found = set(_second_steps(connection, now).values())
    for table in (sessions, keys):
        query = sa.select(table.c.method).where(table.c.expires_at > now).distinct()
        found.update(connection.scalars(query))
    for table in (sessions, keys, tokens) if PASSKEY in found else (tokens,):
        owners = sa.select(users.c.method, HAS_PASSWORD).select_from(table.join(users)).distinct()
        conditions = (table.c.expires_at > now, _by_account(table), _unanswered(in_use))
        for owner, has_password in connection.execute(owners.where(*conditions)):
            found |= {owner, LOCAL_METHOD} if has_password else {owner}
    return found - {*in_use, PASSKEY}


def holders(
    connection: Connection, dropped: Collection[str], kept: Collection[str], now: float, most: int
) -> Holders:
    def ids(table: sa.Table) -> sa.Select[tuple[int]]:
        conditions = (_resting_on(table, dropped, kept), table.c.expires_at > now)
        return sa.select(table.c.user_id).where(*conditions)

    def count(query: sa.Select[tuple[int]] | sa.CompoundSelect[tuple[int]]) -> int:
        return connection.scalar(sa.select(sa.func.count()).select_from(query.subquery())) or 0

    people = sa.union(ids(sessions), ids(keys))
    found = people.subquery()
    names = sa.select(users.c.username).join(found, found.c.user_id == users.c.user_id)
    first = connection.scalars(names.order_by(users.c.name_key).limit(most))
    return Holders(first_names=list(first), people=count(people), tokens=count(ids(tokens)))


def last_token_id(connection: Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(tokens.c.token_id))) or 0


def delete(
    connection: Connection, method: str, kept: Collection[str], now: float, last_token: int | None
) -> list[int]:
    """Return how many sessions, keys and API tokens there were. Tokens after `last_token` stay."""
    for token_hash, opened_by in _second_steps(connection, now).items():
        if opened_by == method:
            connection.execute(tickets.delete().where(tickets.c.token_hash == token_hash))
    counts = []
    for table in (sessions, keys, tokens):
        conditions = [_resting_on(table, [method], kept), table.c.expires_at > now]
        if table is tokens and last_token is not None:
            conditions.append(tokens.c.token_id <= last_token)
        counts.append(connection.execute(table.delete().where(*conditions)).rowcount)
    return counts


def _resting_on(table: sa.Table, dropped: Collection[str], kept: Collection[str]) -> Condition:
    answered_so_far = owned_by(dropped) | with_local_password(dropped)
    accounts = sa.select(users.c.user_id).where(answered_so_far, _unanswered(kept))
    inherited = _by_account(table) & table.c.user_id.in_(accounts)
    return inherited if table is tokens else table.c.method.in_(list(dropped)) | inherited


def _by_account(table: sa.Table) -> Condition:
    """A token or a passkey's session is judged by the account's method, whichever that is."""
    return sa.true() if table is tokens else table.c.method == PASSKEY


def _unanswered(methods: Collection[str]) -> Condition:
    """The accounts for which `Vouching.source_of` finds none of these methods."""
    return ~(owned_by(methods) | with_local_password(methods))


def _second_steps(connection: Connection, now: float) -> dict[str, str]:
    """Return the method that each one began with, by its token's hash."""
    pending = (tickets.c.purpose == _SECOND_STEP, tickets.c.expires_at > now)
    rows = connection.execute(sa.select(tickets.c.token_hash, tickets.c.data).where(*pending))
    return {token_hash: json.loads(data)["method"] for token_hash, data in rows}
