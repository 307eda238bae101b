"""Users from a CSV file, as a spreadsheet, a database or `authmw export` writes it."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain, islice

from authmw.importers import csvcells
from authmw.importers.csvcells import FLAGS, NULLS, STATUSES, Credential, Unreadable
from authmw.importers.csvheader import (
    MAX_LINES_ABOVE,
    STANDING,
    Column,
    Field,
    Header,
    columns_of,
    find_header,
)
from authmw.importers.textsource import TextSource, as_western
from authmw.model import LOCAL_METHOD
from authmw.records import Newcomer
from authmw.spreadsheet import from_text, split_list

_CREDENTIALS = {
    Field.PASSWORD: csvcells.from_password_column,
    Field.PLAIN_PASSWORD: csvcells.from_plain_column,
    Field.PASSWORD_HASH: csvcells.from_hash_column,
}
_WORDS = {Field.ACTIVE: FLAGS | STATUSES, Field.STATUS: STATUSES}
_NOTE = re.compile(r"#|//|--|```|\([0-9]+ rows?|total\b", re.IGNORECASE)
_FLOAT = re.compile(r"[0-9]+\.0")
_NEVER = re.compile(r"[0:. -]*")  # MySQL's zero date, or a Unix time of 0


def read(source: str, encoding: str | None = None) -> Iterator[Newcomer]:
    """Yield a file's users, or standard input's for `-`. ConfigError may come at any point."""
    text = TextSource(source, encoding)
    with closing(text.lines()) as lines:
        start = list(islice(lines, MAX_LINES_ABOVE + 1))
        header = find_header(start, text)
        table = _Table(header, text)
        for line, cells in _rows(chain(start[header.line :], lines), header, text):
            if not table.is_header(cells):
                yield table.newcomer(line, cells)
        table.judge_blanks()


def _rows(
    lines: Iterable[str], header: Header, text: TextSource
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with the line on which it starts."""
    reader = csv.reader(
        lines, delimiter=header.separator, skipinitialspace=header.is_spaced, strict=True
    )
    line = header.line + 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        # There is no telling where the next row starts, so no later one can be trusted.
        cause = "text follows a closing quote" if "expected after" in str(error) else ""
        raise text.fault(
            f"a quote is never closed, or {cause or 'a cell is too long'}. Put a cell that holds "
            'a quote between quotes, and double its own: "a""b".',
            line,
        ) from None


class _Table:
    def __init__(self, header: Header, text: TextSource) -> None:
        self._header = header
        self._text = text
        self._headings = [cell.strip() for cell in header.cells]
        self._is_padded = header.is_padded
        columns = columns_of(header, text)
        self._standing = [one for one in columns if one.field in STANDING]
        self._credentials = [one for one in columns if one.field in _CREDENTIALS]
        self._column = {one.field: one for one in columns}
        self._first_blank: dict[Column, int] = {}
        self._answers: set[tuple[Column, bool]] = set()
        self._remarked: set[Field] = set()
        self._first_plain = self._first_hashed = 0

    def is_header(self, cells: list[str]) -> bool:
        """Files that were joined have a header each."""
        if as_western(cells[0]).strip() != self._headings[0]:  # settles nearly every row cheaply
            return False
        return [as_western(cell).strip() for cell in cells[: len(self._headings)]] == self._headings

    def newcomer(self, line: int, cells: list[str]) -> Newcomer:
        place, username = f"line {line}", ""
        try:
            self._require_no_note(cells)
            self._require_shape(cells)
            cells += [""] * (len(self._header.cells) - len(cells))
            username = self._value(Field.USERNAME, line, cells)
            credential = self._credential(line, cells)
            standing = [self._allows(column, line, cells) for column in self._standing]
            admin = self._column.get(Field.ADMIN)
            return Newcomer(
                place,
                username,
                email=self._value(Field.EMAIL, line, cells),
                password=credential.password,
                password_hash=credential.password_hash,
                groups=split_list(self._value(Field.GROUPS, line, cells)),
                active=all(standing) and not credential.locked,
                admin=bool(admin and _flag(admin, cells)),
                method=self._method(line, cells),
                external_id=_external_id(self._value(Field.EXTERNAL_ID, line, cells)),
                source_id=self._source_id(line, cells),
            )
        except Unreadable as error:
            return Newcomer(place, username, problem=str(error))

    def judge_blanks(self) -> None:
        """In a column of only yes and blanks, as PHP and people write them, a blank may be no."""
        for column, line in self._first_blank.items():
            if (column, True) in self._answers and (column, False) not in self._answers:
                raise self._text.fault(
                    f"{column.heading!r} is empty, and as no row of that column bars anyone, "
                    "empty may mean barred. Fill in every row.",
                    line,
                )
            self._text.remark(
                f"users with nothing under {column.heading!r}, as on line {line}, are active."
            )

    def _require_no_note(self, cells: list[str]) -> None:
        """Or `#mira`, who was commented out, could sign in under that name."""
        if not _NOTE.match(cells[0].lstrip()):
            return
        # An export has no comments, and a name in it may start with anything.
        is_export = Field.EXTERNAL_ID in self._column
        if not any(map(str.strip, cells[1:])) or (cells[0].startswith("#") and not is_export):
            raise Unreadable("The row looks like a comment or a footer. Remove it.")

    def _require_shape(self, cells: list[str]) -> None:
        width = len(self._header.cells)
        if any(map(str.strip, cells[width:])):
            raise Unreadable(
                f"The row has more cells than the header's {width}. "
                f"Put quotes round a cell that holds {self._header.separator!r}."
            )
        if len(cells) == 1 and re.search("[,;\t]", cells[0].strip()) and width > 1:
            raise Unreadable("The row is all in one cell. Is its separator the header's?")
        for column in self._standing:
            if column.position >= len(cells):
                raise Unreadable(f"The row ends before the column {column.heading!r}.")

    def _value(self, field: Field, line: int, cells: list[str]) -> str:
        column = self._column.get(field)
        if column is None:
            return ""
        cell = self._text.decoded(cells[column.position], line).strip()
        if not cell or (cell in NULLS and (field, cell) != (Field.USERNAME, "NULL")):
            return ""
        if "\ufffd" in cell:
            raise Unreadable(
                f"A letter under {column.heading!r} was lost in an earlier conversion."
            )
        if csvcells.is_spoilt(cell):
            raise Unreadable(f"A spreadsheet has made {column.heading!r} an error or a number.")
        return from_text(cell)

    def _credential(self, line: int, cells: list[str]) -> Credential:
        found = Credential()
        for column in self._credentials:
            cell = self._text.decoded(cells[column.position], line, is_password=True)
            credential = _CREDENTIALS[column.field](cell)
            if any(credential) and any(found):
                raise Unreadable("The row has both a password and a hash. Keep one.")
            if column.field is Field.PASSWORD:
                self._require_one_kind(column, line, credential)
            found = credential if any(credential) else found
        if self._is_padded and found.password != found.password.strip():
            raise Unreadable(
                "The spaces round the password may be padding, like the header's. "
                "Remove the one or the other."
            )
        return found

    def _require_one_kind(self, column: Column, line: int, credential: Credential) -> None:
        """Among hashes, a word such as `oauth` is a program's marker, which anyone could type."""
        if credential.password:
            self._first_plain = self._first_plain or line
        elif credential.password_hash:
            self._first_hashed = self._first_hashed or line
            self._remark_once(column, line, "holds hashes, which are kept as hashes")
        if self._first_plain and self._first_hashed:
            raise self._text.fault(
                f"{column.heading!r} has a hash on line {self._first_hashed}, so its text on line "
                f"{self._first_plain} may be no password. Name the column 'password_hash', and "
                "move any real passwords to a column 'plain_password'."
            )

    def _method(self, line: int, cells: list[str]) -> str:
        method = self._value(Field.METHOD, line, cells)
        if method != method.lower():
            advice = "has capitals, and counts only if the settings spell the method that way"
            self._remark_once(self._column[Field.METHOD], line, advice)
        return method or LOCAL_METHOD

    def _source_id(self, line: int, cells: list[str]) -> str | None:
        """A damaged id is no reason to keep its user out."""
        with suppress(Unreadable):
            cell = self._value(Field.SOURCE_ID, line, cells)
            if not _FLOAT.fullmatch(cell):
                return cell or None
        advice = "has ids that a spreadsheet has changed, and those users get no source_id"
        self._remark_once(self._column[Field.SOURCE_ID], line, advice)
        return None

    def _remark_once(self, column: Column, line: int, remark: str) -> None:
        if column.field not in self._remarked:
            self._remarked.add(column.field)
            self._text.remark(f"{column.heading!r} {remark} (first on line {line}).")

    def _allows(self, column: Column, line: int, cells: list[str]) -> bool:
        cell = cells[column.position].strip()
        if column.field is Field.DISABLED_AT:
            return cell in NULLS or bool(_NEVER.fullmatch(cell)) or _is_no_date(column, cells)
        if column.field is Field.DISABLED:
            return not _flag(column, cells)
        if not cell:
            self._first_blank.setdefault(column, line)
            return True
        answer = _flag(column, cells)
        self._answers.add((column, answer))
        return answer


def _external_id(cell: str) -> str | None:
    if _FLOAT.fullmatch(cell):  # what pandas makes of a column of numbers with gaps
        raise Unreadable("The external id ends in .0, as if it had been taken for a number.")
    return cell or None


def _is_no_date(column: Column, cells: list[str]) -> bool:
    if re.search("[0-9]", cells[column.position]):
        return False
    raise Unreadable(f"The cell under {column.heading!r} is neither a date nor empty.")


def _flag(column: Column, cells: list[str]) -> bool:
    cell = as_western(cells[column.position]).strip()
    if column.field not in _WORDS and (not cell or cell in NULLS):
        return False
    answer = _WORDS.get(column.field, FLAGS).get(cell.casefold())
    if answer is None and column.field is Field.STATUS:
        raise Unreadable(
            f"The cell under {column.heading!r} says neither active nor inactive. If that column "
            f"bars nobody, rename it to 'ignore {column.heading}'."
        )
    if answer is None:
        raise Unreadable(f"The cell under {column.heading!r} says neither yes nor no.")
    return answer
