"""Terminal output: messages, tables and JSON, with control characters escaped."""

import dataclasses
import json
import re
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, TextIO

import click

from authmw.app.discovery import folders
from authmw.config.settings import Settings
from authmw.i18n.languages import ENGLISH, Languages, Translator

# A URL that was typed in the wrong place comes back in a message, perhaps tidied as a path.
_URL_PASSWORD = re.compile(r"(:/+[^\s:/]*:)(?:\S*|[^@\n]*)(?=@)|([?&]\w*pass\w*=)[^\s&'\"]+")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
id_type = click.IntRange(1, 2**63 - 1)


def is_interactive() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def say(line: str = "") -> None:
    print(printable(line, sys.stdout), flush=True)


def complain(message: str) -> None:
    """Write an error, a warning or a notice to stderr."""
    for line in without_passwords(message).split("\n"):
        click.echo(printable(line, sys.stderr), err=True)


def without_passwords(text: str) -> str:
    return _URL_PASSWORD.sub(r"\1\2***", text)


def printable(text: str, stream: TextIO) -> str:
    """Escape control characters, and letters that the stream cannot encode."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def english(settings: Settings) -> Translator:
    """Return a translator for English, the language of all command output."""
    return Languages(dataclasses.replace(settings, language=ENGLISH), folders()).translator()


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def timestamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def listing(
    records: Sequence[Mapping[str, Any]], columns: Mapping[str, str], as_json: bool, *, empty: str
) -> None:
    """Print whole records as JSON, or a table of some fields. `columns` maps field to heading."""
    if as_json:
        print(json.dumps(records, indent=2), flush=True)  # ASCII alone, with no control character
    elif records:
        rows = [[_cell(record[field]) for field in columns] for record in records]
        _table([list(columns.values()), *rows])
    else:
        complain(empty)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, list):
        value = ", ".join(value)
    return "-" if value in (None, "") else printable(str(value), sys.stdout)


def _table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, strict=True)
        say("  ".join(cell + " " * (width - _width(cell)) for cell, width in cells).rstrip())


def _width(text: str) -> int:
    spacing = [char for char in text if not unicodedata.combining(char)]
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)
