"""Finds a CSV file's header row, and refuses one that is ambiguous."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from authmw.base.errors import suggestion
from authmw.files.textfile import as_cp1252
from authmw.transfer.sources.csv.choices import STATUS_FIELDS, Choices, Column, Field, Option, key
from authmw.transfer.sources.csv.columns import SEPARATORS, VAGUE_HEADINGS, Layout, may_disable
from authmw.transfer.sources.csv.formats import recognise
from authmw.transfer.sources.textsource import TextSource

MAX_LINES_ABOVE = 50

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)
_MAX_SUGGESTIONS = 5
# A user's row has these words only as its password, so a row's other cells are then safe to show.
_PROVE_A_HEADER = (Field.PASSWORD, Field.PLAIN_PASSWORD, Field.PASSWORD_HASH, Field.GROUPS)


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    cells: list[str]  # up to the last that has a heading
    layout: Layout

    @property
    def is_padded(self) -> bool:
        return any(cell != cell.strip() for cell in self.cells)

    @property
    def is_spaced(self) -> bool:
        """Tell whether a space follows every separator, and so belongs to no cell."""
        return len(self.cells) > 1 and all(cell.startswith(" ") for cell in self.cells[1:])


def find_header(lines: Sequence[str], source: TextSource, choices: Choices) -> Header:
    """Return the first of these lines that has a column of usernames and is not a title."""
    candidates = _candidates(lines, choices)
    header = next(candidates, None)
    if header and header.layout.width == 1:  # a title, such as "User", may look like a header
        header = next((one for one in candidates if _outranks(one, header)), header)
    above = [line for line in lines[: header.line - 1] if _has_content(line)] if header else []
    if header is None or _could_be_a_user(header, above):
        raise source.error(_why_no_header(lines, choices))
    if above:
        source.warn(f"the header is on line {header.line}. What is above it is left out.")
    if problem := _header_problem(header, choices):
        raise source.error(problem, header.line)
    _warn_about(header.layout, source)
    return header


def _header_problem(header: Header, choices: Choices) -> str:
    layout = header.layout
    for heading in choices.missing(header.cells):
        near = suggestion(heading, map(str.strip, header.cells))
        return f"--column names {heading!r}, but the header has no such column.{near}"
    if any(re.fullmatch("['\u2018\u201c].*['\u2019\u201d]", one.heading) for one in layout.columns):
        return 'cells must be quoted with ", and no other mark.'
    first: dict[Field, Column] = {}
    for column in layout.inferred:
        other = first.setdefault(column.field, column)
        if other is not column and column.field not in STATUS_FIELDS:
            options = (
                Option(f"To read {one.heading!r}", one.written, one.field)
                for one in (other, column)
            )
            return (
                f"the columns {other.heading!r} and {column.heading!r} both mean {column.field}."
                f"{choices.suggest(*options)}"
            )
    for column in layout.unknown:
        if may_disable(column.written):
            advice = choices.suggest_status(column.written)
            return f"the column {column.heading!r} may say who is blocked.{advice}"
    return ""


def _warn_about(layout: Layout, source: TextSource) -> None:
    if layout.format and not layout.has_status:
        source.warn(
            f"it looks like an export of {layout.format.name}, but no column says who is blocked, "
            f"so everyone is active. To keep people out, export {layout.format.status_heading!r} "
            "too."
        )
    if name := layout.fallback_username:
        source.warn(f"no column is called 'username', so {name.heading!r} is taken for it.")
    if ignored := ", ".join(repr(one.heading) for one in layout.ignored):
        known = f" of this export of {layout.format.name}" if layout.format else ""
        advice = "" if layout.has_status else " If one says who is blocked, name it with --column."
        source.warn(f"columns{known} left out: {ignored}.{advice}")


def _interpretations(lines: Sequence[str], choices: Choices) -> Iterator[list[Header]]:
    """Yield the ways to read each line as a header, the likeliest first."""
    separators = SEPARATORS
    for number, line in enumerate(lines, 1):
        if declared := _DECLARED_SEPARATOR.fullmatch(line):
            separators = declared[1]
            continue
        headers = []
        for separator in separators:
            cells = _cells(line, separator)
            format = recognise(set(map(key, cells)), "".join(lines[number : number + 5]))
            headers.append(Header(number, separator, cells, Layout(cells, choices, format)))
        yield sorted(headers, key=lambda one: (-one.layout.width, -line.count(one.separator)))


def _candidates(lines: Sequence[str], choices: Choices) -> Iterator[Header]:
    for headers in _interpretations(lines, choices):
        yield from [one for one in headers if _has_names(one, lines[one.line :])][:1]


def _has_names(header: Header, below: Sequence[str]) -> bool:
    name = header.layout.fallback_username
    if name is None or _is_vague(header):
        return bool(header.layout.of(Field.USERNAME))
    # The word "email" may be in a title or a user's row, but a header has e-mail addresses below.
    rows = (_cells(line, header.separator) for line in below)
    return any("@" in cell for row in rows for cell in row[name.position : name.position + 1])


def _outranks(later: Header, first: Header) -> bool:
    return len(later.cells) > len(first.cells) or (_is_vague(first) and not _is_vague(later))


def _is_vague(header: Header) -> bool:
    names = (one.written for one in header.layout.inferred if one.field is Field.USERNAME)
    return any(key(name) in (*VAGUE_HEADINGS, "login") for name in names)


def _could_be_a_user(header: Header, above: Sequence[str]) -> bool:
    """In a file without a header, the row of someone called `user` would pass for one."""
    width = len(header.cells)
    return _is_vague(header) and (
        header.layout.width == 1 < width
        or any("@" in cell for cell in header.cells)
        or any(len(_cells(line, header.separator)) >= width for line in above)
    )


def _why_no_header(lines: Sequence[str], choices: Choices) -> str:
    first = next(filter(_has_content, lines), "")
    if not first.strip():
        return "it is empty."
    if first.lstrip().startswith(("<", "{", "[")):
        return "it looks like HTML, XML or JSON. Save it as CSV."
    if re.match(r"[^:,;\t]+:(\$\w+\$|\{SHA\})", first):
        return "it looks like Apache's password file. Read it with `import htpasswd`."
    # No other line is quoted, for without a header the first one may hold a password.
    likeliest = next(_interpretations([first], choices))[0]
    for heading in choices.missing(likeliest.cells):
        return f"--column names {heading!r}, but found no header with that column and usernames."
    layout = likeliest.layout
    headings = ["HEADING"]
    if layout.of(*_PROVE_A_HEADER) and not layout.of(Field.USERNAME):
        headings = [one.written.strip() for one in layout.unknown[:_MAX_SUGGESTIONS]] or headings
    return (
        "found no header with a column of usernames. If the file has no header, start it with a "
        "line such as username,email,password, separated by commas, semicolons or tabs."
    ) + choices.suggest(
        *(Option(f"If the usernames are under {one!r}", one, Field.USERNAME) for one in headings)
    )


def _has_content(line: str) -> bool:
    return bool(line.strip(f'{SEPARATORS}" \n')) and not _DECLARED_SEPARATOR.fullmatch(line)


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([as_cp1252(line).rstrip("\n")], delimiter=separator), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
