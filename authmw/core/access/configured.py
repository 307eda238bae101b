"""Reading a site's access rules and permissions from its settings."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress

from authmw.base.errors import AccountError, suggestion
from authmw.base.hosts import host_of
from authmw.base.invisible import paths_as_they_look
from authmw.base.names import group_name
from authmw.config.patterns import Pattern
from authmw.config.settings import Settings
from authmw.core.access.rules import Need, Rules
from authmw.core.access.tree import BYPASS, GROUP, LOGIN, PERMISSION, PUBLIC, Rule


def site_rules(settings: Settings, *, for_proxy: bool = False) -> Rules:
    """With `for_proxy`, all paths need a sign-in if no rule protects any."""
    rules = list(_rules_in(settings))
    if for_proxy and not settings.protects_paths:
        rules.append(Rule(LOGIN, Pattern("/")))
    return Rules([*rules, *_look_alikes(rules)], host_of(settings.base_url))


def rules_for_group(settings: Settings, group: str) -> list[Rule]:
    """Return the rules that ask for a group, or for a permission that it grants."""
    granted = (name for name, groups in settings.permission.items() if group in groups)
    wanted = {(GROUP, group), *((PERMISSION, name) for name in granted)}
    return [rule for rule in _rules_in(settings) if (rule.setting, rule.name) in wanted]


def problems_in(settings: Settings) -> Iterator[str]:
    for group in settings.require_group:
        try:
            group_name(group)
        except AccountError as error:
            yield f"require_group: {error}"
    for name in settings.require_permission:
        if problem := undeclared(name, settings):
            yield f"require_permission.{name}: {problem}"
    try:
        if (name := settings.admin_group) and (stored := group_name(name)) != name:
            yield f"admin_group: no group can have this spelling. Write {stored!r}."
    except AccountError as error:
        yield f"admin_group: {error}"


def group_need(groups: Sequence[object]) -> Need:
    """Return the need of an adapter's `group_required`. Raises TypeError."""
    names = [name for name in groups if isinstance(name, str)]
    if not names or len(names) < len(groups):
        raise TypeError('Name one group or more, as in group_required("staff", "editors").')
    return Need(login=True, groups=frozenset([frozenset(map(group_name, names))]))


def permission_need(permissions: Sequence[object]) -> Need:
    """Return the need of an adapter's `permission_required`. Raises TypeError."""
    names = [name for name in permissions if isinstance(name, str)]
    if not names or len(names) < len(permissions):
        raise TypeError('Name one permission or more, as in permission_required("publish").')
    return Need(login=True, permissions=frozenset(names))


def undeclared(permission: str, settings: Settings) -> str:
    """Return what is wrong with naming a permission, or "" if the settings declare it."""
    if permission in settings.permission:
        return ""
    hint = suggestion(permission, settings.permission)
    remedy = f" List the groups that have it in the setting permission.{permission}."
    return f"there is no permission {permission!r}.{hint or remedy}"


def _rules_in(settings: Settings) -> Iterator[Rule]:
    lists = [(LOGIN, "", settings.require_login)]
    lists += [(PUBLIC, "", settings.public), (BYPASS, "", settings.bypass)]
    lists += [(PERMISSION, name, texts) for name, texts in settings.require_permission.items()]
    for group, texts in settings.require_group.items():
        with suppress(AccountError):  # `problems_in` reports it, which stops the start
            lists.append((GROUP, group_name(group), texts))
    for setting, name, texts in lists:
        for pattern in map(Pattern.parse, texts):
            # Composed, so that two spellings of one path are the same pattern.
            path = unicodedata.normalize("NFC", pattern.path)
            yield Rule(setting, pattern._replace(path=path), name)


def _look_alikes(rules: list[Rule]) -> Iterator[Rule]:
    """A path with look-alike characters protects the plain path too, but allows no extra group."""
    with_groups = {rule.pattern for rule in rules if rule.setting == GROUP}
    for rule in rules:
        for path in () if rule.is_exemption else paths_as_they_look(rule.pattern.path):
            plain = rule.pattern._replace(path=path)
            if plain != rule.pattern and not (rule.setting == GROUP and plain in with_groups):
                yield rule._replace(pattern=plain)
