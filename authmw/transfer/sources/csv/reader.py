"""Imports users from a CSV file, as a spreadsheet, a database or `authmw export` writes it."""

import csv
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain, islice

from authmw.base.model import LOCAL_METHOD
from authmw.base.records import ImportRow
from authmw.files.spreadsheet import from_text, split_list, split_plain_list
from authmw.files.textfile import as_cp1252
from authmw.transfer.sources.csv import cells
from authmw.transfer.sources.csv.cells import NULLS, Credential, Unreadable
from authmw.transfer.sources.csv.choices import Choices, Column, Field, Option
from authmw.transfer.sources.csv.columns import may_hold_usernames
from authmw.transfer.sources.csv.header import MAX_LINES_ABOVE, Header, find_header
from authmw.transfer.sources.csv.status import StatusColumns, flag
from authmw.transfer.sources.textsource import TextSource

_CREDENTIALS = {
    Field.PASSWORD: cells.from_password_column,
    Field.PLAIN_PASSWORD: cells.from_plain_column,
    Field.PASSWORD_HASH: cells.from_hash_column,
}
_ADMIN_ADVICE = {
    "If some values make an administrator, list them": "admin:VALUE,VALUE",
    "If none does": Field.IGNORE,
}
_PASSWORD_ADVICE: dict[str, str] = {
    "If it has passwords as people type them": Field.PLAIN_PASSWORD,
    "If it has hashes": Field.PASSWORD_HASH,
    "To import everyone without a password": Field.IGNORE,
}
# The header of the first release's exports, in which a group named None or [old] has no quotes.
_FIRST_EXPORT = "username,email,groups,active,admin,method,external_id"
_COMMENT_OR_FOOTER = re.compile(r"#|//|--|```|\([0-9]+ rows?|total\b", re.IGNORECASE)
_FLOAT = re.compile(r"[0-9]+\.0")
_NUMBER_OR_UUID = re.compile(r"[0-9.]*|[0-9a-fA-F-]{24,}|NULL|\\N")


def read(
    source: str, encoding: str | None = None, column: Sequence[str] = ()
) -> Iterator[ImportRow]:
    """Yield a file's users, or standard input's for `-`. ConfigError may come at any point.

    `column` has the text of each `--column`.
    """
    text = TextSource(source, encoding)
    choices = Choices(column)
    with closing(text.lines()) as lines:
        start = list(islice(lines, MAX_LINES_ABOVE + 1))
        header = find_header(start, text, choices)
        status = StatusColumns(header.layout, text, choices, time.time())
        table = _Table(header, text, choices, status)
        for line, row in _rows(chain(start[header.line :], lines), header, text):
            if not table.is_header(row):
                yield table.import_row(line, row)
        status.check_blanks()


def _rows(
    lines: Iterable[str], header: Header, text: TextSource
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, with the line on which it starts."""
    reader = csv.reader(
        lines, delimiter=header.separator, skipinitialspace=header.is_spaced, strict=True
    )
    line = header.line + 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, row
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        # There is no telling where the next row starts, so no later one can be trusted.
        cause = "text follows a closing quote" if "expected after" in str(error) else ""
        raise text.error(
            f"a quote is never closed, or {cause or 'a cell is too long'}. Put a cell that holds "
            'a quote between quotes, and double its own: "a""b".',
            line,
        ) from None


class _Table:
    def __init__(
        self, header: Header, text: TextSource, choices: Choices, status: StatusColumns
    ) -> None:
        self._header = header
        self._text = text
        self._choices = choices
        self._status = status
        self._headings = [cell.strip() for cell in header.cells]
        self._is_padded = header.is_padded
        self._is_first_export = (
            ",".join(self._headings).removesuffix(",password_hash") == _FIRST_EXPORT
        )
        self._layout = layout = header.layout
        self._columns = {field: layout.of(field) for field in Field}
        self._credentials = layout.of(*_CREDENTIALS)
        self._unknown = layout.unknown
        self._other_names = [one for one in self._unknown if may_hold_usernames(one.written)]
        self._prefix = layout.format.text_prefix if layout.format else ""
        self._generated_name = layout.format.generated_name if layout.format else ""
        self._first_plain = self._first_hashed = 0

    def is_header(self, row: list[str]) -> bool:
        """Tell whether a row repeats the header, as it does in concatenated files."""
        if as_cp1252(row[0]).strip() != self._headings[0]:  # settles nearly every row cheaply
            return False
        return [as_cp1252(cell).strip() for cell in row[: len(self._headings)]] == self._headings

    def import_row(self, line: int, row: list[str]) -> ImportRow:
        place, username = f"line {line}", ""
        try:
            self._require_no_comment(row)
            self._require_shape(row)
            row += [""] * (len(self._header.cells) - len(row))
            written = row
            if self._prefix:
                row = [cell.removeprefix(self._prefix) for cell in row]
            username = self._username(line, row)
            credential = self._credential(line, written)
            if any(credential) and self._status.needs_new_password(row):
                self._text.warn_once("passwords that are temporary or expired are left out", line)
                credential = Credential(locked=credential.locked)
            return ImportRow(
                place,
                username,
                email=self._email(line, row, username),
                password=credential.password,
                password_hash=credential.password_hash,
                groups=self._groups(line, row),
                active=self._status.is_active(line, row) and not credential.locked,
                admin=self._is_admin(row),
                method=self._method(line, row),
                external_id=_external_id(self._value(Field.EXTERNAL_ID, line, row)),
                source_id=self._source_id(line, row),
                display_name=self._layout.display_names.read(partial(self._name_cell, line, row)),
            )
        except Unreadable as error:
            return ImportRow(place, username, problem=str(error))

    def _require_no_comment(self, row: list[str]) -> None:
        """Refuse comments and footers, or a commented-out `#mira` could sign in by that name."""
        if not _COMMENT_OR_FOOTER.match(row[0].lstrip()):
            return
        # An export has no comments, and a name in it may start with anything.
        is_export = bool(self._columns[Field.EXTERNAL_ID])
        if not any(map(str.strip, row[1:])) or (row[0].startswith("#") and not is_export):
            raise Unreadable("The row looks like a comment or a footer. Remove it.")

    def _require_shape(self, row: list[str]) -> None:
        width = len(self._header.cells)
        if any(map(str.strip, row[width:])):
            raise Unreadable(
                f"The row has more cells than the header's {width}. Put quotes around a cell that "
                f"holds {self._header.separator!r}."
            )
        if len(row) == 1 and re.search("[,;\t]", row[0].strip()) and width > 1:
            raise Unreadable("The row is all in one cell. Is its separator the header's?")
        for column in self._status.columns:
            if column.position >= len(row):
                raise Unreadable(f"The row ends before the column {column.heading!r}.")

    def _username(self, line: int, row: list[str]) -> str:
        name = self._value(Field.USERNAME, line, row)
        if self._generated_name and re.fullmatch(self._generated_name, name):
            return self._value(Field.EMAIL, line, row) or name
        if column := self._layout.fallback_username:
            self._require_no_better_name(column, name, line, row)
        return name

    def _require_no_better_name(self, column: Column, name: str, line: int, row: list[str]) -> None:
        """Refuse to guess if a column such as `name` may hold full names and not usernames."""
        cells = [(one, row[one.position].strip()) for one in self._other_names]
        others = [one for one, cell in cells if not _NUMBER_OR_UUID.fullmatch(cell)]
        if not others and len(name.split()) > 1:
            spare = (*self._columns[Field.EMAIL], *self._unknown)
            others = [
                one
                for one in spare
                if one.position != column.position and row[one.position].strip()
            ]
        if others:
            options = (
                Option(f"If people sign in with {one.heading!r}", one.written, Field.USERNAME)
                for one in (*others[:3], column)
            )
            raise self._text.error(
                f"{column.heading!r} may not hold the names that people sign in with."
                f"{self._choices.suggest(*options)}",
                line,
            )

    def _email(self, line: int, row: list[str], username: str) -> str:
        if self._columns[Field.EMAIL]:
            return self._value(Field.EMAIL, line, row)
        for column in self._columns[Field.PROXY_ADDRESSES]:
            cell = self._text.decoded(row[column.position], line)
            if address := cells.primary_email(cell):
                return address
        is_email = "@" in username and "#EXT#" not in username  # Entra's mark of a guest
        return username if is_email and self._layout.signs_in_by_email else ""

    def _groups(self, line: int, row: list[str]) -> tuple[str, ...]:
        found: tuple[str, ...] = ()
        for column in self._columns[Field.GROUPS]:
            cell = self._cell(column, line, row)
            try:
                found += split_plain_list(cell) if self._is_first_export else split_list(cell)
            except ValueError:
                raise Unreadable(
                    f"The cell under {column.heading!r} has brackets, but is not a list of names."
                ) from None
        return found

    def _is_admin(self, row: list[str]) -> bool:
        for column in self._columns[Field.ADMIN]:
            try:
                if flag(column, row[column.position]):
                    return True
            except Unreadable:
                self._advise(column, _ADMIN_ADVICE)
                raise
        return False

    def _advise(self, column: Column, fields: dict[str, str]) -> None:
        options = (Option(condition, column.written, field) for condition, field in fields.items())
        self._text.advise(
            f"say what the column {column.heading!r} means.{self._choices.suggest(*options)}"
        )

    def _value(self, field: Field, line: int, row: list[str]) -> str:
        for column in self._columns[field]:
            if cell := self._cell(column, line, row):
                return cell
        return ""

    def _cell(self, column: Column, line: int, row: list[str]) -> str:
        return _text_of(column, self._text.decoded(row[column.position], line))

    def _name_cell(self, line: int, row: list[str], column: Column) -> str:
        """Return a display name or a part of one. No user is refused over a damaged one."""
        try:
            return _text_of(column, self._text.decoded_leniently(row[column.position]))
        except Unreadable:
            advice = "has names that are damaged or need --encoding, and those are left out"
            self._text.warn_once(f"{column.heading!r} {advice}", line)
            return ""

    def _credential(self, line: int, row: list[str]) -> Credential:
        found = Credential()
        for column in self._credentials:
            cell = self._text.decoded(row[column.position], line, is_password=True)
            try:
                credential = _CREDENTIALS[column.field](cell)
            except Unreadable:
                self._advise(column, _PASSWORD_ADVICE)
                raise
            if any(credential) and any(found):
                raise Unreadable("The row has both a password and a hash. Keep one.")
            if column.field is Field.PASSWORD:
                self._require_one_kind(column, line, credential)
            found = credential if any(credential) else found
        if self._is_padded and found.password != found.password.strip():
            raise Unreadable(
                "The spaces around the password may be padding, like the header's. Remove the one "
                "or the other."
            )
        return found

    def _require_one_kind(self, column: Column, line: int, credential: Credential) -> None:
        """Refuse plain text among hashes: a marker such as `oauth` would become a password."""
        if credential.password:
            self._first_plain = self._first_plain or line
        elif credential.password_hash:
            self._first_hashed = self._first_hashed or line
            self._text.warn_once(f"{column.heading!r} holds hashes, which are kept as hashes", line)
        if self._first_plain and self._first_hashed:
            option = Option("To read it that way", column.written, Field.PASSWORD_HASH)
            raise self._text.error(
                f"{column.heading!r} has a hash on line {self._first_hashed}, so its text on line "
                f"{self._first_plain} may not be a password. Read the column as 'password_hash', "
                "and move any real passwords to a column 'plain_password'."
                + self._choices.suggest(option)
            )

    def _method(self, line: int, row: list[str]) -> str:
        method = self._value(Field.METHOD, line, row)
        if method != method.lower():
            advice = "has capitals, and counts only if the settings spell the method that way"
            self._text.warn_once(f"{self._columns[Field.METHOD][0].heading!r} {advice}", line)
        return method or LOCAL_METHOD

    def _source_id(self, line: int, row: list[str]) -> str | None:
        """Return the source id. A corrupted one is left out, and the user is still imported."""
        with suppress(Unreadable):
            cell = self._value(Field.SOURCE_ID, line, row)
            if not _FLOAT.fullmatch(cell):
                return cell or None
        advice = "has ids that a spreadsheet has changed, and those users get no source_id"
        self._text.warn_once(f"{self._columns[Field.SOURCE_ID][0].heading!r} {advice}", line)
        return None


def _text_of(column: Column, decoded: str) -> str:
    cell = decoded.strip()
    if not cell or (cell in NULLS and (column.field, cell) != (Field.USERNAME, "NULL")):
        return ""
    if "\ufffd" in cell:
        raise Unreadable(f"A character under {column.heading!r} was lost in an earlier conversion.")
    if cells.is_mangled(cell):
        raise Unreadable(f"A spreadsheet has made {column.heading!r} an error or a number.")
    if cells.is_type_name(cell):
        raise Unreadable(
            f"PowerShell has written a list's type under {column.heading!r}. "
            "Join its items with -join ';' before Export-Csv."
        )
    return from_text(cell)


def _external_id(cell: str) -> str | None:
    if _FLOAT.fullmatch(cell):  # what pandas makes of a column of numbers with gaps
        raise Unreadable("The external id ends in .0, as if it had been taken for a number.")
    return cell or None
