"""Writing CSV that is safe from formula injection, and parsing cells that hold lists."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

_ROWS_IN_CHUNK = 500
# A program that expects another separator ignores our quotes, so a cell may start after any.
_START = r"(?:^|(?<=[,;\t\r\n]))"
# A formula that already starts with apostrophes gets one more, so that escaping is reversible.
_FORMULA = r"""(?='*+[ "]*+[=+\-@\uff1d\uff0b\uff0d\uff20])"""
# CSV readers trim a cell, and read these as a null, an error or a rounded number.
_MISREAD = r"(?='*+(?:\s|(?:NULL|\\N|#[A-Z0/]++[?!]?|[0-9][0-9.,]*+E\+[0-9]++)\Z))"
_NEEDS_ESCAPE = re.compile(f"{_START}{_FORMULA}|^{_MISREAD}")
_ESCAPE = re.compile(f"{_START}'{_FORMULA}|^'{_MISREAD}")

_LIST_SEPARATORS = ("\r\n", "|", ";", ",")  # those least likely to be part of a name come first
_NEEDS_QUOTES = re.compile(r'[\r\n|;,"]|^[\[{(]|^cn=', re.IGNORECASE)
_QUOTED_ITEM = re.compile(r'(?:^|(?<=[\r\n|;,]))[ \t]*+"((?:[^"]|"")*+)"[ \t]*+(?=[\r\n|;,]|\Z)')
_EMPTY_MARKER = re.compile(
    r"[(<]?(null|none|nil|nan|n/a|undefined|empty)[)>]?|n\.a\.|[-\u2013\u2014]+|(set)?\(\)",
    re.IGNORECASE,
)
_DISTINGUISHED_NAME = re.compile(r"cn=.*, ?(dc|ou?)=", re.IGNORECASE)
# A name such as "[EU] Sales" starts no list.
_BRACKETED = re.compile(r"""[\[{](?![^\[\]{}"']*[\]}].)|\(u?['"]""", re.DOTALL)
_BRACKETED_ITEM = re.compile(
    r"""
    \s*+ (?: u? (?P<quote> ["'] ) (?P<quoted> (?: \\. | (?!(?P=quote)) [^\\] )*+ ) (?P=quote)
           | (?P<bare> [^\[\]{}"',] [^\[\]{}",]*+ ) )
    \s*+ (?: , | \Z )
    """,
    re.VERBOSE | re.DOTALL,
)
_BACKSLASHED = re.compile(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4})|(.))", re.DOTALL)


def as_text(cell: str) -> str:
    """Escape a cell: put an apostrophe before any formula, and beside outer spaces."""
    return _NEEDS_ESCAPE.sub("'", cell) + ("'" if _ends_in_space(cell) else "")


def from_text(cell: str) -> str:
    """Undo `as_text`. Any other apostrophe stays."""
    if "'" not in cell:
        return cell
    return _ESCAPE.sub("", cell.removesuffix("'") if _ends_in_space(cell) else cell)


def join_list(items: Iterable[str]) -> str:
    """Return one cell that `split_list` reads back. Items have no outer spaces."""
    return ",".join(
        '"' + item.replace('"', '""') + '"'
        if _NEEDS_QUOTES.search(item) or is_empty_marker(item)
        else item
        for item in items
    )


def is_empty_marker(cell: str) -> bool:
    """Tell whether the cell is a placeholder for no value, such as `N/A` or `null`."""
    return bool(_EMPTY_MARKER.fullmatch(cell))


@lru_cache(maxsize=1024)  # a column of lists mostly repeats a few
def split_list(cell: str) -> tuple[str, ...]:
    """Read a plain list, or one in brackets as JSON, Python or PostgreSQL writes it.

    Raises ValueError for brackets that hold anything else.
    """
    if is_empty_marker(whole := cell.strip()):
        return ()
    if _BRACKETED.match(whole):
        return tuple(filter(None, map(str.strip, _bracketed_items(whole))))
    return split_plain_list(cell)


def split_plain_list(cell: str) -> tuple[str, ...]:
    """Read `a,b`, `a;b`, `a|b` or one item a line. An item in double quotes is kept whole.

    Only one kind of separator counts in a cell, so `Sales, north; staff` is two items.
    """
    parts = _QUOTED_ITEM.split(cell) if '"' in cell else [cell]  # bare and quoted alternate
    bare = "".join(parts[::2]) if len(parts) > 1 else cell.strip()
    marks = next((one for one in _LIST_SEPARATORS if one[0] in bare or one[-1] in bare), ",")
    if marks == "," and len(parts) == 1 and _DISTINGUISHED_NAME.match(bare):
        return (bare,)
    items = []
    for number, part in enumerate(parts):
        items += [part.replace('""', '"')] if number % 2 else re.split(f"[{marks}]", part)
    return tuple(filter(None, map(str.strip, items)))


def _bracketed_items(cell: str) -> list[str]:
    with suppress(ValueError, RecursionError):
        items = json.loads(cell)
        if isinstance(items, list) and all(isinstance(item, str) for item in items):
            return items
    if cell[0] + cell[-1] not in ("[]", "{}", "()"):
        raise ValueError("the list is not closed")
    items, position, inside = [], 0, cell[1:-1].strip()
    while position < len(inside):
        if not (match := _BRACKETED_ITEM.match(inside, position)):
            raise ValueError("the list holds more than names")
        if match["quote"]:
            items.append(_BACKSLASHED.sub(_unescaped, match["quoted"]))
        elif not is_empty_marker(match["bare"].strip()):
            items.append(match["bare"])
        position = match.end()
    return items


def _unescaped(escape: re.Match[str]) -> str:
    return escape[3] or chr(int(escape[1] or escape[2], 16))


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
