"""Loads the sign-in methods that the `method` setting, or the admin panel, selects."""

import textwrap
import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from authmw.base.errors import ConfigError
from authmw.base.model import LOCAL_METHOD, PASSKEY, TOKEN
from authmw.base.names import is_method_name
from authmw.base.redaction import redact
from authmw.config.declared import known_keys, unknown_key
from authmw.config.environment import Environment
from authmw.config.settings import LATER_FAMILIES, RESERVED_KEYS, Families, Settings
from authmw.core.accounts.users import Users
from authmw.core.encryption import Encryptor
from authmw.core.loading import binding, discovery, dropin
from authmw.core.loading.discovery import Code
from authmw.core.loading.fields import ALIAS_KEY, Field, with_undeclared
from authmw.core.loading.site import Site
from authmw.core.methods import saved_settings
from authmw.core.methods.method import Method
from authmw.core.methods.saved_settings import CHOICE, ENCRYPTED, Values

# Reserved even while their feature is off, as in the first release.
_RESERVED = (PASSKEY, TOKEN, "passkeys", "reset")
_OWN_KEYS = known_keys(Settings)
_SYNONYMS = {"apache": "remote_user"}  # phpBB's names for built-in methods


@dataclass(frozen=True)
class AvailableMethod:
    """An installed method, described from its code alone, without its settings."""

    name: str
    source: str
    fault: str = ""  # why its code cannot be loaded
    fields: Sequence[Field] = ()
    takes_any_key: bool = False  # a drop-in plugin without `Settings`
    hooks: Collection[str] = ()
    takes_password: bool = False
    locale_dir: Path | None = None
    needs_restart: bool = False
    label: str = ""
    summary: str = ""  # the first paragraph of its docstring

    def including(self, values: Values, keys: Iterable[str]) -> Self:
        """Return a copy with fields for the saved keys and `keys`, if the method takes any key."""
        if not self.takes_any_key:
            return self
        saved_keys = (key.removesuffix(ENCRYPTED) for key in saved_settings.own(values, self.name))
        return replace(self, fields=with_undeclared(self.fields, [*saved_keys, *keys]))


@dataclass(eq=False, repr=False)
class Loader:
    """Caches each method, with its state, until its saved settings or drop-in file change."""

    _settings: Settings
    _families: Families  # the methods' settings
    _own_families: Collection[str]  # the names of authmw's and its features'
    _environment: Environment
    _users: Users
    _site: Site
    _encryptor: Encryptor

    def __post_init__(self) -> None:
        self._fixed: dict[str, Method] = {}
        # By name, each with the checksum (and saved settings) that it was built from.
        self._loaded: dict[str, tuple[object, Method]] = {}
        self._inspected: dict[str, tuple[str, Code]] = {}
        # A file's module is in sys.modules while it runs. A Lock made before gevent patches would
        # block the whole worker.
        self._loading_lock = threading.Semaphore()

    def check(self) -> list[str]:
        """Load the methods that `method` selects. Return the problems in all methods' keys."""
        problems = self._merge_synonyms()
        seen: list[object] = []
        for spec in map(self.real_name, self._settings.method):
            name = spec
            try:
                checksum, code = self._checksum(spec), self._find(spec)
                name = spec if is_method_name(spec) else discovery.name_of(code)
                if name in seen:
                    raise ConfigError(f"method: {name} is named twice.")
                self._fixed[name] = self._bind(name, code, {})
                self._inspected[name] = checksum, code
            except ConfigError as error:
                problems += error.problems
            seen.append(name)
        if not all(map(is_method_name, seen)):
            return problems  # a class that could not be loaded may own any of the other settings
        for name in self._families:
            if name not in seen:
                problems += self._check_unselected(name)
        return problems

    def available(self) -> dict[str, str]:
        """Return where each method that could be selected comes from."""
        families = self._families.items()
        aliases = {name: _source(one[ALIAS_KEY]) for name, one in families if ALIAS_KEY in one}
        return discovery.available(self._settings.plugin_dir) | aliases

    def __call__(self, values: Values) -> list[Method]:
        return [self._fixed.get(name) or self._cached(name, values) for name in self.chosen(values)]

    def chosen(self, values: Values) -> list[str]:
        if self._settings.method:
            return list(self._fixed)
        return list(dict.fromkeys(map(self.real_name, values.get(CHOICE, LOCAL_METHOD).split())))

    def names(self, values: Values) -> list[str]:
        """Return the chosen methods in order, then all that were found or have saved settings."""
        configured = (key.partition(".")[0] for key in values if "." in key)
        others = sorted({*self.available(), *configured})
        return list(dict.fromkeys([*self.chosen(values), *others]))

    def offer(self, name: str) -> AvailableMethod:
        try:
            with self._loading_lock:
                checksum, code = self._inspect(name)
                fields = self._fields(name, code)
            locale_dir = binding.locale_dir_of(name, code)
        except ConfigError as error:
            return AvailableMethod(name, self.available().get(name, ""), " ".join(error.problems))
        return AvailableMethod(
            name,
            _source(code),
            fields=fields,
            takes_any_key=binding.takes_any_key(code),
            hooks=binding.hooks_defined(code),
            takes_password=code.takes_password,
            locale_dir=locale_dir,
            needs_restart=bool(checksum) and checksum != self._checksum(name),
            label=code.label,
            summary=_summary(code),
        )

    def trial(self, name: str, values: Values) -> Method:
        """Build a method from settings that may be unsaved, without affecting the one in use."""
        return self._fixed.get(name) or self._build(name, values)

    def real_name(self, spec: Any) -> Any:
        """Return the name behind a synonym, unless the site has a method of that very name."""
        if isinstance(spec, str) and spec in _SYNONYMS and spec not in self.available():
            return _SYNONYMS[spec]
        return spec

    def _merge_synonyms(self) -> list[str]:
        problems = []
        for synonym in _SYNONYMS.keys() & self._families.keys():
            if (name := self.real_name(synonym)) != synonym:
                family, more = self._families.setdefault(name, {}), self._families.pop(synonym)
                for key in filter(family.__contains__, more):
                    problems.append(f"{synonym}.{key}: give this or {name}.{key}, not both.")
                family.update(more)
        return problems

    def _cached(self, name: str, values: Values) -> Method:
        version = self._checksum(name), saved_settings.decrypted(values, name, self._encryptor)
        cached = self._loaded.get(name)
        # A broken method is rebuilt: a file or package that it needs may be deployed soon after.
        if cached is None or cached[0] != version or cached[1].fault:
            cached = self._loaded[name] = version, self._build(name, values)
        return cached[1]

    def _build(self, name: str, values: Values) -> Method:
        own = saved_settings.own(values, name)
        texts = saved_settings.decrypted(values, name, self._encryptor)
        secrets: list[str] = []
        try:
            with self._loading_lock:
                code = self._find_saved(name)
                fields = self._fields(name, code)
                fields = with_undeclared(fields, texts) if binding.takes_any_key(code) else fields
                secrets = _secrets(fields, own, texts)
                method = self._bind(name, code, _saved_values(name, fields, texts))
        except ConfigError as error:
            problems = (redact(one, secrets) for one in error.problems)
            return Method.broken(name, " ".join(map(self._environment.explain, problems)))
        return replace(method, secrets=[*method.secrets, *secrets])

    def _inspect(self, name: str) -> tuple[str, Code]:
        """Return a method's code for reading its declarations. An unchanged file runs once."""
        checksum, known = self._checksum(name), self._inspected.get(name)
        if known is None or (known[0] != checksum and name not in self._fixed):
            known = self._inspected[name] = checksum, self._find_saved(name)
        return known

    def _find_saved(self, name: str) -> Code:
        # Whoever can write to the database must not get to choose what is imported.
        if not is_method_name(name):
            raise ConfigError(f"method: {name!r} can only be set in code or an ini file.")
        return self._find(name)

    def _find(self, spec: Any) -> Code:
        settings = self._settings
        try:
            return discovery.find(self._resolve_alias(spec), settings.plugin_dir, settings.clock)
        except ConfigError as error:
            alias = f"{spec}.{ALIAS_KEY}"
            raise ConfigError(self._environment.explain(str(error), alias)) from None

    def _checksum(self, spec: Any) -> str:
        return dropin.checksum(self._settings.plugin_dir, self._resolve_alias(spec))

    def _resolve_alias(self, spec: Any) -> Any:
        family = self._families.get(spec, {}) if isinstance(spec, str) else {}
        return family.get(ALIAS_KEY, spec)

    def _family(self, name: str, code: Code) -> dict[str, Any]:
        """Return a method's settings from code, an ini and the environment."""
        keys = binding.keys_of(name, code)
        self._environment.declare(name, lambda: keys)  # a file may be new, or have been edited
        return self._environment.complete(name, self._families.get(name, {}))

    def _fields(self, name: str, code: Code) -> list[Field]:
        fields = binding.form_fields(name, code, self._family(name, code))
        variables_for = self._environment.variables_for
        return [one.fixed_by(variables_for(f"{name}.{one.key}")) for one in fields]

    def _bind(self, name: str, code: Code, saved: Mapping[str, object]) -> Method:
        if name in RESERVED_KEYS:
            raise ConfigError(f"method: {name} is the name of a setting. Give the method another.")
        if name in (*_RESERVED, *self._own_families, *self._settings.features):
            raise ConfigError(f"method: authmw uses the name {name}. Give the method another.")
        family = {**self._family(name, code), **saved}
        return binding.bind(name, code, family, self._users, self._site)

    def _check_unselected(self, name: str) -> list[str]:
        family, known = self._families[name], self.available()
        if name not in known:
            methods = [*known, *self._fixed, *self._own_families, *LATER_FAMILIES]
            return [
                unknown_key(f"{name}.{key}", [*_OWN_KEYS, *(f"{one}.{key}" for one in methods)])
                for key in family
            ]
        with suppress(ConfigError):  # one that cannot be loaded says so when it is selected
            code = self._find(name)
            return binding.unused_problems(name, code, self._family(name, code))
        return []


def is_hidden(one: Field, own: Values) -> bool:
    """Tell whether a field is secret. One that was saved encrypted stays secret in any case."""
    return one.is_secret or one.key + ENCRYPTED in own


def _saved_values(
    name: str, fields: Sequence[Field], texts: Mapping[str, str | None]
) -> dict[str, object]:
    """Return the saved values that apply. Only what a form could have saved is taken."""
    by_key, given = {one.key: one for one in fields}, {}
    for key, text in texts.items():
        if key not in by_key:
            # Ignoring it could lift a restriction that the plugin has only renamed.
            raise ConfigError(
                f"{name}.{key}: it is saved, but is not a setting on the method's form. Save that "
                "form in the control panel to drop it."
            )
        if by_key[key].fixed:
            continue
        if text is None:
            raise saved_settings.unreadable(f"{name}.{key}")
        try:
            given[key] = by_key[key].value_of(text)
        except ValueError as error:
            raise ConfigError(f"{name}.{key}: {error}.") from None
    return given


def _secrets(fields: Sequence[Field], own: Values, texts: Mapping[str, str | None]) -> list[str]:
    hidden = (one for one in fields if is_hidden(one, own))
    held = (one.fixed.text if one.fixed else texts.get(one.key) for one in hidden)
    return [line for text in held if text for line in text.split("\n")]


def _summary(code: Code) -> str:
    docstring = code.docstring if isinstance(code, dropin.DropInPlugin) else type(code).__doc__
    return textwrap.shorten(str(docstring or "").strip().partition("\n\n")[0], 200, placeholder="…")


def _source(spec: object) -> str:
    """Return a plugin's path or import path. An instance's repr could reveal secrets."""
    if isinstance(spec, dropin.DropInPlugin):
        return str(spec.file)
    kind = spec if isinstance(spec, type) else type(spec)
    return spec if isinstance(spec, str) else f"{kind.__module__}:{kind.__qualname__}"
