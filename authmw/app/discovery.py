"""Finding features: the built-in ones, and others through the entry point group."""

from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

from authmw.base.errors import ConfigError, suggestion
from authmw.base.redaction import describe
from authmw.features.account import AccountFeature
from authmw.features.admin.audit import AuditFeature
from authmw.features.admin.mail import MailFeature
from authmw.features.admin.methods import MethodsFeature
from authmw.features.admin.people import PeopleFeature
from authmw.features.contract import Feature
from authmw.features.email_change import EmailChangeFeature
from authmw.features.forward_auth import ForwardAuthFeature
from authmw.features.health import HealthFeature
from authmw.features.login import LoginFeature
from authmw.features.mfa import MfaFeature
from authmw.web import pages

ENTRY_POINTS = "authmw.features"

Declaration = type[Feature[Any]]

# These three lists give the order of sections and tabs on a page. Other packages' come last.
_ALWAYS_ON: list[Declaration] = [LoginFeature, ForwardAuthFeature, HealthFeature, AccountFeature]
_ALWAYS_ON += [MethodsFeature, PeopleFeature, MailFeature, AuditFeature]  # the control panel
_ON_WHEN_REQUIRED: list[Declaration] = [EmailChangeFeature, MfaFeature]
OPTIONAL = (
    "totp",
    "passkeys",
    "email_login",
    "reset",
    "registration",
    "tokens",
    "basic",
    "metrics",
)
# Added later, so while one is off, a site's own method may have its name and its settings.
_LATER = ("metrics",)

_TUPLE_FIELDS = ("requires", "libraries", "factor_kinds", "commands")
_UNNAMED = {one.name: one for one in (*_ALWAYS_ON, *_ON_WHEN_REQUIRED)}  # not in `features`


@cache
def built_in() -> dict[str, Declaration]:
    """Return authmw's own features, by name. No other package can replace one."""
    points = entry_points(group=ENTRY_POINTS)
    ours = {one.name: one for one in points if one.module.startswith("authmw.features.")}
    for name in {*OPTIONAL} - ours.keys():  # a vendored copy of authmw has no package metadata
        declaration = f"{name.title().replace('_', '')}Feature"
        ours[name] = EntryPoint(name, f"authmw.features.{name}:{declaration}", ENTRY_POINTS)
    return _UNNAMED | {name: ours[name].load() for name in OPTIONAL}


def outside_names() -> list[str]:
    return sorted(entry_points(group=ENTRY_POINTS).names - {*built_in(), "smtp"})


def load(name: str) -> Declaration:
    """Return a feature that the `features` setting may name. Raises ConfigError."""
    if name in OPTIONAL:
        return built_in()[name]
    if name not in (outside := outside_names()):
        known = [*OPTIONAL, *outside]
        hint = suggestion(name, known).rstrip("?") or f" There are: {' '.join(known)}"
        raise ConfigError(f"features: there is no feature {name!r}.{hint}.")
    try:
        found = entry_points(group=ENTRY_POINTS)[name].load()
    except (Exception, SystemExit) as error:
        raise ConfigError(f"features: {name} cannot be loaded: {describe(error, ())}") from None
    if mistake := _mistake_in(found, name):
        raise ConfigError(f"features: {name} must {mistake}.")
    return cast(Declaration, found)


def _mistake_in(found: object, name: str) -> str:
    if not (isinstance(found, type) and issubclass(found, Feature)) or found.name != name:
        return f"be a subclass of Feature, with name = {name!r}"
    if found.Settings and not is_dataclass(found.Settings):
        return "have a dataclass as its Settings"
    strings = (key for key in _TUPLE_FIELDS if isinstance(getattr(found, key), str))
    return next((f"have a tuple as its {key}" for key in strings), "")


def explain(problem: str) -> str:
    """Reword "no such setting" for a setting of an installed feature that is off."""
    key, _, text = problem.partition(": ")
    name = key.partition(".")[0]
    is_off = text.startswith("no such setting") and name in (*_LATER, *outside_names())
    return f"{key}: no such setting, unless `features` names its feature." if is_off else problem


def switched_on(named: Sequence[str]) -> list[Declaration]:
    """Return the named features, those that are always on, and all that they require."""
    on = [*_ALWAYS_ON, *map(load, dict.fromkeys(named))]
    for feature in on:  # the list grows meanwhile
        required = (_UNNAMED.get(name) or load(name) for name in feature.requires)
        on += [one for one in required if one not in on]
    return [one for one in with_built_in(on) if one in on]


def with_built_in(features: Iterable[Declaration] = ()) -> list[Declaration]:
    return list(dict.fromkeys([*built_in().values(), *features]))


def families(on: Sequence[Declaration]) -> dict[str, type]:
    """Return the features' `Settings`, by name."""
    features = (one for one in with_built_in(on) if one in on or one.name not in _LATER)
    return {one.name: one.Settings for one in features if one.Settings}


def names_in_setting(features: Iterable[Declaration]) -> tuple[str, ...]:
    return tuple(one.name for one in features if one.name not in _UNNAMED)


def folders(features: Iterable[Declaration] = ()) -> list[Path]:
    """Return the folders of templates and messages: the built-in ones, then these features'."""
    return [pages.FOLDER, *(one.folder for one in with_built_in(features) if one.folder)]


def mail_folders(features: Iterable[Declaration]) -> list[Path]:
    return [one.folder for one in with_built_in(features) if one.needs_mail and one.folder]


def missing_libraries(feature: Declaration) -> list[str]:
    return [name for name in feature.libraries if not find_spec(name.partition(".")[0])]
