"""Stages import rows in a temporary SQLite file, to save memory and avoid locking the database."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from enum import IntEnum
from functools import lru_cache
from typing import Literal, NamedTuple

from authmw.base.errors import Unavailable
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Membership


class Verdict(IntEnum):
    NEW = 0
    UNCHANGED = 1
    REFUSED = 2


class Entry(NamedTuple):
    """One validated import row. It has no field for a plain password."""

    place: str
    verdict: int = Verdict.NEW
    remark: str = ""  # why it is refused, or else a warning
    username: str = ""
    name_key: str | None = None
    identity_key: str | None = None
    email: str = ""
    password_hash: str | None = None
    active: bool = True
    admin: bool = False
    method: str = LOCAL_METHOD
    external_id: str | None = None
    source_id: str | None = None
    display_name: str = ""
    memberships: tuple[Membership, ...] = ()

    def __repr__(self) -> str:
        return f"Entry({self.place!r})"


class Remark(NamedTuple):
    place: str
    text: str
    is_refusal: bool


_COLUMNS = ", ".join(Entry._fields)
_INSERT = f"INSERT INTO entries VALUES ({', '.join('?' * len(Entry._fields))})"  # noqa: S608
_SELECT = "SELECT * FROM entries WHERE verdict = ? ORDER BY rowid"
# These two parse each distinct list of groups once, and not each user's.
_GROUP_NAMES = """
    SELECT DISTINCT json_extract(value, '$[0]')
    FROM (SELECT DISTINCT memberships FROM entries WHERE verdict = ?), json_each(memberships)
    ORDER BY 1
"""
_ADMINISTRATORS = """
    SELECT count(*) FROM entries WHERE verdict = :verdict AND (admin OR memberships IN (
        SELECT memberships FROM (SELECT DISTINCT memberships FROM entries), json_each(memberships)
        WHERE json_extract(value, '$[0]') = :group
    ))
"""

# Pairs each duplicate with a row to name in its error: the first with the last, others the first.
_SHARING = """
    CREATE TABLE sharing AS
    SELECT own.rowid AS position, own.username, other.username AS other_name, other.place
    FROM (
        SELECT {key} AS shared, min(rowid) AS head, max(rowid) AS tail FROM entries
        WHERE {key} IS NOT NULL GROUP BY {key} HAVING count(*) > 1
    )
    JOIN entries AS own ON own.{key} = shared AND own.verdict != {refused}
    JOIN entries AS other ON other.rowid = CASE own.rowid WHEN head THEN tail ELSE head END
"""
_REFUSE = "UPDATE entries SET verdict = ?, remark = ? WHERE rowid = ?"
_DROP_SHARED_SOURCE_IDS = """
    UPDATE entries SET source_id = NULL, remark = ltrim(remark || ' ' || :remark)
    WHERE verdict = :verdict AND source_id IN (
        SELECT source_id FROM entries WHERE source_id IS NOT NULL GROUP BY 1 HAVING count(*) > 1
    )
"""


class Staging:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute(f"CREATE TABLE entries ({_COLUMNS})")

    def add(self, entries: Iterable[Entry]) -> None:
        rows = ((*entry[:-1], _packed(entry.memberships)) for entry in entries)
        self._connection.executemany(_INSERT, rows)

    def refuse_shared(self, key: Literal["name_key", "identity_key"], reason: str) -> None:
        """Refuse all entries that share a key. `reason` may hold {name}, {other} and {place}."""
        run = self._connection.execute
        run(f"CREATE INDEX by_{key} ON entries ({key}) WHERE {key} IS NOT NULL")
        run(_SHARING.format(key=key, refused=Verdict.REFUSED))
        for position, name, other, place in run("SELECT * FROM sharing"):
            text = reason.format(name=name, other=other, place=place)
            run(_REFUSE, [Verdict.REFUSED, text, position])
        run("DROP TABLE sharing")

    def drop_shared_source_ids(self, remark: str) -> None:
        values = {"remark": remark, "verdict": Verdict.NEW}
        self._connection.execute(_DROP_SHARED_SOURCE_IDS, values)

    def counts(self) -> dict[int, int]:
        return dict(self._connection.execute("SELECT verdict, count(*) FROM entries GROUP BY 1"))

    def remarks(self) -> Iterator[Remark]:
        query = "SELECT place, remark, verdict FROM entries WHERE remark != '' ORDER BY rowid"
        for place, text, verdict in self._connection.execute(query):
            yield Remark(place, text, verdict == Verdict.REFUSED)

    def group_names(self) -> Iterator[str]:
        """Yield the new entries' groups, sorted, which is the order in which all writers lock."""
        return (name for [name] in self._connection.execute(_GROUP_NAMES, [Verdict.NEW]))

    def count_administrators(self, admin_group: str) -> int:
        values = {"verdict": Verdict.NEW, "group": admin_group}
        [count] = self._connection.execute(_ADMINISTRATORS, values).fetchone()
        return int(count)

    def new_entries(self) -> Iterator[Entry]:
        for row in self._connection.execute(_SELECT, [Verdict.NEW]):
            yield Entry._make((*row[:-1], _unpacked(row[-1])))


@lru_cache(maxsize=1024)
def _packed(memberships: tuple[Membership, ...]) -> str:
    return json.dumps(memberships)


@lru_cache(maxsize=1024)
def _unpacked(text: str) -> tuple[Membership, ...]:
    return tuple(map(Membership._make, json.loads(text)))


@contextmanager
def staging() -> Iterator[Staging]:
    try:
        # For an empty name, SQLite makes a file of mode 0600 and unlinks it as soon as it is open.
        with closing(sqlite3.connect("")) as connection:
            yield Staging(connection)
    except sqlite3.OperationalError as error:
        raise Unavailable(
            f"The import's temporary file failed: {error}. Set TMPDIR to a folder with room."
        ) from None
