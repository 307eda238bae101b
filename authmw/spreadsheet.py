"""CSV that a spreadsheet opens rightly, and in which it finds no formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

_ROWS_IN_CHUNK = 500
# A program that expects another separator ignores our quotes, so a cell may start after any.
_FORMULA = re.compile(r"""(?:^|(?<=[,;\t\r\n]))[ "]*+[=+\-@\uff1d\uff0b\uff0d\uff20]|^\s""")


def as_text(cell: str) -> str:
    """Put an apostrophe before all that could be run as a formula."""
    return _FORMULA.sub(r"'\g<0>", cell) if _FORMULA.search(cell) else cell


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
