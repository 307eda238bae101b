"""Keeping a site running whose tables were made in a PostgreSQL database that is not UTF8.

Text that the encoding lacks is equal to nothing stored, and is refused when it is to be stored.
"""

import re
from typing import Any

from authmw.base.errors import AccountError, Unavailable
from authmw.store import schema

_WRITE = re.compile(r"(?:INSERT INTO|UPDATE) (\w+)")
_COMPARED = re.compile(r"_\d+")  # how SQLAlchemy ends the name of a parameter in a condition
# The second is the name in migration 0005.
_EMAIL_KEY = re.compile(r"(?:email_)?key(?:_\d+)*")
_LABELS = ("authmw_tokens.name", "authmw_factors.name")


class Unstorable(AccountError, Unavailable):
    """A form or a command shows it as a refusal. Elsewhere it is logged, as an outage is."""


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
    if _EMAIL_KEY.fullmatch(name):  # it spells out a domain that the address has as xn--
        return _within(value, encoding, "backslashreplace", "authmw_users", "email_key")
    is_written = bool(table) and not _COMPARED.search(name)
    is_label = table == "authmw_events" or name == "user_agent" or f"{table}.{name}" in _LABELS
    if is_written and is_label:  # nothing depends on its letters, but much on its row
        return _within(value, encoding, "replace", table, name)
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


def _within(text: str, encoding: str, errors: str, table: str, column: str) -> str:
    """Cut by bytes, which is how SQL_ASCII measures a column."""
    length = schema.metadata.tables[table].c[column].type.length  # type: ignore[attr-defined]
    return text.encode(encoding, errors)[:length].decode(encoding, "ignore")
