"""A user in another system's database, and the base class for reading that system's tables."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar

import sqlalchemy as sa

from authmw.store.foreign.database import Reader, Row, Select, text

BATCH = 2000
MAX_CANDIDATES = 1000
_MAX_LETTERS_SOUGHT = 12

Canonical: TypeAlias = Callable[[str], str | None]
Condition: TypeAlias = sa.ColumnElement[bool]


@dataclass(frozen=True)
class ForeignUser:
    id: Any
    username: str
    password_hash: str = field(repr=False)  # as that system stores it; empty for none
    email: str | None = None
    active: bool = True
    superuser: bool = False
    groups: tuple[str, ...] = ()
    groups_unknown: bool = field(default=False, kw_only=True)
    display_name: str | None = field(default=None, kw_only=True)
    created: str = ""  # tells the user from a later one with the same id


U = TypeVar("U", bound=ForeignUser)


class Tables(ABC, Generic[U]):
    """Reads a known system's user tables. An instance lasts as long as one connection."""

    id_column: sa.ColumnClause[Any]
    name_column: sa.ColumnClause[Any]

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    @cached_property
    @abstractmethod
    def group_names(self) -> Mapping[int, str]: ...

    def open_groups(self) -> set[str]:
        return set()

    def all_users(self) -> Iterator[U]:
        """Read in batches, so that neither side holds the whole table or a long lock."""
        batch = self._load_users(sa.true())
        while batch:
            yield from batch
            batch = self._load_users(self.id_column > batch[-1].id)

    def find_by_id(self, id: object) -> list[U]:
        return self._load_users(self.id_column == id)

    def find_by_name(self, name: str, canonical: Canonical) -> list[U]:
        """Return the users with exactly this name, or else those with the same canonical name."""
        exact = self._load_users(self.name_column == self._as_stored(name))
        if exact := [user for user in exact if user.username == name]:
            return exact
        key = canonical(name) or name
        alike = sa.or_(*map(self._loosely_matches, {name, name.lower(), key}))
        query = sa.select(self.id_column, self.name_column).where(alike)
        # False matches have the name's letters and more, so the shortest names are the likeliest.
        query = query.order_by(sa.func.length(self.name_column)).limit(MAX_CANDIDATES)
        rows = self._reader.rows(query)
        ids = [id for id, stored in rows if canonical(self._as_typed(text(stored))) == key]
        return self._load_users(self.id_column.in_(ids)) if ids else []

    def _loosely_matches(self, name: str) -> Condition:
        """Match candidates loosely, since databases agree only on the case of ASCII letters."""
        pattern = re.sub("[^A-Za-z0-9]+", "%", name).lower()
        folded = sa.func.lower(sa.cast(self._folded_name(), sa.String))
        stored = sa.cast(self.name_column, sa.String)
        conditions: list[Condition] = [folded.like(pattern)]
        for char in list(dict.fromkeys(re.findall("[^A-Za-z0-9 ]", name)))[:_MAX_LETTERS_SOUGHT]:
            cases = map(self._as_stored, {char, char.lower(), char.upper(), char.upper().lower()})
            conditions.append(sa.or_(*(stored.contains(one, autoescape=True) for one in cases)))
        return sa.and_(*conditions)

    def _load_users(self, condition: Condition) -> list[U]:
        query = self._select().where(condition).order_by(self.id_column).limit(BATCH)
        rows = self._reader.rows(query)
        if not rows:
            return []
        names, groups_of = self.group_names, defaultdict(set)
        for user_id, group_id in self._reader.rows(self._memberships(rows[0][0], rows[-1][0])):
            if group_id in names:
                groups_of[user_id].add(names[group_id])
        return [self._to_user(row, tuple(sorted(groups_of[row[0]]))) for row in rows]

    def _folded_name(self) -> sa.ColumnClause[Any]:
        return self.name_column

    def _as_stored(self, name: str) -> str:
        return name

    def _as_typed(self, stored: str) -> str:
        return stored

    @abstractmethod
    def _select(self) -> Select:
        """Select what `_to_user` reads, with the id first."""

    @abstractmethod
    def _to_user(self, row: Row, groups: tuple[str, ...]) -> U: ...

    @abstractmethod
    def _memberships(self, first_id: int, last_id: int) -> Select:
        """Select pairs of a user's id and a group's."""


def table(name: str, columns: str) -> sa.TableClause:
    return sa.table(name, *map(sa.column, columns.split()))


def tidy(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def distinct_names(groups: Iterable[tuple[int, str]]) -> dict[int, str]:
    """Rename later groups of the same name. Merging would give them the first group's rights."""
    wanted = {id: tidy(name) for id, name in groups if name.strip()}
    reserved, given = set(wanted.values()), dict[str, int]()
    for id, name in wanted.items():
        unique = name
        while unique in given or (unique != name and unique in reserved):
            unique = f"{unique} ({id})"
        given[unique] = id
    return {id: name for name, id in given.items()}


def timestamp_text(value: object) -> str:
    """Format a time alike on every database, in whole seconds, as edit forms keep no more."""
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?$", value):
        return f"{value[:10]}T{value[11:19]}"
    if isinstance(value, datetime):
        in_utc = value.astimezone(UTC) if value.tzinfo else value
        return in_utc.replace(tzinfo=None).isoformat(timespec="seconds")
    return text(value)
