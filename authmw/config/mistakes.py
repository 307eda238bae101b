"""Warnings about settings that are valid, but probably protect less than was intended."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from authmw.base import invisible
from authmw.config.declared import LISTS
from authmw.config.environment import Environment, variable_for
from authmw.config.patterns import Pattern
from authmw.config.settings import Settings

# The consequence of leaving each setting empty. A key also covers its sub-keys.
_IF_EMPTY = {
    "require_login": "no path requires sign-in",
    "require_group": "no path is restricted to a group",
    "require_permission": "no path is restricted to a permission",
    "require_mfa": "nobody is required to use two-factor authentication",
    "admin_group": "no group's members are administrators",
    "app_cookies": "the application's cookies outlast a sign-out",
    "before_login": "it refuses no sign-in",
    "registration.allowed_domains": "people may sign up with an e-mail address at any domain",
    "registration.approval": "new accounts need no approval",
}
# The same for the settings of a method, whatever its name.
_IF_EMPTY_IN_METHOD = dict.fromkeys(
    ("user_filter", "allowed_groups", "allowed_domains"), "it blocks nobody"
)
_VARIABLE = re.compile(r"\$\{[A-Za-z_][^{}]*\}")
# Variables of other shells and templates too. A query or a password may really contain these.
_ANY_VARIABLE = re.compile(r"\$[{(]?[A-Z_]{2}|\$\{|\{\{|%\(\w+\)s|%[A-Z_]{3,}%")
_RULES = ["require_login", "require_group", "require_permission", "public", "bypass"]
_RULES += ["permission", "require_mfa", "admin_group"]
_RETYPE = "If that is not intended, retype it."


def mistakes(given: Mapping[str, Any], settings: Settings, environment: Environment) -> list[str]:
    """Return the warnings. `given` has the raw settings, with authmw's environment variables."""
    found = [*_empty(given, environment), *_paths(settings), *_names(settings)]
    found += _features(settings)
    for key, value in given.items():
        found += _in_value(key, value)
    used = {variable for key in given for variable in environment.variables_for(key)}
    for variable in environment:
        if variable not in used:
            found += _in_value(variable, environment.text(variable))
    return list(dict.fromkeys(map(environment.explain, found)))


def _empty(given: Mapping[str, Any], environment: Environment) -> Iterator[str]:
    hidden = set(map(variable_for, given))
    found = {key: _IF_EMPTY_IN_METHOD.get(key.partition(".")[2]) for key in given}
    in_methods = {key: consequence for key, consequence in found.items() if consequence}
    for key, consequence in (in_methods | _IF_EMPTY).items():
        value = given.get(key)
        items = value if isinstance(value, LISTS) else [value]
        if all(isinstance(one, str) and not _has_words(one) for one in items):
            yield (
                f"{key}: it is empty, so {consequence}. If that is intended, leave the setting out."
            )
    for variable in sorted(set(environment.empty) - hidden):
        if consequence := _if_empty(variable):
            yield f"{variable}: it is empty, so {consequence}. If that is intended, unset it."


def _if_empty(variable: str) -> str:
    for key, consequence in _IF_EMPTY.items():
        if f"{variable}_".startswith(f"{variable_for(key)}_"):
            return consequence
    suffixes = _IF_EMPTY_IN_METHOD.items()
    return next((text for key, text in suffixes if variable.endswith(f"_{key.upper()}")), "")


def _paths(settings: Settings) -> Iterator[str]:
    required = {f"require_group.{name}": paths for name, paths in settings.require_group.items()}
    required |= {
        f"require_permission.{key}": one for key, one in settings.require_permission.items()
    }
    required["require_login"] = settings.require_login
    for key, paths in {**required, "public": settings.public, "bypass": settings.bypass}.items():
        for path in (Pattern.parse(one).path for one in paths):
            if (looks := invisible.paths_as_they_look(path)) != [path]:
                outcome = "Both are protected" if key in required else "It counts only as written"
                yield _misleading(key, path, " and ".join(map(repr, looks)), outcome)
    protected = {path for paths in required.values() for path in paths}
    for key, paths in {"public": settings.public, "bypass": settings.bypass}.items():
        for path in sorted(protected.intersection(paths)):
            yield (
                f"{key}: {path!r} stays protected, because a rule names the same path. To open all "
                "below it, remove that rule. To open one page, give its very path, with any final "
                f"slash, as in: public = {Pattern.parse(path)._replace(is_exact=True)}"
            )


def _names(settings: Settings) -> Iterator[str]:
    named = [("require_mfa", line) for line in settings.require_mfa]
    named += [("require_group", name) for name in settings.require_group]
    named += [(f"permission.{key}", one) for key, its in settings.permission.items() for one in its]
    for key, name in [*named, ("admin_group", settings.admin_group)]:
        if (looks := invisible.name_as_it_looks(name)) != name.strip():
            outcome = "Both count" if key == "require_mfa" else "It counts only as written"
            yield _misleading(key, name, repr(looks), outcome)


def _features(settings: Settings) -> Iterator[str]:
    on = set(settings.features)
    if "basic" in on and "tokens" not in on and not on.isdisjoint({"totp", "passkeys"}):
        yield (
            "features: with basic, users who have a second factor must use an API token in place "
            "of their password. Add tokens, or they cannot use HTTP Basic."
        )
    if settings.cookie_domain and settings.base_url.startswith("http:"):
        yield (
            "cookie_domain: base_url is not https, so after signing in, users are not sent back to "
            "the other hosts. Serve them all over https."
        )


def _in_value(key: str, value: object) -> Iterator[str]:
    """Yield warnings about a value, without quoting it, since it may be a secret."""
    is_rule, texts = key.partition(".")[0] in _RULES, _texts(value)
    pattern = _ANY_VARIABLE if is_rule else _VARIABLE
    if any(map(pattern.search, [key, *texts])):
        yield f"{key}: it seems to hold a variable that was not expanded, and is read as written."
    # A method that finds no groups also finds nobody for `require_mfa`.
    is_about_groups = not is_rule and "group" in key.lower()
    if is_about_groups and any(invisible.as_it_looks(one) != one for one in texts):
        yield f"{key}: it holds an invisible or look-alike character. {_RETYPE}"


def _misleading(key: str, text: str, looks: str, outcome: str) -> str:
    odd = dict.fromkeys(char for char in text if char not in looks and not char.isascii())
    names = ", ".join(f"U+{ord(char):04X} {unicodedata.name(char, '')}".strip() for char in odd)
    holds = f" holds {names}, and" if names else ""
    return f"{key}: {text!r}{holds} looks like {looks}. {outcome}. {_RETYPE}"


def _has_words(text: str) -> bool:
    return bool(invisible.name_as_it_looks(text).strip(", "))


def _texts(value: object) -> list[str]:
    items = value if isinstance(value, LISTS) else [value]
    return [line for item in items if isinstance(item, str) for line in item.splitlines()]
