"""The statement that each request runs, and the cache that keeps it narrow.

The first lookup of a session reads its whole account, with a row for each group. Later ones read
only the session's activity and two version numbers, and reuse the rest while those are unchanged.
So the database is still asked every time, and a change holds on the very next request.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import sqlalchemy as sa

from authmw.base.records import Account, FactorKind, Membership, RememberToken, Session, Token
from authmw.base.signing import digest
from authmw.store.accounts.users import ACCOUNT_COLUMNS, account_from
from authmw.store.devices import R, Records
from authmw.store.engine.database import Database
from authmw.store.schema import factors, memberships, saved, users

# These two limit the harm of a writer that raises no version, such as an earlier release's worker.
MAX_AGE_SECONDS = 60.0
SECONDS_AFTER_UPGRADE = 3600.0  # in which nothing is reused

MAX_BYTES = 32 * 2**20
_BYTES_FOR_ENTRY = 2000
_BYTES_FOR_GROUP = 24  # only references, since accounts share their memberships
_BYTES_FOR_MEMBERSHIP = 200

_SETTINGS_VERSION = sa.select(saved.c.version).scalar_subquery()
_UPGRADED_AT = sa.select(saved.c.upgraded_at).scalar_subquery()
_VERSIONS = (users.c.row_version, _SETTINGS_VERSION)


class Enrolment(NamedTuple):
    has_factor: bool


T = TypeVar("T", Session, RememberToken, Token, Enrolment)
_Row = tuple[Any, ...]


class _Cache(Generic[T]):
    """Takes entries until it is full, and is replaced as a whole when it is too old."""

    def __init__(self, now: float) -> None:
        self.start, self.end = now, now + MAX_AGE_SECONDS
        self.room = MAX_BYTES
        # By key: the narrow statement's parameters and last row, and what was found.
        self.entries: dict[object, tuple[_Row, _Row, tuple[Account, T, int]]] = {}
        self._memberships: dict[Membership, Membership] = {}

    def sharing_memberships(self, account: Account) -> Account:
        """Return the account with the membership objects that other accounts have already."""
        shared, own = self._memberships, account.memberships
        new = [one.group_name for one in own if one not in shared]
        self.room -= _BYTES_FOR_GROUP * len(own)
        if new:
            self.room -= _BYTES_FOR_MEMBERSHIP * len(new) + _text_bytes(new)
        return tuple.__new__(Account, (*account[:-1], tuple(map(shared.setdefault, own, own))))


class _Query(NamedTuple, Generic[T]):
    source: sa.FromClause
    key: sa.Column[Any]
    stored_key: Callable[[Any], object]  # from what a request presents
    row_id: sa.Column[Any]  # by which the row is found again more quickly
    record: type[T]
    columns: Mapping[str, sa.ColumnElement[Any]]  # for the record's fields
    activity: Sequence[str]  # the fields that may change without a new version


class Lookup(Generic[T]):
    """Finds an account, a record such as its session, and the saved settings' version.

    `extra_bytes` is the most that callers add to an account through `Account.cached`.
    """

    def __init__(self, database: Database, query: _Query[T], extra_bytes: int) -> None:
        source, columns = query.source, query.columns
        with_groups = source.outerjoin(memberships, memberships.c.user_id == users.c.user_id)
        own = (columns[name] for name in query.record._fields)
        wide = sa.select(*ACCOUNT_COLUMNS, query.row_id.label("id"), _UPGRADED_AT, *_VERSIONS, *own)
        narrow = sa.select(*_VERSIONS, *(columns[name] for name in query.activity))
        by_key = query.key == sa.bindparam("key", None)
        by_id = query.row_id == sa.bindparam("id", None)
        self._read_wide = database.prepare(wide.select_from(with_groups).where(by_key))
        self._read_narrow = database.prepare(narrow.select_from(source).where(by_id, by_key))
        self._query: _Query[T] = query
        self._extra_bytes = extra_bytes
        self._cache: _Cache[T] = _Cache(-math.inf)

    def find(self, key: object, now: float) -> tuple[Account, T, int] | None:
        cache = self._cache
        if not cache.start <= now < cache.end:
            cache = self._cache = _Cache(now)
        if entry := cache.entries.get(key):
            parameters, expected, found = entry
            if not (rows := self._read_narrow(parameters)):
                return None
            if (row := rows[0]) == expected:
                return found
            if (row := tuple(row))[:2] == expected[:2]:
                account, record, version = found
                record = record._replace(**dict(zip(self._query.activity, row[2:], strict=True)))
                cache.entries[key] = parameters, row, (account, record, version)
                return account, record, version
            cache.entries.pop(key, None)
        return self._load(key, cache)

    def _load(self, key: object, cache: _Cache[T]) -> tuple[Account, T, int] | None:
        query: _Query[T] = self._query
        if not (rows := self._read_wide((stored_key := query.stored_key(key),))):
            return None
        row_id, upgraded_at, row_version, version, *own = rows[0][len(ACCOUNT_COLUMNS) :]
        account = account_from(rows)
        record: T = query.record._make(own)
        if cache.room > 0 and abs(time.time() - upgraded_at) >= SECONDS_AFTER_UPGRADE:
            cache.room -= _BYTES_FOR_ENTRY + self._extra_bytes + _text_bytes(rows[0])
            account = cache.sharing_memberships(account)
            expected = (row_version, version, *[getattr(record, name) for name in query.activity])
            cache.entries[key] = (row_id, stored_key), expected, (account, record, version)
        return account, record, version


def by_token(database: Database, records: Records[R], extra_bytes: int) -> Lookup[R]:
    table = records.table
    [row_id], columns = table.primary_key, dict(table.c)
    source, key = table.join(users), table.c.token_hash
    query: _Query[R] = _Query(
        source, key, digest, row_id, records.record, columns, records.activity
    )
    return Lookup(database, query, extra_bytes)


def by_user_id(database: Database, extra_bytes: int) -> Lookup[Enrolment]:
    is_factor = factors.c.kind != sa.literal_column(f"'{FactorKind.RECOVERY_CODE}'")
    columns = {"has_factor": sa.exists().where(factors.c.user_id == users.c.user_id, is_factor)}
    query = _Query(users, users.c.user_id, int, users.c.user_id, Enrolment, columns, ())
    return Lookup(database, query, extra_bytes)


def _text_bytes(values: Iterable[object]) -> int:
    return sum([value.__sizeof__() for value in values if isinstance(value, str)])
