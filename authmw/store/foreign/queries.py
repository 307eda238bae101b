"""Runs the custom user and group queries that a site configures for the `sql` method."""

import dataclasses
from typing import Any

import sqlalchemy as sa

from authmw.base.errors import ConfigError, Unavailable, suggestion
from authmw.base.logs import log
from authmw.store.foreign.database import Reader, is_true, text
from authmw.store.foreign.people import MAX_CANDIDATES, Canonical, ForeignUser, timestamp_text

_REQUIRED = ("id", "username", "password_hash")
_COLUMNS = (*_REQUIRED, "email", "display_name", "active", "created")
_MAX_GROUP_ROWS = 10_000


class Queries:
    def __init__(self, method: str, query: str, groups_query: str) -> None:
        self._setting, self._groups_setting = f"{method}.query", f"{method}.groups_query"
        self._query = _statement(query, self._setting, ("username",))
        self._groups_query = None
        if groups_query:
            self._groups_query = _statement(groups_query, self._groups_setting, ("id", "username"))

    def check(self, reader: Reader) -> None:
        """Run both queries with a dummy username, to check their columns. Raises Unavailable."""
        self._rows(reader, "nobody")
        self._groups(reader, None, "nobody")

    def find_by_name(self, reader: Reader, name: str, canonical: Canonical) -> list[ForeignUser]:
        """Find users by name. Skip loose collation matches, which are throttled separately."""
        key = canonical(name)
        rows = [row for row in self._rows(reader, name) if canonical(text(row["username"])) == key]
        users = [self._to_user(row) for row in rows]
        if len(users) != 1:
            return users
        groups = self._groups(reader, users[0].id, users[0].username)
        return [dataclasses.replace(users[0], groups=groups or (), groups_unknown=groups is None)]

    def _rows(self, reader: Reader, name: str) -> list[dict[str, Any]]:
        columns, rows = reader.ask(self._query, {"username": name}, self._setting, MAX_CANDIDATES)
        if columns is None:
            return []
        columns = [column.lower() for column in columns]
        if problem := _problem_with(columns):
            raise Unavailable(f"{self._setting}: {problem}")
        if len(rows) == MAX_CANDIDATES:
            return []  # a second row of that name could be among the rest
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _to_user(self, row: dict[str, Any]) -> ForeignUser:
        if not text(row["id"]).strip():
            raise Unavailable(f"{self._setting}: it returned a row without an id.")
        return ForeignUser(
            row["id"],
            text(row["username"]),
            text(row["password_hash"]).rstrip(" "),  # a CHAR column pads it
            email=text(row["email"]) if "email" in row else None,
            display_name=text(row["display_name"]) if "display_name" in row else None,
            active=is_true(row.get("active", True)),
            created=timestamp_text(row.get("created")),
        )

    def _groups(self, reader: Reader, id: object, username: str) -> tuple[str, ...] | None:
        """Return the user's groups, or None if they are unknown."""
        if self._groups_query is None:
            return ()
        values, setting = {"id": id, "username": username}, self._groups_setting
        columns, rows = reader.ask(self._groups_query, values, setting, _MAX_GROUP_ROWS)
        if columns is None:
            log.warning(
                "%s: the groups of %r are unknown, because the name or one of the groups does not "
                "fit the character set. Every group in require_mfa applies.",
                *(setting, username),
            )
            return None
        if len(columns) != 1:
            raise Unavailable(f"{setting}: it must return one column, with one group name per row.")
        return tuple(sorted({text(row[0]) for row in rows} - {""}))


def _statement(query: str, setting: str, known: tuple[str, ...]) -> sa.TextClause:
    statement = sa.text(query)
    used = set(statement.compile().params)
    wanted = " or ".join(f":{name}" for name in known)
    if unknown := sorted(used - set(known)):
        raise ConfigError(
            f"{setting}: :{unknown[0]} is not a parameter. Use {wanted}; a plain colon is \\:."
        )
    if not used:
        raise ConfigError(f"{setting}: it must use {wanted}, as in WHERE name = :username.")
    if any(f"{quote}:{name}{quote}" in query for name in used for quote in "'\""):
        raise ConfigError(f"{setting}: write {wanted} without quotes.")
    return statement


def _problem_with(columns: list[str]) -> str:
    if missing := [name for name in _REQUIRED if name not in columns]:
        return (
            f"it returns {', '.join(columns)}, but no {' or '.join(missing)}. "
            f"Name the columns with AS, as in: SELECT my_column AS {missing[0]}"
        )
    # Ignoring a column such as `is_active` would let disabled users sign in.
    if unknown := [name for name in columns if name not in _COLUMNS]:
        hint = suggestion(unknown[0], _COLUMNS)
        return f"its column {unknown[0]} is none of {', '.join(_COLUMNS)}.{hint}"
    if twice := [name for name in _COLUMNS if columns.count(name) > 1]:
        return f"it returns two columns called {twice[0]}."
    return ""
