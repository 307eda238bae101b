"""Decides if a CSV row's user is active. A possibly disabled user is never silently activated."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from authmw.files.spreadsheet import is_empty_marker
from authmw.files.textfile import as_cp1252
from authmw.transfer.sources.csv.cells import NULLS, Unreadable
from authmw.transfer.sources.csv.choices import STATUS_FIELDS, Choices, Column, Field, Option
from authmw.transfer.sources.csv.columns import Layout, disables_nobody
from authmw.transfer.sources.textsource import TextSource

_YES = "1 1.0 1,0 -1 true t yes y on wahr ja j vrai oui verdadero sí si vero verdadeiro sim waar"
_NO = "0 0.0 0,0 false f no n off falsch nein faux non falso não nee onwaar"
_FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)

# No number is among these, since one system's status 0 is "fine" and another's is "blocked".
_ACTIVE = "active enabled activated aktiv actif activo approved confirmed externalprovider"
# Such a user has only to choose a new password.
_NEEDS_PASSWORD = (
    "recovery passwordreset passwordexpired passwordpending awaitingpasswordreset resetrequired "
    "forcechangepassword securityquestionsrequired"
)
_DISABLED = (
    "inactive disabled deactivated locked lockedout blocked banned suspended deprovisioned "
    "terminated inaktiv gesperrt inactif inactivo"
)
_ALSO_INACTIVE = (
    "deleted archived expired pending pendinguseraction staged provisioned unactivated "
    "unconfirmed unapproved rejected unlicensed compromised"
)
_STATUSES = dict.fromkeys(f"{_ACTIVE} {_NEEDS_PASSWORD}".split(), True) | dict.fromkeys(
    f"{_DISABLED} {_ALSO_INACTIVE}".split(), False
)
_DISABLED_WORDS = frozenset(_DISABLED.split())
_PASSWORD_WORDS = frozenset(_NEEDS_PASSWORD.split())

_NEVER = re.compile(r"[0:. -]*")  # MySQL's zero date, or a Unix time of 0
_DATE = re.compile(r"([0-9]{1,4})[./-] ?([0-9]{1,2})[./-] ?([0-9]{1,4})\b")
_DISABLED_BITS = 0x2 | 0x10  # Active Directory's ACCOUNTDISABLE and LOCKOUT
# A Windows FILETIME, in full or as Excel rounds it.
_WINDOWS_TIME = re.compile(r"[0-9]{18,19}(\.0)?|[0-9]([.,][0-9]+)?[Ee]\+?1[78]")
_WINDOWS_NEVER = 9e18
_WINDOWS_EPOCH = datetime(1601, 1, 1, tzinfo=UTC).timestamp()


class StatusColumns:
    def __init__(self, layout: Layout, text: TextSource, choices: Choices, now: float) -> None:
        self._text = text
        self._choices = choices
        self._now = now
        self.columns = layout.of(*STATUS_FIELDS)
        unknown = [] if layout.has_status else layout.unknown
        self._unmapped = [one for one in unknown if not disables_nobody(one.written)]
        self._first_blank: dict[Column, int] = {}
        self._values_seen: dict[Column, dict[str, bool]] = {one: {} for one in self.columns}

    def is_active(self, line: int, row: Sequence[str]) -> bool:
        for column in self._unmapped:
            if row[column.position].strip().casefold() in _DISABLED_WORDS:
                raise self._text.error(
                    f"the column {column.heading!r} may say who is blocked, by a word in this "
                    f"row.{self._choices.suggest_status(column.written)}",
                    line,
                )
        answers = []
        for column in self.columns:
            cell = as_cp1252(row[column.position]).strip()
            try:
                answers.append(self._allows(column, line, cell))
            except Unreadable:
                options = self._choices.suggest_status(column.written)
                self._text.advise(f"say what the column {column.heading!r} means.{options}")
                raise
        return all(answers)

    def needs_new_password(self, row: Sequence[str]) -> bool:
        statuses = (_status_word(row[column.position].strip()) for column in self.columns)
        return not _PASSWORD_WORDS.isdisjoint(statuses)

    def check_blanks(self) -> None:
        """Refuse a column of only yes and blanks. From PHP or by hand, a blank may mean no."""
        for column, line in self._first_blank.items():
            if (answers := self._values_seen[column]) and all(answers.values()):
                yes = f"active:{','.join(answers)}"  # known words, so no password is shown
                raise self._text.error(
                    f"{column.heading!r} is empty, and as no row of that column blocks anyone, "
                    "empty may mean blocked. Fill in every row."
                    + self._choices.suggest(
                        Option("If empty means blocked", column.written, yes),
                        Option("If nobody is blocked", column.written, Field.IGNORE),
                    ),
                    line,
                )
            self._text.warn(
                f"users with nothing under {column.heading!r}, as on line {line}, are active."
            )

    def _allows(self, column: Column, line: int, cell: str) -> bool:
        match column.field:
            case Field.DISABLED:
                return not flag(column, cell)
            case Field.DISABLED_AT:
                return _is_no_date(column, cell)
            case Field.EXPIRES_AT:
                return _is_no_date(column, cell) or self._is_unexpired(column, line, cell)
            case Field.ACCOUNT_CONTROL:
                if not re.fullmatch("[0-9]{1,10}", cell):
                    raise Unreadable(f"The cell under {column.heading!r} is not a number.")
                return not int(cell) & _DISABLED_BITS
            case Field.MAYBE_STATUS:
                return _FLAGS.get(cell.casefold(), _status(cell)) is not False
        if not cell and not (column.yes and column.field is Field.ACTIVE):
            self._first_blank.setdefault(column, line)
            return True
        answer = flag(column, cell)
        if column.field is Field.STATUS or not column.yes:
            self._values_seen[column][_plain(cell)] = answer
        return answer

    def _is_unexpired(self, column: Column, line: int, cell: str) -> bool:
        times = _times(cell)
        if times == [math.inf]:
            return True
        to_come = {end > self._now for end in times}
        if not to_come:
            raise Unreadable(f"The cell under {column.heading!r} is not a date such as 2031-12-31.")
        if to_come == {True}:
            warning = "has dates in the future. Those users are active, and stay so after that date"
            self._text.warn_once(f"{column.heading!r} {warning}", line)
        elif to_come == {True, False}:
            warning = (
                "has dates that may be past or future, depending on whether the day or the month "
                "comes first"
            )
            self._text.warn_once(f"{column.heading!r} {warning}. Those users are inactive", line)
        return all(to_come)


def flag(column: Column, cell: str) -> bool:
    cell = as_cp1252(cell).strip()
    if column.yes and (column.field is not Field.STATUS or re.fullmatch("[0-9]", _plain(cell))):
        return _plain(cell) in map(_plain, column.yes)
    words = "active nor inactive" if column.field is Field.STATUS else "yes nor no"
    if column.field is Field.STATUS:
        answer = _status(cell)
    elif column.field is Field.ACTIVE:
        answer = _FLAGS.get(cell.casefold(), _status(cell))
    else:
        answer = False if cell in ("", *NULLS) else _FLAGS.get(cell.casefold())
    if answer is None:
        raise Unreadable(f"The cell under {column.heading!r} says neither {words}.")
    return answer


def _plain(value: str) -> str:
    return " ".join(value.replace("_", " ").casefold().split()).removesuffix(".0")


def _status(cell: str) -> bool | None:
    return _STATUSES.get(_status_word(cell))


def _status_word(cell: str) -> str:
    return re.sub("[ _]", "", cell.casefold())


def _is_no_date(column: Column, cell: str) -> bool:
    if cell in NULLS or _NEVER.fullmatch(cell) or is_empty_marker(cell):
        return True
    if re.search("[0-9]", cell):
        return False
    if column.field is Field.EXPIRES_AT and cell.casefold() == "never":
        return True
    raise Unreadable(f"The cell under {column.heading!r} is neither a date nor empty.")


def _times(cell: str) -> list[float]:
    """Return each time that the cell may mean. A day counts from its start, in UTC."""
    if _WINDOWS_TIME.fullmatch(cell):
        steps = float(cell.replace(",", "."))  # of 100 nanoseconds
        return [_WINDOWS_EPOCH + steps / 10**7 if steps < _WINDOWS_NEVER else math.inf]
    if re.fullmatch("[0-9]{10}", cell):
        return [int(cell)]
    if not (match := _DATE.match(cell.replace("T", " "))):
        return []
    first, second, third = map(int, match.groups())
    orders = [(first, second, third), (third, second, first)]
    if "." not in match[0]:
        orders.append((third, first, second))
    found = []
    for year, month, day in orders:
        with suppress(ValueError):
            if year > 999:
                found.append(datetime(year, month, day, tzinfo=UTC).timestamp())
    return found
