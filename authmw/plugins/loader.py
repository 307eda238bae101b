"""From the `method` setting, or an administrator's saved choice, to working methods."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from authmw.core.accounts import Users
from authmw.core.method import Method
from authmw.core.names import is_method_name
from authmw.core.site import Site
from authmw.declared import known_keys, unknown_key
from authmw.errors import ConfigError
from authmw.model import LOCAL_METHOD
from authmw.plugins import discovery
from authmw.plugins.binding import ALIAS_KEY, bind, unused_problems
from authmw.plugins.discovery import Code
from authmw.settings import Families, Settings

_OWN_KEYS = known_keys(Settings)
_SYNONYMS = {"apache": "remote_user"}  # phpBB's names for built-in methods


class Loader:
    """Each method is loaded once, and keeps its state while the choice of methods changes."""

    def __init__(self, settings: Settings, families: Families, users: Users, site: Site) -> None:
        self._settings = settings
        self._families = families
        self._users = users
        self._site = site
        self._fixed: list[Method] = []
        self._loaded: dict[str, Method] = {}

    def check(self) -> list[str]:
        """Load the methods that code or ini selects. Return the problems in all methods' keys."""
        problems = self._merge_synonyms()
        seen: list[object] = []
        for spec in map(self.own_name, self._settings.method):
            name = spec
            try:
                code = self._find(spec)
                name = spec if is_method_name(spec) else discovery.name_of(code)
                if name in seen:
                    raise ConfigError(f"method: {name} is named twice.")
                self._fixed.append(self._bind(name, code))
            except ConfigError as error:
                problems += error.problems
            seen.append(name)
        for name in self._families:
            if name not in seen:
                problems += self._check_unselected(name)
        return problems

    def available(self) -> dict[str, str]:
        """Return where each method that could be selected comes from."""
        aliases = {
            name: str(family[ALIAS_KEY])
            for name, family in self._families.items()
            if ALIAS_KEY in family
        }
        return discovery.available(self._settings.plugin_dir) | aliases

    def __call__(self, saved: Mapping[str, str]) -> list[Method]:
        if self._settings.method:
            return self._fixed
        chosen = map(self.own_name, saved.get("method", LOCAL_METHOD).split())
        return [self._saved(name) for name in dict.fromkeys(chosen)]

    def own_name(self, spec: Any) -> Any:
        """Return the name behind a synonym, unless the site has a method of that very name."""
        if isinstance(spec, str) and spec in _SYNONYMS and spec not in self.available():
            return _SYNONYMS[spec]
        return spec

    def _merge_synonyms(self) -> list[str]:
        problems = []
        for synonym in _SYNONYMS.keys() & self._families.keys():
            if (name := self.own_name(synonym)) != synonym:
                family, more = self._families.setdefault(name, {}), self._families.pop(synonym)
                problems += [
                    f"{synonym}.{key}: give this or {name}.{key}, not both."
                    for key in more
                    if key in family
                ]
                family.update(more)
        return problems

    def _saved(self, name: str) -> Method:
        try:
            # Whoever can write to the database must not get to choose what is imported.
            if not is_method_name(name):
                raise ConfigError(f"method: {name!r} can only be set in code or an ini file.")
            if name not in self._loaded:
                self._loaded[name] = self._bind(name, self._find(name))
        except ConfigError as error:
            return Method.broken(name, " ".join(error.problems))
        return self._loaded[name]

    def _find(self, spec: Any) -> Code:
        family = self._families.get(spec, {}) if isinstance(spec, str) else {}
        return discovery.find(family.get(ALIAS_KEY, spec), self._settings.plugin_dir)

    def _bind(self, name: str, code: Code) -> Method:
        if name in _OWN_KEYS:
            raise ConfigError(f"method: {name} is the name of a setting. Give the method another.")
        return bind(name, code, self._families.get(name, {}), self._users, self._site)

    def _check_unselected(self, name: str) -> list[str]:
        family, known = self._families[name], self.available()
        if name not in known:
            methods = [*known, *(method.name for method in self._fixed)]
            return [
                unknown_key(f"{name}.{key}", [*_OWN_KEYS, *(f"{one}.{key}" for one in methods)])
                for key in family
            ]
        with suppress(ConfigError):  # one that cannot be loaded says so when it is selected
            return unused_problems(name, self._find(name), family)
        return []
