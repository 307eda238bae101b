"""Finding a CSV file's header, and what each of its columns means."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from authmw.importers.textsource import TextSource, as_western

MAX_LINES_ABOVE = 50

_SEPARATORS = ",;\t|"
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)
_MAX_HEADING_LENGTH = 40


class Field(StrEnum):
    USERNAME = "username"
    EMAIL = "email"
    PASSWORD = "password"
    PLAIN_PASSWORD = "plain_password"
    PASSWORD_HASH = "password_hash"
    GROUPS = "groups"
    ADMIN = "admin"
    METHOD = "method"
    EXTERNAL_ID = "external_id"
    SOURCE_ID = "source_id"
    ACTIVE = "active"
    STATUS = "status"
    DISABLED = "disabled"
    DISABLED_AT = "disabled_at"


# A user is active only if all of these columns agree, so a file may have several.
STANDING = (Field.ACTIVE, Field.STATUS, Field.DISABLED, Field.DISABLED_AT)

_BARRED = "disabled|inactive|deactivated|locked|lockedout|blocked|banned|suspended|deleted|archived"
_HEADINGS = {
    Field.USERNAME: "username|login(name)?|logonname|(sam)?accountname|benutzername|"
    "nomdutilisateur|identifiant|nombredeusuario",
    Field.EMAIL: "e?mail(address|adresse)?|courriel|adresseemail|correo(electronico)?",
    Field.PASSWORD: "password|passwd|pass|pwd|pw|passwort|kennwort|motdepasse|contrasena",
    Field.PLAIN_PASSWORD: "(plain|clear)(text)?password",
    Field.PASSWORD_HASH: "(password|passwd|pass|pwd|pw)?hash|passworddigest|"
    "(hashed|encrypted|crypted)password",
    Field.GROUPS: "groups?|groupnames?|roles?|gruppen?|groupes?|grupos?",
    Field.ADMIN: "admin|administrator|superuser|administrateur|administrador",
    Field.METHOD: "(auth|login|signin)?method",
    Field.EXTERNAL_ID: "externalid",
    Field.ACTIVE: "active|enabled|activated|aktiv|actif|activo",
    Field.STATUS: "status|state|statut|estado",
    Field.DISABLED: f"{_BARRED}|gesperrt|deaktiviert|inaktiv|desactive|inactif|bloque|"
    "bloqueado|desactivado|inactivo",
    Field.DISABLED_AT: f"({_BARRED})(at|on|date|since)",
}
_PATTERNS = {
    field: re.compile(f"(user|account)?(is)?({headings})") for field, headings in _HEADINGS.items()
}
# Beside a username these are a person's full name or a number. Without one, the first is taken.
_VAGUE_NAMES = ("user", "benutzer", "utilisateur", "usuario", "account", "nickname", "name")

_MAY_BAR = re.compile(
    r"\b(ban|lock|block|status|valid (until|to))\b|activ(e|at)|[ae]nabled|disabl|locked|lockout|"
    r"banned|suspen|delet|expir|terminat|revoked|approved|removed|frozen|closed|barred|"
    r"confirmed|verified|pending|account control|(can|no|allow) ?log ?[io]n|"
    r"gesperrt|aktiv|actif|activo|bloque"
)
_BARS_NOBODY = re.compile(
    r"^ignore|password expir|\b(last|mfa|2 ?fa|t?otp|factor|marital|newsletter|token|key)\b"
)


class Column(NamedTuple):
    position: int
    heading: str
    field: Field


@dataclass(frozen=True)
class Header:
    line: int
    separator: str
    cells: list[str]  # up to the last that has a heading

    @property
    def is_padded(self) -> bool:
        return any(cell != cell.strip() for cell in self.cells)

    @property
    def is_spaced(self) -> bool:
        """Tell whether a space follows every separator, and so belongs to no cell."""
        return len(self.cells) > 1 and all(cell.startswith(" ") for cell in self.cells[1:])

    @property
    def known(self) -> list[Column]:
        found = [
            Column(position, _shown(cell), field)
            for position, cell in enumerate(self.cells)
            if (field := _field(cell))
        ]
        return found if _has_username(found) else [*self._vague_name(), *found]

    def _vague_name(self) -> list[Column]:
        keys = [_key(cell) for cell in self.cells]
        name = next((name for name in _VAGUE_NAMES if name in keys), None)
        return [
            Column(position, _shown(self.cells[position]), Field.USERNAME)
            for position, key in enumerate(keys)
            if key == name
        ]


def find_header(lines: Sequence[str], source: TextSource) -> Header:
    """Return the first of these lines that has a column of usernames and is no title."""
    candidates = list(_candidates(lines))
    if not candidates:
        raise source.fault(_why_no_header(lines))
    header = candidates[0]
    if len(header.known) == 1:  # a title, such as "User", may look like a header
        header = next((one for one in candidates if _outranks(one, header)), header)
    above = [line for line in lines[: header.line - 1] if _says_something(line)]
    if _could_be_a_user(header, above):
        raise source.fault(_why_no_header(lines))
    if above:
        source.remark(f"the header is on line {header.line}. What is above it is left out.")
    return header


def columns_of(header: Header, source: TextSource) -> list[Column]:
    """Return the columns to read, or raise ConfigError if the header can be taken in two ways."""
    columns = [*header.known, *_id_column(header)]
    if any(re.fullmatch("['\u2018\u201c].*['\u2019\u201d]", one.heading) for one in columns):
        raise source.fault('cells must be quoted with ", and no other mark.', header.line)
    first: dict[Field, Column] = {}
    for column in columns:
        other = first.setdefault(column.field, column)
        if other is not column and column.field not in STANDING:
            raise source.fault(
                f"the columns {other.heading!r} and {column.heading!r} both mean {column.field}. "
                "Remove one.",
                header.line,
            )
    used = {column.position for column in columns}
    spare = [cell for at, cell in enumerate(header.cells) if at not in used and cell.strip()]
    for cell in spare:
        if _MAY_BAR.search(_words(cell)) and not _BARS_NOBODY.search(_words(cell)):
            raise source.fault(
                f"the column {_shown(cell)!r} may say who is barred. Make it a column 'active' or "
                f"'disabled' of yes and no, or rename it to 'ignore {_shown(cell)}'.",
                header.line,
            )
    if spare:
        source.remark(f"columns left out: {', '.join(repr(_shown(cell)) for cell in spare)}.")
    return columns


def _id_column(header: Header) -> list[Column]:
    """Return the column of ids, if just one can be. A join's two `id` columns are left out."""
    keys = [_key(cell) for cell in header.cells]
    wanted = "sourceid" if "sourceid" in keys else "id"
    if keys.count(wanted) != 1:
        return []
    position = keys.index(wanted)
    return [Column(position, _shown(header.cells[position]), Field.SOURCE_ID)]


def _candidates(lines: Sequence[str]) -> Iterator[Header]:
    separators = _SEPARATORS
    for number, line in enumerate(lines, 1):
        if declared := _DECLARED_SEPARATOR.fullmatch(line):
            separators = declared[1]
            continue
        readings = [Header(number, one, _cells(line, one)) for one in separators]
        if named := [one for one in readings if _has_username(one.known)]:
            yield max(named, key=lambda one: (len(one.known), line.count(one.separator)))


def _outranks(later: Header, first: Header) -> bool:
    return len(later.cells) > len(first.cells) or (_is_vague(first) and not _is_vague(later))


def _is_vague(header: Header) -> bool:
    names = (one.heading for one in header.known if one.field is Field.USERNAME)
    return any(_key(name) in (*_VAGUE_NAMES, "login") for name in names)


def _could_be_a_user(header: Header, above: Sequence[str]) -> bool:
    """In a file without a header, the row of someone called `user` would pass for one."""
    width = len(header.cells)
    return _is_vague(header) and (
        len(header.known) == 1 < width
        or any("@" in cell for cell in header.cells)
        or any(len(_cells(line, header.separator)) >= width for line in above)
    )


def _why_no_header(lines: Sequence[str]) -> str:
    first = next(filter(_says_something, lines), "").lstrip()
    if not first:
        return "it is empty."
    if first.startswith(("<", "{", "[")):
        return "it looks like HTML, XML or JSON. Save it as CSV."
    # No line is quoted, for without a header the first one may hold a password.
    return (
        "found no header with a column 'username'. Start the file with a line such as "
        "username,email,password, separated by commas, semicolons or tabs."
    )


def _says_something(line: str) -> bool:
    return bool(line.strip(f'{_SEPARATORS}" \n')) and not _DECLARED_SEPARATOR.fullmatch(line)


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([as_western(line).rstrip("\n")], delimiter=separator), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _has_username(columns: Sequence[Column]) -> bool:
    return any(column.field is Field.USERNAME for column in columns)


def _field(heading: str) -> Field | None:
    # Or "user;name" would be one heading to a reader that splits at commas.
    if any(separator in heading.strip() for separator in _SEPARATORS):
        return None
    key = _key(heading)
    return next((field for field, pattern in _PATTERNS.items() if pattern.fullmatch(key)), None)


def _key(heading: str) -> str:
    return _words(heading).replace(" ", "")


def _words(heading: str) -> str:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", heading))
    plain = re.sub(r"\((required|optional)\)", "", plain, flags=re.IGNORECASE)
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).casefold()))


def _shown(heading: str) -> str:
    return heading.strip()[:_MAX_HEADING_LENGTH]
