"""Printing a list as a table or as JSON, a part at a time, so that its length does not matter."""

import json
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import click

from authmw.cli.terminal import complain, printable

ROWS_AT_A_TIME = 1000  # a table's columns may get wider after each so many rows

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")

Record = Mapping[str, Any]


def listing(
    records: Iterable[Record], columns: Mapping[str, str], as_json: bool, *, empty: str
) -> None:
    """Print whole records as JSON, or a table of some fields. `columns` maps field to heading.

    The field of the last column may be an iterator of names, for a list that could be very long.
    """
    records = iter(records)
    if as_json:
        sys.stdout.writelines(chain(_json_list(records, ""), "\n"))
    elif first := next(records, None):
        sys.stdout.writelines(_table(chain([columns, first], records), list(columns)))
    else:
        complain(empty)
    sys.stdout.flush()


def _json_list(items: Iterator[object], indent: str) -> Iterator[str]:
    """Yield what `json.dumps` gives with indent=2: ASCII alone, with no control character."""
    before, inner = "[", f"{indent}  "
    for item in items:
        yield f"{before}\n{inner}"
        yield from _json(item, inner)
        before = ","
    yield "[]" if before == "[" else f"\n{indent}]"


def _json(value: object, indent: str) -> Iterator[str]:
    if isinstance(value, Iterator | list):
        yield from _json_list(iter(value), indent)
    elif isinstance(value, dict) and value:
        for position, (key, item) in enumerate(value.items()):
            yield f"{',' if position else '{'}\n{indent}  {json.dumps(key)}: "
            yield from _json(item, f"{indent}  ")
        yield f"\n{indent}}}"
    else:
        yield json.dumps(value)


def _table(records: Iterator[Record], fields: list[str]) -> Iterator[str]:
    *padded, last = fields
    widths = [0] * len(padded)
    while batch := list(islice(records, ROWS_AT_A_TIME)):
        rows = [["".join(_cell(record[field])) for field in padded] for record in batch]
        for position, column in enumerate(zip(*rows, strict=True)):
            widths[position] = max(widths[position], *map(_width, column))
        for record, row in zip(batch, rows, strict=True):
            cells = zip(row, widths, strict=True)
            yield "".join(cell + " " * (width + 2 - _width(cell)) for cell, width in cells)
            yield from _cell(record[last])
            yield "\n"


def _cell(value: object) -> Iterator[str]:
    if isinstance(value, bool):
        value = "yes" if value else "no"
    before = ""
    for part in value if isinstance(value, Iterator | list) else [value]:
        if part not in (None, ""):
            yield before + printable(str(part), sys.stdout)
            before = ", "
    if not before:
        yield "-"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = [char for char in text if not unicodedata.combining(char)]
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)
