"""Raising an account's `row_version` with every write that changes it, which `lookups` relies on.

An UPDATE of a user does so through the column's `onupdate`. For the other tables, every statement
that SQLAlchemy builds passes through `before_execute`, so that no query has to remember it. SQL in
text does not. Only an import uses that, for new accounts.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from authmw.store.schema import factors, groups, keys, memberships, saved, sessions, tokens, users

Values = Mapping[str, Any]

# An execution option, for an UPDATE that changes nothing which a lookup keeps.
KEEPS_VERSION = "authmw_keeps_version"

_WATCHED: dict[type, tuple[sa.Table, ...]] = {
    sa.Insert: (memberships, factors),
    sa.Update: (memberships, factors, groups, sessions, keys, tokens),
    sa.Delete: (memberships, factors, groups),  # a lookup sees by itself that a session is gone
}


def before_execute(
    connection: sa.Connection, statement: Any, many: Sequence[Values], one: Values, options: Values
) -> tuple[Any, Sequence[Values], Values]:
    """Raise the versions that a statement affects, and return the statement to run."""
    table = getattr(statement, "table", None)
    is_watched = any(isinstance(statement, kind) and table in _WATCHED[kind] for kind in _WATCHED)
    if is_watched and not options.get(KEEPS_VERSION):
        if isinstance(statement, sa.Insert):
            # Rows must be given to `execute`, since those in `values` cannot be read back.
            _raise_for(connection, [row["user_id"] for row in many or [one]])
        elif table is groups or len(owners := _owners(connection, statement)) > 1:
            # Every lookup reads this version too, and raising it locks no account.
            connection.execute(saved.update().values(version=saved.c.version + 1))
        else:
            _raise_for(connection, owners)
            # Another account's row may have begun to match since.
            statement = statement.where(statement.table.c.user_id.in_(owners))
    return statement, many, one


def _owners(connection: sa.Connection, statement: Any) -> Sequence[int]:
    """Return up to two of the users whose rows an UPDATE or DELETE matches."""
    query = sa.select(statement.table.c.user_id).distinct().limit(2)
    if statement.whereclause is not None:
        query = query.where(statement.whereclause)
    return connection.scalars(query).all()


def _raise_for(connection: sa.Connection, user_ids: Sequence[int]) -> None:
    if user_ids:
        raised = users.update().values(row_version=users.c.row_version + 1)
        connection.execute(raised.where(users.c.user_id.in_({*user_ids})))
