"""Reading settings from `AUTHMW_` environment variables.

A variable's name has no dots or case, so `AUTHMW_SESSION_IDLE` could mean `session_idle`, or
`idle` of a method named `session`. Each family (the settings that share a prefix, such as `ldap.`)
therefore declares its keys, and a variable sets the key that matches with the highest priority.
"""

import dataclasses
import os
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, NamedTuple, Self

from authmw.base.invisible import name_as_it_looks
from authmw.config.declared import is_mapping, is_secret
from authmw.config.settings import LATER_FAMILIES

PREFIX = "AUTHMW_"
OWN = ""  # the family of authmw's own settings, those of its features included
ANY_KEY = ""  # the key prefix of a family that declares no keys and accepts any

# Ranks of a match. A method's secret is highest, so that no built-in setting can ever receive it.
_UNDECLARED, _DECLARED, _BUILT_IN, _SECRET = range(4)


def variable_for(key: str) -> str:
    return re.sub(r"\W", "_", PREFIX + key).upper()


def name_in(part: str) -> str:
    """Return the name that a part of a variable's name stands for: STAFF is staff, Staff stays."""
    return part.lower() if part.isupper() else part


@dataclasses.dataclass(frozen=True)
class SettingKeys:
    """The keys that one family of settings accepts."""

    plain: tuple[str, ...] = ()
    secrets: tuple[str, ...] = ()
    stems: tuple[str, ...] = ()  # key prefixes that any name may follow, such as `require_group.`

    def plus(self, declared: type, start: str = "") -> Self:
        """Return these keys plus those of a `Settings` dataclass, prefixed with `start`."""
        fields, hints = dataclasses.fields(declared), typing.get_type_hints(declared)
        mappings = [start + one.name for one in fields if is_mapping(hints[one.name])]
        secrets = [start + one.name for one in fields if is_secret(one)]
        secrets = [key for key in secrets if key not in mappings]
        plain = [start + one.name for one in fields if start + one.name not in secrets]
        return type(self)(
            (*self.plain, *plain, *(f"{key}_file" for key in secrets)),
            (*self.secrets, *secrets),
            (*self.stems, *(f"{key}." for key in mappings)),
        )

    def is_given(self, key: str, given: Mapping[str, Any]) -> bool:
        """Tell whether a setting has a value: directly, in a mapping, or through `_file`."""
        if stem := next((one for one in self.stems if one and key.startswith(one)), None):
            whole = given.get(stem.removesuffix("."))
            is_in_whole = isinstance(whole, Mapping) and key.removeprefix(stem) in whole
            return is_in_whole or given.get(key) is not None
        setting = key.removesuffix("_file")
        forms = (setting, f"{setting}_file") if setting in self.secrets else (key,)
        spelt = {variable_for(one) for one, value in given.items() if value is not None}
        return not spelt.isdisjoint(map(variable_for, forms))


class KeyMatch(NamedTuple):
    priority: tuple[int, ...]  # the rank, then the longer match, then the longer family name
    family: str
    key: str

    @property
    def dotted(self) -> str:
        return _dotted(self.family, self.key)


class Environment:
    """The environment variables as they were at start-up. An empty one counts as unset."""

    def __init__(self) -> None:
        # Sorted, so that a secret's variable comes before its `_FILE` variable, and wins.
        found = {
            name: text
            for name, text in sorted(os.environ.items())
            # So that a name after a file's byte-order mark is reported as unknown.
            if name_as_it_looks(name).upper().startswith(PREFIX)
        }
        self._texts = {name: text for name, text in found.items() if text}
        self.empty = [name for name, text in found.items() if not text]
        self.ini_file = ""  # where the other settings are from, if that is known
        self._families: dict[str, Callable[[], SettingKeys]] = {}
        self._origins: dict[str, dict[str, str]] = {}  # by family, then by dotted key

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def text(self, variable: str) -> str:
        return self._texts[variable]

    def take(self, key: str) -> str | None:
        """Return the value for a key that is needed before its family can be declared."""
        if text := self._texts.get(variable := variable_for(key)):
            self._origins[key] = {key: variable}
        return text

    def declare(self, family: str, keys: Callable[[], SettingKeys]) -> None:
        """Register a family. `keys` may load a plugin, so it is called only when it is needed."""
        self._families = {**self._families, family: cache(keys)}  # other threads may be reading

    def complete(self, family: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a family's settings, with the variables for those that `given` leaves out."""
        keys, settings, origins = self._families[family](), dict(given), {}
        for variable, text in self._texts.items():
            for match in self._matches_in(family, variable):
                if match in self._best_matches(variable) and not keys.is_given(match.key, settings):
                    settings[match.key], origins[match.dotted] = text, variable
        self._origins = {**self._origins, family: origins}
        return settings

    def matches_declared_key(self, variable: str) -> bool:
        """Tell whether the variable matches a key that some family has declared."""
        return any(match.priority[0] > _UNDECLARED for match in self._matches(variable))

    def variables_for(self, key: str) -> list[str]:
        """Return the variables that set `key`, its `_file` form, or any setting below it."""
        return [
            variable
            for origins in self._origins.values()
            for given, variable in origins.items()
            if given in (key, f"{key}_file") or given.startswith(f"{key}.")
        ]

    def explain(self, problem: str, key: str = "") -> str:
        """Add to an error message the variables that set `key`, or else the key that it names."""
        variables = self.variables_for(key or problem.partition(":")[0])
        return f"{problem} (Check {' and '.join(variables)}.)" if variables else problem

    def warnings(self) -> Iterator[str]:
        """Name each variable that does not do what its name suggests, but never its value."""
        for variable in self._texts:
            matches, best = self._matches(variable), self._best_matches(variable)
            plain = variable.removesuffix("_FILE")
            if not matches:
                shown = variable if variable.isprintable() else ascii(variable)
                yield f"{shown}: no such setting.{self._suggestion(variable)}"
            elif ours := [one for one in matches if one.family == OWN and one not in best]:
                yield (
                    f"{variable}: it gives the secret {best[0].dotted}, "
                    f"so it does not set {ours[0].key}."
                )
            elif plain != variable and plain in self._texts and self._is_file_form(best[0]):
                yield f"{variable}: it is ignored, because {plain} is set too."

    def _best_matches(self, variable: str) -> list[KeyMatch]:
        matches = self._matches(variable)
        highest = max((match.priority for match in matches), default=None)
        return [match for match in matches if match.priority == highest]

    def _matches(self, variable: str) -> list[KeyMatch]:
        return [match for family in self._families for match in self._matches_in(family, variable)]

    def _matches_in(self, family: str, variable: str) -> Iterator[KeyMatch]:
        if not variable.startswith(variable_for(_dotted(family, ""))):
            return
        keys, rank = self._families[family](), _BUILT_IN if family == OWN else _DECLARED
        for key in (*keys.secrets, *keys.plain):
            if variable == variable_for(_dotted(family, key)):
                priority = (_SECRET,) if key in keys.secrets else (rank, len(variable), len(family))
                yield KeyMatch(priority, family, key)
        for stem in keys.stems:
            if variable.startswith(start := variable_for(_dotted(family, stem))):
                key = stem + name_in(variable.removeprefix(start))
                # A method such as `permission_db` keeps its variables.
                own_rank = _DECLARED if stem[:-1] in LATER_FAMILIES else rank
                stem_rank = _UNDECLARED if stem == ANY_KEY else own_rank
                yield KeyMatch((stem_rank, len(start)), family, key)

    def _is_file_form(self, match: KeyMatch) -> bool:
        return match.key.removesuffix("_file") in self._families[match.family]().secrets

    def _suggestion(self, variable: str) -> str:
        """Suggest a similar variable. The prefix is ignored, or all names would look alike."""
        known = [
            variable_for(_dotted(family, f"{key}.name" if f"{key}." in keys.stems else key))
            for family, declared in self._families.items()
            if family in self._origins or variable.startswith(variable_for(f"{family}."))
            for keys in [declared()]
            for key in (*keys.secrets, *keys.plain)
        ]
        endings = [one.removeprefix(PREFIX) for one in known]
        nearest = get_close_matches(variable.upper().removeprefix(PREFIX), endings, n=1)
        return f" Did you mean {PREFIX}{nearest[0]}?" if nearest else ""


def _dotted(family: str, key: str) -> str:
    return key if family == OWN else f"{family}.{key}"
