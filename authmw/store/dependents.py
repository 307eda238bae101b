"""Finding and deleting the sessions and tokens that depend on a removed sign-in method."""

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


class Affected(NamedTuple):
    users: int  # those who have a session or a remember-me token
    usernames: list[str]  # of the first few
    tokens: int


def other_methods(connection: Connection, in_use: Collection[str], now: float) -> set[str]:
    """Return the methods, other than these, that an unexpired session or token depends on."""
    found = set(_second_steps(connection, now).values())
    for table in (sessions, keys):
        query = sa.select(table.c.method).where(table.c.expires_at > now).distinct()
        found.update(connection.scalars(query))
    for table in (sessions, keys, tokens) if PASSKEY in found else (tokens,):
        owners = sa.select(users.c.method, HAS_PASSWORD).select_from(table.join(users)).distinct()
        conditions = (table.c.expires_at > now, _by_account(table), ~_validated_by(in_use))
        for owner, has_password in connection.execute(owners.where(*conditions)):
            found |= {owner, LOCAL_METHOD} if has_password else {owner}
    return found - {*in_use, PASSKEY}


def affected(
    connection: Connection, removed: Collection[str], kept: Collection[str], now: float, limit: int
) -> Affected:
    def ids(table: sa.Table) -> sa.Select[tuple[int]]:
        conditions = (_depending_on(table, removed, kept), table.c.expires_at > now)
        return sa.select(table.c.user_id).where(*conditions)

    def count(query: sa.Select[tuple[int]] | sa.CompoundSelect[tuple[int]]) -> int:
        return connection.scalar(sa.select(sa.func.count()).select_from(query.subquery())) or 0

    user_ids = sa.union(ids(sessions), ids(keys))
    found = user_ids.subquery()
    names = sa.select(users.c.username).join(found, found.c.user_id == users.c.user_id)
    first = connection.scalars(names.order_by(users.c.name_key).limit(limit))
    return Affected(usernames=list(first), users=count(user_ids), tokens=count(ids(tokens)))


def last_token_id(connection: Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(tokens.c.token_id))) or 0


def delete(
    connection: Connection, method: str, kept: Collection[str], now: float, last_token: int | None
) -> list[int]:
    """Delete and count a method's sessions and tokens. API tokens after `last_token` stay."""
    for token_hash, opened_by in _second_steps(connection, now).items():
        if opened_by == method:
            connection.execute(tickets.delete().where(tickets.c.token_hash == token_hash))
    counts = []
    for table in (sessions, keys, tokens):
        conditions = [_depending_on(table, [method], kept), table.c.expires_at > now]
        if table is tokens and last_token is not None:
            conditions.append(tokens.c.token_id <= last_token)
        counts.append(connection.execute(table.delete().where(*conditions)).rowcount)
    return counts


def _depending_on(table: sa.Table, removed: Collection[str], kept: Collection[str]) -> Condition:
    accounts = sa.select(users.c.user_id).where(_validated_by(removed), ~_validated_by(kept))
    inherited = _by_account(table) & table.c.user_id.in_(accounts)
    return inherited if table is tokens else table.c.method.in_(list(removed)) | inherited


def _by_account(table: sa.Table) -> Condition:
    """Match API tokens and passkey sign-ins, which the account's own method validates."""
    return sa.true() if table is tokens else table.c.method == PASSKEY


def _validated_by(methods: Collection[str]) -> Condition:
    """Match the accounts that `SessionValidator` can validate with one of these methods."""
    return owned_by(methods) | with_local_password(methods)


def _second_steps(connection: Connection, now: float) -> dict[str, str]:
    """Return the method that began each pending second step, by its token's hash."""
    pending = (tickets.c.purpose == _SECOND_STEP, tickets.c.expires_at > now)
    rows = connection.execute(sa.select(tickets.c.token_hash, tickets.c.data).where(*pending))
    return {token_hash: json.loads(data)["method"] for token_hash, data in rows}
