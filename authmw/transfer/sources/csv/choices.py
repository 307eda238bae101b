"""The fields that a CSV column can map to, and the `--column HEADING=FIELD` option."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from authmw.base.errors import ConfigError, suggestion

# Starts each suggested command. The command line puts the one that was typed in its place.
COMMAND = "\n    authmw import csv FILE"

_MAX_HEADING_LENGTH = 40
_HINT = re.compile(r"[(\[](required|optional|(read|upload) only)[)\]]", re.IGNORECASE)
_CHOICE = re.compile(r"(?P<heading>.+?)= *(?P<field>[\w -]+?) *(:(?P<yes>.+))?")


class Field(StrEnum):
    USERNAME = "username"
    EMAIL = "email"
    DISPLAY_NAME = "display_name"
    PASSWORD = "password"
    PLAIN_PASSWORD = "plain_password"
    PASSWORD_HASH = "password_hash"
    GROUPS = "groups"
    ADMIN = "admin"
    METHOD = "method"
    EXTERNAL_ID = "external_id"
    SOURCE_ID = "source_id"
    ACTIVE = "active"
    DISABLED = "disabled"
    STATUS = "status"
    DISABLED_AT = "disabled_at"
    EXPIRES_AT = "expires_at"
    ACCOUNT_CONTROL = "account_control"
    IGNORE = "ignore"
    # Only a provider's format gives these.
    PROXY_ADDRESSES = "proxy_addresses"
    MAYBE_STATUS = "maybe_status"  # any text; only words such as "suspended" or "no" disable


# A user is active only if all of these columns agree.
STATUS_FIELDS = (
    Field.ACTIVE,
    Field.DISABLED,
    Field.STATUS,
    Field.DISABLED_AT,
    Field.EXPIRES_AT,
    Field.ACCOUNT_CONTROL,
    Field.MAYBE_STATUS,
)
_FORMAT_ONLY = (Field.PROXY_ADDRESSES, Field.MAYBE_STATUS)
_CHOOSABLE = {field.value: field for field in Field if field not in _FORMAT_ONLY}
_FLAGS = (Field.ACTIVE, Field.DISABLED, Field.ADMIN)


class Meaning(NamedTuple):
    field: Field
    yes: tuple[str, ...] = ()  # the only values of a flag, or numbers of a status, that say yes


class Column(NamedTuple):
    position: int
    written: str  # the whole heading
    field: Field
    yes: tuple[str, ...] = ()

    @property
    def heading(self) -> str:
        return shown(self.written)


class Option(NamedTuple):
    """A `--column` option to suggest in a message."""

    condition: str
    heading: str
    field: str


class Choices:
    """The `--column` options of one import."""

    def __init__(self, given: Sequence[str]) -> None:
        self._given = [(text, *_parse(text)) for text in given]

    def columns(self, cells: Sequence[str]) -> list[Column]:
        return [
            Column(position, cells[position], *meaning)
            for _, heading, meaning in self._given
            for position in _positions(heading, cells)
        ]

    def missing(self, cells: Sequence[str]) -> list[str]:
        return [heading for _, heading, _ in self._given if not _positions(heading, cells)]

    def suggest(self, *options: Option) -> str:
        """Return the end of a message: each condition, and the command to run if it holds."""
        lines = []
        for condition, heading, field in options:
            typable = "".join(char if char.isprintable() else " " for char in heading).strip()
            kept = [text for text, other, _ in self._given if key(other) != key(typable)]
            added = (f"--column {shlex.quote(text)}" for text in (*kept, f"{typable}={field}"))
            lines.append(f"\n  {condition}:{COMMAND} {' '.join(added)}")
        return "".join(lines)

    def suggest_status(self, heading: str) -> str:
        return self.suggest(
            Option("If yes or 1 means that the user may sign in", heading, Field.ACTIVE),
            Option("If yes or 1 means that the user is blocked", heading, Field.DISABLED),
            Option("If it has words such as active and suspended", heading, Field.STATUS),
            Option("If it has other values, list the active ones", heading, "active:VALUE,VALUE"),
            Option("If it has the date on which the account ends", heading, Field.EXPIRES_AT),
            Option("If any date in it means that the user is blocked", heading, Field.DISABLED_AT),
            Option("If it blocks nobody", heading, Field.IGNORE),
        )


def words(text: str) -> str:
    """Return a heading or a status without case, accents, punctuation or hints."""
    plain = _HINT.sub("", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).casefold()))


def key(text: str) -> str:
    return words(text).replace(" ", "")


def shown(heading: str) -> str:
    return heading.strip()[:_MAX_HEADING_LENGTH]


def _parse(text: str) -> tuple[str, Meaning]:
    fields = f"The fields are {', '.join(_CHOOSABLE)}."
    if not (match := _CHOICE.fullmatch(text.strip())):
        raise ConfigError(f"--column {text!r}: expected HEADING=FIELD. {fields}")
    field = _CHOOSABLE.get(words(match["field"]).replace(" ", "_"))
    if field is None:
        near = suggestion(match["field"], _CHOOSABLE)
        raise ConfigError(f"--column {text!r}: there is no such field.{near} {fields}")
    yes = tuple(value.strip() for value in match["yes"].split(",")) if match["yes"] else ()
    if yes and field not in _FLAGS:
        raise ConfigError(f"--column {text!r}: only {', '.join(_FLAGS)} take a list of values.")
    if "VALUE" in yes or "" in yes:
        raise ConfigError(f"--column {text!r}: after the colon, list the values that mean yes.")
    return match["heading"].strip(), Meaning(field, yes)


def _positions(heading: str, cells: Sequence[str]) -> list[int]:
    exact = [at for at, cell in enumerate(cells) if cell.strip() == heading]
    wanted = key(heading)
    return exact or [at for at, cell in enumerate(cells) if wanted and key(cell) == wanted]
