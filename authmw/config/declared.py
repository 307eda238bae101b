"""Declaring settings as dataclass fields, and parsing them from ini strings or Python values."""

import dataclasses
import math
import os
import re
import typing
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar

from authmw.base.errors import ConfigError, suggestion
from authmw.base.invisible import without_invisible
from authmw.files.textfile import read_text

T = TypeVar("T")

_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True)
_BOOLEANS |= dict.fromkeys(("false", "no", "off", "0"), False)
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"([0-9]{1,10}(?:\.[0-9]{1,6})?) ?([smhd]?)")
_WORDS = re.compile(r"[a-z]{1,20}([._][a-z]{1,20})*")
_LONGEST = timedelta(days=3650)
_SQL_TEXT_OR_COMMENT = re.compile(r"""('[^']*'|"[^"]*")|--[^\n]*|#[^\n]*|/\*.*?\*/""", re.DOTALL)
_SQL_AWAITS_OPERAND = re.compile(
    r"(?:[(,|+=-]|\b(?:and|by|case|else|having|not|on|or|select|then|when|where|xor))\Z", re.I
)

LISTS = (tuple, list, set, frozenset)


def setting(
    default: Any = dataclasses.MISSING,
    *,
    help: str = "",
    secret: bool = False,
    address: bool = False,
    lines: bool = False,
    parse: Callable[[Any], Any] | None = None,
) -> Any:
    """Declare a field of a `Settings` dataclass. Without a default it is required.

    A `secret` stays out of `repr` and errors, and may also come from a file. Set `address` if the
    value decides where or how securely secrets are sent: when it changes, the control panel asks
    for the secrets again. A list with `lines` splits only on line breaks. `parse` validates or
    refines the converted value, and raises ValueError with what was expected.
    """
    lines = lines or secret
    metadata = {"help": help, "secret": secret, "address": address, "lines": lines, "parse": parse}
    if isinstance(default, dict | list):
        return dataclasses.field(
            default_factory=default.copy, repr=not secret, metadata=metadata, kw_only=True
        )
    return dataclasses.field(default=default, repr=not secret, metadata=metadata, kw_only=True)


def secret_values(settings: object) -> list[str]:
    """Return the non-empty strings in the secret settings of a dataclass instance."""
    if not dataclasses.is_dataclass(settings):
        return []
    values = [getattr(settings, f.name) for f in dataclasses.fields(settings) if is_secret(f)]
    values = [list(one.values()) if isinstance(one, Mapping) else one for one in values]
    items = [one for value in values for one in (value if isinstance(value, LISTS) else [value])]
    return [item for item in items if isinstance(item, str) and item]


def known_keys(declared: type) -> list[str]:
    fields = dataclasses.fields(declared)
    return [f.name for f in fields] + [f"{f.name}_file" for f in fields if is_secret(f)]


def unknown_key(key: str, known: Iterable[str]) -> str:
    # An ini parser reads a secret on an unindented continuation line as a key.
    may_be_secret = len(key) >= 32 and not _WORDS.fullmatch(key)
    # A suggestion for a method's key ends with the typed text, so it would reveal the secret.
    hint = suggestion(key, filter(_WORDS.fullmatch, known) if may_be_secret else known)
    shown = key[:4] + "..." if may_be_secret and not hint else key
    return f"{shown if shown.isprintable() else ascii(shown)}: no such setting.{hint}"


def swallowed_key(value: str, keys: Iterable[str]) -> str | None:
    """Return the key of a setting that became part of this ini value because it was indented."""
    name = rf"(?:{'|'.join(keys)})(?:\.[^=:\n]+?)?|[a-z_]+\.[a-z_]+"
    # An ini also takes "key: value", which is not to be confused with "module:Class".
    lines = re.finditer(rf"\n[ \t]*({name})[ \t]*(?:=|:[ \t/])", value)
    return next((line[1] for line in lines if not _is_unfinished_sql(value[: line.start()])), None)


def _is_unfinished_sql(text: str) -> bool:
    """Tell whether SQL ends in WHERE, AND or the like, so that `u.name =` is not a setting."""
    code = _SQL_TEXT_OR_COMMENT.sub(lambda found: "''" if found[1] else " ", text).strip()
    is_query = re.match(r"[(\s]*(?:select|with)\b", code, re.I)
    return bool(is_query and _SQL_AWAITS_OPERAND.search(code))


def read_fields(
    declared: type, given: Mapping[str, Any], family: str = "", *, also_known: Iterable[str] = ()
) -> tuple[dict[str, Any], list[str]]:
    """Return the valid values by field name, and an error message for each invalid one."""
    dotted = f"{family}." if family else ""
    hints = typing.get_type_hints(declared)
    rest = dict(given)
    values, problems = {}, []
    for field in dataclasses.fields(declared):
        try:
            raw = _take(rest, field, hints[field.name], dotted)
            if raw is not None:
                value = _convert(raw, hints[field.name], field.metadata.get("lines", False))
                if family and not is_secret(field):  # an unmatched name could disable a rule
                    value = without_invisible(value)
                refine = field.metadata.get("parse")
                values[field.name] = refine(value) if refine and value is not None else value
        except ValueError as error:
            problems.append(f"{dotted}{field.name}: {error}.")
    known = [dotted + key for key in (*known_keys(declared), *also_known)]
    return values, problems + [unknown_key(dotted + key, known) for key in rest]


def fill(
    declared: type[T], given: Mapping[str, Any], family: str, *, also_known: Iterable[str] = ()
) -> T:
    """Return the dataclass filled from `given`, or raise ConfigError with every problem."""
    values, problems = read_fields(declared, given, family, also_known=also_known)
    for field in dataclasses.fields(declared):  # type: ignore[arg-type]
        label = f"{family}.{field.name}:"
        required = field.default is field.default_factory is dataclasses.MISSING
        reported = any(problem.startswith(label) for problem in problems)
        if required and not reported and values.get(field.name) in (None, "", (), {}):
            problems.append(f"{label} required. {field.metadata.get('help', '')}".strip())
    if problems:
        raise ConfigError(*problems)
    try:
        return declared(**values)
    except ValueError as error:
        raise ConfigError(f"{family}: {error}") from None


def given_value(
    given: Mapping[str, Any], field: dataclasses.Field[Any], kind: Any, family: str
) -> Any:
    """Return a field's raw value, or None if it is not set. Raises ValueError."""
    return _take(dict(given), field, kind, f"{family}.")


def is_mapping(kind: Any) -> bool:
    return typing.get_origin(kind) in (Mapping, dict)


def is_secret(field: dataclasses.Field[Any]) -> bool:
    return bool(field.metadata.get("secret"))


def _take(rest: dict[str, Any], field: dataclasses.Field[Any], kind: Any, dotted: str) -> Any:
    """Remove and return a field's raw value, given as `name`, `name.KEY` or `name_file`."""
    raw = rest.pop(field.name, None)
    if is_mapping(kind):
        start = f"{field.name}."
        entries = {key[len(start) :]: rest.pop(key) for key in list(rest) if key.startswith(start)}
        if raw is not None and not isinstance(raw, Mapping):
            raise ValueError(f"write one {dotted}{start}NAME setting for each entry")
        return {**(raw or {}), **entries} if entries or raw is not None else None
    if not is_secret(field):
        return raw
    file = rest.pop(f"{field.name}_file", None)
    if file is None:
        return raw
    if raw is not None:
        raise ValueError(f"give this or {dotted}{field.name}_file, not both")
    try:
        text = _read_secret(_path(file))
    except ValueError as error:
        raise ValueError(f"{dotted}{field.name}_file: {error}") from None
    if not text:
        raise ValueError(f"{dotted}{field.name}_file is empty")
    return text


def _read_secret(path: Path) -> str:
    if not os.path.lexists(path):
        # The "path" may be the secret itself, given under the wrong key.
        folder = next(filter(os.path.isdir, path.parents), path.anchor)
        raise ValueError(f"found no such file under {folder}")
    return read_text(path).strip()


def _convert(raw: Any, kind: Any, lines: bool) -> Any:
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (UnionType, typing.Union):
        kinds = [one for one in arguments if one is not NoneType]
        if raw == "" and NoneType in arguments:
            return None
        return _convert(raw, kinds[0], lines) if len(kinds) == 1 else raw
    if origin is Literal:
        for choice in arguments:
            if raw in (choice, str(choice)):
                return choice
        raise ValueError(f"expected one of {', '.join(map(str, arguments))}")
    if origin in LISTS:
        item_kind = arguments[0] if arguments else str
        return origin(_convert(item, item_kind, lines) for item in _items(raw, lines))
    if origin in (Mapping, dict) and arguments:
        return {_text(key): _convert(value, arguments[1], lines) for key, value in raw.items()}
    return _SCALARS[kind](raw) if kind in _SCALARS else raw


def _items(raw: Any, lines: bool) -> list[Any]:
    if isinstance(raw, str):
        parts = re.split(r"[\r\n]" if lines else r"[\s,]", raw)
        return [part.strip() for part in parts if part.strip()]
    return list(raw) if isinstance(raw, LISTS) else [raw]


def _text(raw: Any) -> str:
    if not isinstance(raw, str):
        raise ValueError(f"expected text, not {type(raw).__name__}")
    return raw


def boolean(raw: Any) -> bool:
    word = str(raw).strip().lower()
    if word not in _BOOLEANS:
        raise ValueError("expected true or false, with nothing after it")
    return _BOOLEANS[word]


def _integer(raw: Any) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", str(raw).strip()):
        raise ValueError("expected a whole number")
    return int(raw)


def _number(raw: Any) -> float:
    try:
        number = float(str(raw))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("expected a number")
    return number


def duration(raw: Any) -> timedelta:
    if not isinstance(raw, timedelta):
        match = _DURATION.fullmatch(str(raw).strip())
        if not match:
            raise ValueError("expected a duration such as 90, 90s, 15m, 12h or 30d")
        seconds = float(match[1]) * _SECONDS[match[2]]
        raw = timedelta(seconds=min(seconds, _LONGEST.total_seconds() + 1))
    if not timedelta(0) <= raw <= _LONGEST:
        raise ValueError(f"expected a duration between 0 and {_LONGEST.days}d")
    return typing.cast(timedelta, raw)


def _path(raw: Any) -> Path:
    if not isinstance(raw, str | os.PathLike) or not str(raw):
        raise ValueError("expected a path")
    try:
        # Servers change directory after loading the application.
        return Path(raw).expanduser().absolute()
    except RuntimeError:
        raise ValueError(f"the home folder in {raw} is unknown") from None


_SCALARS: dict[Any, Callable[[Any], Any]] = {
    str: _text,
    bool: boolean,
    int: _integer,
    float: _number,
    timedelta: duration,
    Path: _path,
}
