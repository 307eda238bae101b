"""CSV that a spreadsheet opens rightly, and in which it finds no formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice

_ROWS_IN_CHUNK = 500
# A program that expects another separator ignores our quotes, so a cell may start after any.
_START = r"(?:^|(?<=[,;\t\r\n]))"
# What has apostrophes before it already gets one more, so that the escape can be undone.
_FORMULA = r"""(?='*+[ "]*+[=+\-@\uff1d\uff0b\uff0d\uff20])"""
# Readers trim a cell, and take these for nothing, an error or a rounded number.
_MISREAD = r"(?='*+(?:\s|(?:NULL|\\N|#[A-Z0/]++[?!]?|[0-9][0-9.,]*+E\+[0-9]++)\Z))"
_NEEDS_ESCAPE = re.compile(f"{_START}{_FORMULA}|^{_MISREAD}")
_ESCAPE = re.compile(f"{_START}'{_FORMULA}|^'{_MISREAD}")

_LIST_SEPARATORS = ("\r\n", "|", ";", ",")  # those least likely to be part of a name come first
_NEEDS_QUOTES = re.compile(r'[\r\n|;,"]')
_QUOTED_ITEM = re.compile(r'(?:^|(?<=[\r\n|;,]))[ \t]*+"((?:[^"]|"")*+)"[ \t]*+(?=[\r\n|;,]|\Z)')


def as_text(cell: str) -> str:
    """Put an apostrophe before all that could be run as a formula, and beside outer spaces."""
    return _NEEDS_ESCAPE.sub("'", cell) + ("'" if _ends_in_space(cell) else "")


def from_text(cell: str) -> str:
    """Undo `as_text`. Any other apostrophe stays."""
    if "'" not in cell:
        return cell
    return _ESCAPE.sub("", cell.removesuffix("'") if _ends_in_space(cell) else cell)


def join_list(items: Iterable[str]) -> str:
    """Return one cell that `split_list` reads back. Items have no outer spaces."""
    return ",".join(
        '"' + item.replace('"', '""') + '"' if _NEEDS_QUOTES.search(item) else item
        for item in items
    )


@lru_cache(maxsize=1024)  # a column of lists mostly repeats a few
def split_list(cell: str) -> tuple[str, ...]:
    """Read `a,b`, `a;b`, `a|b` or one item a line. An item in double quotes is kept whole.

    Only one kind of separator counts in a cell, so `Sales, north; staff` is two items.
    """
    parts = _QUOTED_ITEM.split(cell) if '"' in cell else [cell]  # bare and quoted by turns
    bare = "".join(parts[::2]) if len(parts) > 1 else cell.strip()
    marks = next((one for one in _LIST_SEPARATORS if one[0] in bare or one[-1] in bare), ",")
    items = []
    for number, part in enumerate(parts):
        items += [part.replace('""', '"')] if number % 2 else re.split(f"[{marks}]", part)
    return tuple(filter(None, map(str.strip, items)))


def csv_chunks(rows: Iterable[Iterable[object]], separator: str = ",") -> Iterator[bytes]:
    """Yield a file in UTF-8, with the byte order mark without which Excel guesses the encoding."""
    remaining, mark = iter(rows), "\ufeff"
    while batch := list(islice(remaining, _ROWS_IN_CHUNK)):
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in batch
        )
        yield (mark + text.getvalue()).encode(errors="backslashreplace")
        mark = ""


def _ends_in_space(cell: str) -> bool:
    return cell.rstrip("'")[-1:].isspace()
