"""A method's declared settings as form fields, and converting their values to and from text."""

import dataclasses
import re
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Self

from authmw.config.declared import LISTS, given_value

ALIAS_KEY = "plugin"  # `staff.plugin = ldap` makes `staff` a second ldap method

# For plugins that mark neither. A false match only hides a value or asks for a secret again.
_SECRET_NAME = re.compile(r"(pass(word|wd|phrase)?|pwd?|secret|token|key|credential)s?$", re.I)
_ADDRESS_NAME = re.compile(
    r"url|host|server|issuer|endpoint|addr|proxy|tls|ssl|cert|verify|secure|plain|clear_?text"
    r"|(?<![a-z])(uri|port|ip|dsn|scheme|http|ca|cafile|capath)s?(?![a-z])|(?<![a-z])domain$",
    re.IGNORECASE,
)
_UNDECLARED_KEY = re.compile(r"[A-Za-z_][A-Za-z0-9_-]{0,63}")
_URL_PASSWORD = re.compile(r"(://[^\s/:@]*:)\S*@")
_UNITS = {"d": 86400, "h": 3600, "m": 60}


class Kind(StrEnum):
    TEXT = "text"
    NUMBER = "number"
    DURATION = "duration"
    PATH = "path"
    SWITCH = "switch"
    CHOICE = "choice"
    WORDS = "words"
    LINES = "lines"
    MAPPING = "mapping"


_FREE_TEXT = (Kind.TEXT, Kind.WORDS, Kind.LINES, Kind.MAPPING)
_KINDS = {
    bool: Kind.SWITCH,
    int: Kind.NUMBER,
    float: Kind.NUMBER,
    timedelta: Kind.DURATION,
    Path: Kind.PATH,
    Literal: Kind.CHOICE,
    Mapping: Kind.MAPPING,
    dict: Kind.MAPPING,
}


class Fixed(NamedTuple):
    """A value set in code, a file or the environment, which the control panel cannot change."""

    source: Literal["settings", "file", "environment"]
    place: str  # the setting's or the variable's name
    text: str | None  # None if its file cannot be read

    def __repr__(self) -> str:
        return f"Fixed({self.source}, {self.place})"


@dataclass(frozen=True)
class Field:
    key: str
    kind: Kind = Kind.TEXT
    help: str = ""
    choices: tuple[str, ...] = ()
    default: str = dataclasses.field(default="", repr=False)
    is_required: bool = False
    may_be_empty: bool = True  # otherwise an empty text stands for the default
    is_secret: bool = False
    is_address: bool = False
    fixed: Fixed | None = None
    is_declared: bool = True

    @property
    def fixed_text(self) -> str:
        """The fixed value for display, without secrets or passwords in URLs."""
        text = self.fixed.text if self.fixed and not self.is_secret else None
        return _URL_PASSWORD.sub(r"\1***@", text or "")

    def fixed_by(self, variables: Sequence[str]) -> Self:
        """Return the field with these variables, if there are any, as its value's source."""
        if not (self.fixed and variables):
            return self
        fixed = Fixed("environment", ", ".join(variables), self.fixed.text)
        return dataclasses.replace(self, fixed=fixed)

    def tidy(self, typed: str) -> str:
        """Return typed text in the normalised form in which it is saved."""
        if self.is_secret and self.kind is Kind.TEXT:
            return typed
        if self.kind is Kind.WORDS:
            typed = " ".join(typed.replace(",", " ").split())
        lines = filter(None, (line.strip() for line in re.split(r"[\r\n]", typed)))
        return "\n".join(lines) or ("" if self.may_be_empty or self.is_secret else self.default)

    def names_a_server(self, *texts: str) -> bool:
        return self.is_address or any("://" in text for text in texts)

    def value_of(self, text: str) -> object:
        """Return a saved text in the form that an ini would give. Raises ValueError."""
        if self.kind is not Kind.MAPPING:
            return text
        entries: dict[str, list[str]] = {}
        for number, line in enumerate(filter(None, text.split("\n")), 1):
            name, equals, value = line.partition(" = " if " = " in line else "=")
            if not (equals and name.strip()):
                raise ValueError(f"expected NAME = VALUE in line {number}")
            entries.setdefault(name.strip(), []).append(value.strip())
        return {name: "\n".join(values) for name, values in entries.items()}


def fields_of(declared: type, given: Mapping[str, Any], method: str) -> Iterator[Field]:
    """Yield a field for each setting. `given` has the values from code, ini or environment."""
    hints = typing.get_type_hints(declared)
    for field in dataclasses.fields(declared):
        kind, choices, is_optional = _shape(hints[field.name], field.metadata.get("lines", False))
        default = field.default_factory() if callable(field.default_factory) else field.default
        is_required = default is dataclasses.MISSING
        looks_secret = kind in _FREE_TEXT and _SECRET_NAME.search(field.name)
        yield Field(
            key=field.name,
            kind=kind,
            help=str(field.metadata.get("help") or ""),
            choices=("", *choices) if choices and (is_optional or is_required) else choices,
            default="" if is_required else _as_text(default, kind),
            is_required=is_required,
            may_be_empty=is_optional or kind in _FREE_TEXT,
            is_secret=bool(field.metadata.get("secret") or looks_secret),
            is_address=bool(field.metadata.get("address") or _ADDRESS_NAME.search(field.name)),
            fixed=_fixed(field, hints[field.name], kind, given, method),
        )


def undeclared_field(key: str, fixed: Fixed | None = None) -> Field:
    """Return a field for a drop-in plugin without `Settings`. It may be a secret or a server."""
    return Field(key, is_secret=not fixed, is_address=True, fixed=fixed, is_declared=False)


def with_undeclared(fields: Sequence[Field], keys: Iterable[str]) -> list[Field]:
    """Add a field for each key that has none, and is a valid setting name for a drop-in plugin."""
    taken = {ALIAS_KEY, *(one.key for one in fields)}
    new = [
        key for key in dict.fromkeys(keys) if key not in taken and _UNDECLARED_KEY.fullmatch(key)
    ]
    return sorted([*fields, *map(undeclared_field, new)], key=lambda one: one.is_declared)


def _shape(hint: Any, lines: bool) -> tuple[Kind, tuple[str, ...], bool]:
    """Return a type's kind of field, its choices, and whether it takes None."""
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (UnionType, typing.Union):
        others = [one for one in arguments if one is not NoneType]
        kind, choices, _ = _shape(others[0] if len(others) == 1 else str, lines)
        if kind is Kind.SWITCH:
            kind, choices = Kind.CHOICE, ("true", "false")
        return kind, choices, NoneType in arguments
    if origin in LISTS:
        return (Kind.LINES if lines else Kind.WORDS), (), False
    choices = tuple(map(str, arguments)) if origin is Literal else ()
    return _KINDS.get(origin, Kind.TEXT), choices, False


def _fixed(
    field: dataclasses.Field[Any], hint: Any, kind: Kind, given: Mapping[str, Any], method: str
) -> Fixed | None:
    key, is_secret = f"{method}.{field.name}", field.metadata.get("secret")
    try:
        value = given_value(given, field, hint, method)
    except ValueError:
        text = None
    else:
        if value is None:
            return None
        text = _as_text(value, kind)
    if is_secret and given.get(f"{field.name}_file") is not None:
        return Fixed("file", f"{key}_file", text)
    return Fixed("settings", key, text)


def _as_text(value: object, kind: Kind) -> str:
    if isinstance(value, Mapping):
        texts = {name: _as_text(one, Kind.LINES).strip() for name, one in value.items()}
        return "\n".join(f"{name} = {one}" for name in texts for one in texts[name].split("\n"))
    if isinstance(value, LISTS):
        items = [_as_text(one, kind) for one in value]
        ordered = sorted(items) if isinstance(value, set | frozenset) else items
        return (" " if kind is Kind.WORDS else "\n").join(ordered)
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        whole = (unit for unit, size in _UNITS.items() if seconds and not seconds % size)
        unit = next(whole, "s")
        return f"{seconds / _UNITS.get(unit, 1):f}".rstrip("0").rstrip(".") + unit
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)
