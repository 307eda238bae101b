"""Assigns `AUTHMW_*` environment variables to authmw's own settings or to a method's."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from authmw.base.errors import ConfigError
from authmw.base.names import is_method_name
from authmw.config.declared import read_fields
from authmw.config.environment import (
    ANY_KEY,
    OWN,
    PREFIX,
    Environment,
    SettingKeys,
    name_in,
    variable_for,
)
from authmw.config.settings import LATER_FAMILIES, RESERVED_KEYS, Settings, split_families
from authmw.core.loading import discovery
from authmw.core.loading.binding import keys_of
from authmw.core.loading.fields import ALIAS_KEY

_ALIAS = re.compile(rf"{PREFIX}(.+)_{ALIAS_KEY.upper()}")
_FINDS_METHODS = ("method", "plugin_dir", "clock")


def named_features(flat: Mapping[str, Any], environment: Environment) -> tuple[str, ...]:
    """Return `features` ahead of the other settings, since it decides which of those exist."""
    environment.declare(OWN, partial(_own_keys, {}, ()))
    given = {"features": environment.complete(OWN, flat).get("features")}
    return Settings(**read_fields(Settings, given)[0]).features


def taken_families(flat: Mapping[str, Any], environment: Environment) -> list[str]:
    """Return the LATER_FAMILIES whose settings belong to a method of the site's, of that name."""
    given = {*map(variable_for, flat), *environment}
    starts = {name: variable_for(f"{name}.") for name in LATER_FAMILIES}
    used = [name for name, start in starts.items() if any(one.startswith(start) for one in given)]
    if not used:  # which saves looking for the methods
        return []
    settings = _finding_methods(flat, environment)
    methods = {name for name, _ in _methods(settings)}
    return [
        name for name in used if name in methods or _is_alias(name, flat, environment, settings)
    ]


def _is_alias(
    name: str, flat: Mapping[str, Any], environment: Environment, settings: Settings
) -> bool:
    """Tell an alias from a permission that is called "plugin", whose rule must not be lost."""
    key = f"{name}.{ALIAS_KEY}"
    with suppress(ConfigError):
        if spec := flat.get(key) or environment.take(key):
            return bool(discovery.find(spec, settings.plugin_dir, settings.clock))
    return False


def with_variables(
    flat: Mapping[str, Any],
    environment: Environment,
    own_families: Mapping[str, type],
    taken: Collection[str],
) -> dict[str, Any]:
    """Return the settings with the variables for authmw's own keys, and for methods' aliases.

    The loader adds a method's other variables when it loads that method.
    """
    environment.declare(OWN, partial(_own_keys, own_families, taken))
    if not any(environment):
        return dict(flat)
    # The first pass only finds the methods, so that the second can leave their variables to them.
    settings = _finding_methods(flat, environment)
    aliases = {}

    def declare(name: str, spec: object = None) -> None:
        key = f"{name}.{ALIAS_KEY}"
        if name in (*RESERVED_KEYS, *own_families) or not is_method_name(name):
            return
        if flat.get(key) is None and (alias := environment.take(key)):
            aliases[key] = alias
        if spec := aliases.get(key) or flat.get(key) or spec:
            environment.declare(name, partial(_method_keys, name, spec, settings))

    # Names written in the settings come first, since a variable cannot spell `staff-eu`.
    for name in (*split_families(flat, taken)[1], *filter(is_method_name, settings.method)):
        declare(name)
    for name, spec in _methods(settings):
        declare(name, spec)
    for variable in environment:
        if (match := _ALIAS.fullmatch(variable)) and not environment.matches_declared_key(variable):
            declare(name_in(match[1]))
    return environment.complete(OWN, flat) | aliases


def _finding_methods(flat: Mapping[str, Any], environment: Environment) -> Settings:
    given = environment.complete(OWN, flat)
    return Settings(**read_fields(Settings, {key: given.get(key) for key in _FINDS_METHODS})[0])


def _own_keys(families: Mapping[str, type], taken: Collection[str]) -> SettingKeys:
    keys = SettingKeys().plus(Settings)
    keys = replace(keys, stems=tuple(stem for stem in keys.stems if stem[:-1] not in taken))
    for name, declared in families.items():
        keys = keys.plus(declared, f"{name}.")
    return keys


def _methods(settings: Settings) -> Iterator[tuple[str, object]]:
    """Yield the name and code of each method: installed, drop-in, or given as a class."""
    yield from ((name, name) for name in discovery.available(settings.plugin_dir))
    for spec in settings.method:
        if not is_method_name(spec):
            with suppress(ConfigError):  # the loader reports it
                code = discovery.find(spec, settings.plugin_dir, settings.clock)
                yield discovery.name_of(code), code


def _method_keys(name: str, spec: object, settings: Settings) -> SettingKeys:
    try:
        return keys_of(name, discovery.find(spec, settings.plugin_dir, settings.clock))
    except ConfigError:  # the loader reports it, and until then any key may be right
        return SettingKeys(plain=(ALIAS_KEY,), stems=(ANY_KEY,))
