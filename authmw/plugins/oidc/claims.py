"""Finds a claim by name or path, and parses the formats that providers use for it."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote_plus

from authmw.base.errors import AuthError

Claims = Mapping[str, Any]

_STANDARD_TEXT_CLAIMS = ("email", "preferred_username")
_NAME_KEYS = ("name", "displayName", "display", "value", "id")
_BRACKETED = re.compile(r"\[([^\[\]\"{]*)\]")


class MalformedClaim(AuthError):
    """A claim was sent, in a shape that cannot be read."""


class Received(NamedTuple):
    """The claims and scopes that the provider sent at one sign-in."""

    id_token: Claims
    userinfo: Claims | None  # None if the endpoint refused the access token
    scopes: list[str] | None  # those that were granted, if the provider says

    @property
    def sources(self) -> tuple[Claims, Claims]:
        return self.id_token, self.userinfo or {}

    @property
    def is_cognito(self) -> bool:
        return "cognito:username" in self.id_token

    def first(self, read: Callable[[Claims, str], Any], name: str) -> Any:
        """Return a claim from the first source that has it in a readable shape, or None."""
        for claims in self.sources:
            with suppress(MalformedClaim):
                if (value := read(claims, name)) not in (None, ""):
                    return value
        return None

    def listing(self) -> str:
        """Name the claims for the log, without their values."""
        return f"The claims were {sorted(set().union(*self.sources))!a:.600}"


def find(value: Any, name: str) -> Any:
    """Return the claim of that name or at that path, or None. Raises MalformedClaim.

    The parts of a path may hold dots themselves, as URLs and client ids do.
    """
    value = _decoded(value)
    if isinstance(value, list):
        found = [one for item in value if (one := find(item, name)) is not None]
        if value and not found:
            raise MalformedClaim
        return found
    if not isinstance(value, Mapping):
        raise MalformedClaim
    if name in value:
        return value[name]
    for key in sorted((key for key in value if name.startswith(f"{key}.")), key=len, reverse=True):
        if value[key] is not None and (inner := find(value[key], name[len(key) + 1 :])) is not None:
            return inner
    return None


def text_of(claims: Claims, name: str) -> str:
    """Return a single-valued claim, or "" if it is missing. Raises MalformedClaim."""
    value = find(claims, name) if name else None
    if name not in _STANDARD_TEXT_CLAIMS:  # a directory's attribute may be a list, or a number
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        value = str(value) if type(value) is int else value
    if not isinstance(value, str | None):
        raise MalformedClaim
    return value or ""


def is_true(value: object) -> bool:
    """Cognito and AD FS send booleans as text, and Entra ID has sent "1"."""
    return value is True or value in ("true", "True", "1")


def names_in(value: Any, separator: str = "", *, is_cognito: bool = False) -> tuple[str, ...]:
    """Return the names in a claim that lists some. Raises MalformedClaim."""
    value = _decoded(value)
    if is_cognito and isinstance(value, str) and (match := _BRACKETED.fullmatch(value)):
        # Cognito passes on another provider's list as "[staff, night+shift]".
        value = [unquote_plus(part.strip()) for part in match[1].split(",")]
    elif isinstance(value, str) and value.startswith(('["', "[{", '{"')):
        raise MalformedClaim  # truncated JSON
    names = list(_names(value))
    if separator:
        names = [part.strip() for name in names for part in name.split(separator)]
    return tuple(dict.fromkeys(filter(None, names)))


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _names(item)
    elif isinstance(value, Mapping):
        yield from _names_in_object(value)
    elif type(value) in (str, int):
        yield str(value)
    elif value is not None:
        raise MalformedClaim


def _names_in_object(value: Claims) -> list[str]:
    """Read one group, as in {"name": "staff"}, or a set of them, as in Zitadel's {"staff": {}}."""
    for key in _NAME_KEYS:
        if type(value.get(key)) in (str, int):
            return [str(value[key])]
    if not all(map(_is_grant, value.values())):
        raise MalformedClaim  # such as {"wiki": {"roles": [...]}}, where the names are further in
    return [key for key, one in value.items() if one or one == {}]


def _is_grant(value: object) -> bool:
    """A flag, or Zitadel's organisations that grant a role, as in {"1701": "example.org"}."""
    if isinstance(value, Mapping):
        return all(isinstance(one, str) for one in value.values())
    return isinstance(value, int | None)


def _decoded(value: Any) -> Any:
    """Where a claim can only be text, people put JSON in it."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value
