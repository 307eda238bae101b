"""Builds a `Method` from a plugin: checks its settings, and collects its hooks."""

import copy
import dataclasses
import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from authmw.base.errors import ConfigError
from authmw.base.redaction import describe
from authmw.config.declared import fill, known_keys, read_fields, secret_values
from authmw.config.environment import ANY_KEY, SettingKeys
from authmw.core.accounts.users import Users
from authmw.core.loading import fields
from authmw.core.loading.discovery import Code
from authmw.core.loading.dropin import Config, DropInPlugin
from authmw.core.loading.fields import ALIAS_KEY, Field, Fixed, fields_of
from authmw.core.loading.plugin import Plugin
from authmw.core.loading.site import Site
from authmw.core.methods.hooks import CONTRACT, Hook, refuse_misnamed
from authmw.core.methods.method import Method, Options

_OPTION_KEYS = known_keys(Options)
_LOOKS_SECRET = re.compile("pass|secret|token|key|credential", re.IGNORECASE)
_SUPPLIED = "_supplied_by_authmw"


@dataclasses.dataclass(frozen=True)
class _NoSettings:
    pass


def bind(name: str, code: Code, family: Mapping[str, Any], users: Users, site: Site) -> Method:
    """Raises ConfigError with every problem in the method's settings."""
    with _as_config_error(name, _secrets_in(family)):
        return _bind(name, code, family, users, site)


def _bind(name: str, code: Code, family: Mapping[str, Any], users: Users, site: Site) -> Method:
    chosen, given = _split(family)
    options, problems = read_fields(Options, chosen, name)
    declared = _declared(code)
    try:
        settings = fill(declared, given, name, also_known=_OPTION_KEYS) if declared else given
    except ConfigError as error:
        problems += error.problems
    if problems:
        raise ConfigError(*problems)
    secrets = secret_values(settings) + _secrets_in(given)
    if isinstance(code, DropInPlugin):
        offered = {"config": Config(settings), "users": users, "site": site}
        hooks = {hook: Hook(hook, function, offered) for hook, function in code.functions.items()}
    else:
        plugin = _with_attributes(code, name, {"settings": settings, "users": users, "site": site})
        hooks = _collect_hooks(plugin)
        with _as_config_error(name, secrets):
            plugin.prepare()
        code = plugin
    _check_redirect_hooks(name, hooks, site)
    if options.get("link_existing") and not code.links_by_name:
        raise ConfigError(
            f"{name}.link_existing: not for this method, where anyone may choose any name. "
            f"Link each account with: authmw user link NAME {name} --external-id ID"
        )
    options["label"] = options.get("label") or str(code.label or name)
    return Method(
        name,
        hooks,
        Options(**options),
        secrets,
        takes_password=code.takes_password,
        links_by_name=code.links_by_name,
        notices_removal=code.notices_removal and "validate_session" in hooks,
        locale_dir=locale_dir_of(name, code),
        user_rows=site._context.user_rows,
    )


def _check_redirect_hooks(name: str, hooks: Mapping[str, Hook], site: Site) -> None:
    if ("begin" in hooks) != ("callback" in hooks):
        raise ConfigError(
            f"{name}: a method that signs in by redirect needs both begin and callback. If the "
            "one that it has is not a hook, start its name with '_'."
        )
    if "begin" in hooks and not site.base_url:
        raise ConfigError(
            f"base_url: required, because {name} signs in by redirect. Set it to the site's "
            "public URL, such as https://example.org."
        )


def form_fields(name: str, code: Code, family: Mapping[str, Any]) -> list[Field]:
    """Return the settings that a form may hold: never an alias, nor a secret's `_file` form."""
    chosen, given = _split(family)
    with _as_config_error(name, _secrets_in(given)):
        declared = _declared(code) or _NoSettings
        own = list(fields_of(declared, given, name))
        excluded = {ALIAS_KEY, *_OPTION_KEYS, *known_keys(declared)[len(own) :]}
        common = fields_of(Options, chosen, name)
        if isinstance(code, DropInPlugin) and takes_any_key(code):
            fixed = {key: Fixed("settings", f"{name}.{key}", "***") for key in given}
            own = [fields.undeclared_field(key, fixed[key]) for key in given]
            return fields.with_undeclared([*own, *common], code.keys_read)
        return [*(one for one in own if one.key not in excluded), *common]


def takes_any_key(code: Code) -> bool:
    return isinstance(code, DropInPlugin) and code.Settings is None


def hooks_defined(code: Code) -> list[str]:
    if isinstance(code, DropInPlugin):
        return list(code.functions)
    functions = {hook: getattr(getattr(code, hook), "__func__", None) for hook in CONTRACT}
    return [hook for hook in CONTRACT if functions[hook] is not getattr(Plugin, hook)]


def keys_of(name: str, code: Code) -> SettingKeys:
    """Return the keys that a method accepts. Raises ConfigError."""
    with _as_config_error(name, []):
        if declared := _declared(code):
            return SettingKeys(plain=(ALIAS_KEY,)).plus(Options).plus(declared)
        return SettingKeys(plain=(ALIAS_KEY,), stems=(ANY_KEY,)).plus(Options)


def locale_dir_of(name: str, code: Code) -> Path | None:
    with _as_config_error(name, []):
        return Path(code.locale_dir) if code.locale_dir else None


def unused_problems(name: str, code: Code, family: Mapping[str, Any]) -> list[str]:
    """Check the settings of a method that is not selected. Missing ones are allowed."""
    chosen, given = _split(family)
    problems = read_fields(Options, chosen, name)[1]
    with _as_config_error(name, _secrets_in(given)):
        if declared := _declared(code):
            problems += read_fields(declared, given, name, also_known=_OPTION_KEYS)[1]
    return problems


def _split(family: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    chosen = {key: value for key, value in family.items() if key in _OPTION_KEYS}
    return chosen, {key: family[key] for key in family if key not in (*chosen, ALIAS_KEY)}


def _declared(code: Code) -> type | None:
    """Return the dataclass to fill, or None for a drop-in plugin that declares no settings."""
    if code.Settings is None:
        return None if takes_any_key(code) else _NoSettings
    if not isinstance(code.Settings, type):
        raise TypeError("its Settings must be a class")
    if "__dataclass_fields__" in vars(code.Settings):
        return code.Settings
    return dataclasses.dataclass(frozen=True, kw_only=True)(code.Settings)


def _secrets_in(given: Mapping[str, Any]) -> list[str]:
    return [one for key, one in given.items() if isinstance(one, str) and _is_secret(key, one)]


def _is_secret(key: str, value: str) -> bool:
    # Redacting a short value such as "true" everywhere would make messages unreadable.
    return bool(_LOOKS_SECRET.search(key)) and len(value) > 5 and not key.endswith("_file")


def _with_attributes(plugin: Plugin, name: str, offered: Mapping[str, Any]) -> Plugin:
    """Set the plugin's attributes, except any name that its author has put to another use."""
    ours = getattr(plugin, _SUPPLIED, None)
    if ours is None:
        ours = [attribute for attribute in offered if not hasattr(plugin, attribute)]
    else:
        plugin = copy.copy(plugin)  # another site already uses this instance
    vars(plugin).update({key: offered[key] for key in ours}, name=name, **{_SUPPLIED: ours})
    return plugin


def _collect_hooks(plugin: Plugin) -> dict[str, Hook]:
    defined = {hook: Hook(hook, getattr(plugin, hook), {}) for hook in hooks_defined(plugin)}
    own = [name for name, _ in inspect.getmembers(type(plugin), inspect.isfunction)]
    missing = [hook for hook in CONTRACT if hook not in defined]
    refuse_misnamed(type(plugin).__name__, missing, [one for one in own if one not in CONTRACT])
    return defined


@contextmanager
def _as_config_error(name: str, secrets: list[str]) -> Iterator[None]:
    """Turn a plugin's exception into ConfigError, so that it breaks one method, not the site."""
    try:
        yield
    except ConfigError:
        raise
    except Exception as error:
        raise ConfigError(f"{name}: {describe(error, secrets)}") from None
