"""Assigns `AUTHMW_*` environment variables to authmw's own settings or to a method's."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from authmw.base.errors import ConfigError
from authmw.base.names import is_method_name
from authmw.config.declared import read_fields
from authmw.config.environment import ANY_KEY, OWN, PREFIX, Environment, SettingKeys, name_in
from authmw.config.settings import RESERVED_KEYS, Settings, split_families
from authmw.core.loading import discovery
from authmw.core.loading.binding import keys_of
from authmw.core.loading.fields import ALIAS_KEY

_ALIAS = re.compile(rf"{PREFIX}(.+)_{ALIAS_KEY.upper()}")
_FINDS_METHODS = ("method", "plugin_dir", "clock")


def named_features(flat: Mapping[str, Any], environment: Environment) -> tuple[str, ...]:
    """Return `features` ahead of the other settings, since it decides which of those exist."""
    environment.declare(OWN, partial(_own_keys, {}))
    given = {"features": environment.complete(OWN, flat).get("features")}
    return Settings(**read_fields(Settings, given)[0]).features


def with_variables(
    flat: Mapping[str, Any], environment: Environment, own_families: Mapping[str, type]
) -> dict[str, Any]:
    """Return the settings with the variables for authmw's own keys, and for methods' aliases.

    The loader adds a method's other variables when it loads that method.
    """
    environment.declare(OWN, partial(_own_keys, own_families))
    if not any(environment):
        return dict(flat)
    # The first pass only finds the methods, so that the second can leave their variables to them.
    first = environment.complete(OWN, flat)
    settings = Settings(**read_fields(Settings, {key: first.get(key) for key in _FINDS_METHODS})[0])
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
    for name in (*split_families(flat)[1], *filter(is_method_name, settings.method)):
        declare(name)
    for name, spec in _methods(settings):
        declare(name, spec)
    for variable in environment:
        if (match := _ALIAS.fullmatch(variable)) and not environment.matches_declared_key(variable):
            declare(name_in(match[1]))
    return environment.complete(OWN, flat) | aliases


def _own_keys(families: Mapping[str, type]) -> SettingKeys:
    keys = SettingKeys().plus(Settings)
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
