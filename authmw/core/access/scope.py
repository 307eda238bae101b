"""The scope of an API token: the requests that it may be used for."""

import re
from collections.abc import Sequence
from functools import lru_cache

from authmw.base.errors import AccountError
from authmw.config.patterns import WRITE, Pattern
from authmw.core.access.rules import Rules
from authmw.core.access.target import Target
from authmw.core.access.tree import LOGIN, PUBLIC, Rule

MAX_PATHS = 10
MAX_PATH_LENGTH = 255
MAX_CACHED = 1024

_EVERYTHING = Pattern("/")


class Scope:
    """Its paths are exemptions from a rule that covers everything, so they match as rules do."""

    def __init__(self, read_only: bool, paths: str) -> None:
        patterns = list(map(Pattern.parse, paths.split("\n"))) if paths else [_EVERYTHING]
        closed = [] if _EVERYTHING in patterns else [Rule(LOGIN, _EVERYTHING)]
        self._rules = Rules([*closed, *(Rule(PUBLIC, pattern) for pattern in patterns)])
        self._read_only = read_only

    def allows(self, target: Target) -> bool:
        return (
            not (self._read_only and WRITE in target.verbs) and not self._rules.need(target).login
        )


@lru_cache(MAX_CACHED)
def scope_of(read_only: bool, paths: str | None) -> Scope | None:
    """Return the scope that a token's columns describe, or None if it has its owner's rights."""
    return Scope(read_only, paths or "") if read_only or paths else None


def stored_paths(typed: Sequence[str]) -> str | None:
    """Return a token's paths as they are stored, one on each line. Raises AccountError."""
    if len(typed) > MAX_PATHS or any(len(text) > MAX_PATH_LENGTH for text in typed):
        raise AccountError(
            "A token can have {most} paths, of up to {length} characters each.",
            most=MAX_PATHS,
            length=MAX_PATH_LENGTH,
        )
    return "\n".join(dict.fromkeys(map(_checked, typed))) or None


def _checked(text: str) -> str:
    try:
        if text.isprintable() and not re.search("[, ]/", text):  # which would be two paths
            return str(Pattern.parse(text))
    except ValueError:
        pass
    raise AccountError(
        "{path!r} is not a valid path. Write one like /api, without wildcards.", path=text
    )
