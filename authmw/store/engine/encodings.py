"""Support for existing sites whose PostgreSQL database has an encoding other than UTF8.

Text that the encoding cannot represent matches nothing in a query, and is refused in a write.
"""

import re
from typing import Any

from authmw.base.errors import AccountError, Unavailable
from authmw.store import schema

_WRITE = re.compile(r"(?:INSERT INTO|UPDATE) (\w+)")
_COMPARED = re.compile(r"_\d+")  # how SQLAlchemy ends the name of a parameter in a condition
# Migration 0005 calls the parameter `key`.
_EMAIL_KEY = re.compile(r"(?:email_)?key(?:_\d+)*")
_LABELS = ("authmw_tokens.name", "authmw_factors.name")


class Unstorable(AccountError, Unavailable):
    """The encoding lacks a character. Forms and commands show this; elsewhere it is logged."""


def fit_parameters(
    _connection: object, cursor: Any, statement: str, parameters: Any, _context: object, many: bool
) -> tuple[str, Any]:
    """SQLAlchemy's `before_cursor_execute`, for psycopg. Raises Unstorable."""
    info = cursor.connection.info
    if not parameters or (info.encoding == "utf-8" and not _counts_bytes(info)):
        return statement, parameters
    table = write[1] if (write := _WRITE.match(statement)) else ""
    rows = [
        {name: _fitted(value, table, name, info.encoding) for name, value in row.items()}
        for row in (parameters if many else [parameters])
    ]
    return statement, rows if many else rows[0]


def _counts_bytes(info: Any) -> bool:
    return bool(info.parameter_status("server_encoding") == "SQL_ASCII")


def _fitted(value: object, table: str, name: str, encoding: str) -> object:
    if not isinstance(value, str) or value.isascii():
        return value
    if _EMAIL_KEY.fullmatch(name):  # it has the Unicode form of an xn-- domain
        return _truncated(value, encoding, "backslashreplace", "authmw_users", "email_key")
    is_written = bool(table) and not _COMPARED.search(name)
    is_label = table == "authmw_events" or name == "user_agent" or f"{table}.{name}" in _LABELS
    if is_written and is_label:  # the row matters, but the label's exact text does not
        return _truncated(value, encoding, "replace", table, name)
    try:
        value.encode(encoding)
    except UnicodeEncodeError as error:
        if is_written:
            raise Unstorable(
                "The database cannot store the character {character!r}, since it is not UTF8.",
                character=value[error.start],
            ) from None
        return None
    return value


def _truncated(text: str, encoding: str, errors: str, table: str, column: str) -> str:
    """Truncate by bytes, which is how SQL_ASCII measures a column."""
    length = schema.metadata.tables[table].c[column].type.length  # type: ignore[attr-defined]
    return text.encode(encoding, errors)[:length].decode(encoding, "ignore")
