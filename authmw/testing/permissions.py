"""Granting permissions in a test, through the groups that have them."""

from collections.abc import Iterable

from authmw.base.errors import ConfigError
from authmw.core.access.configured import undeclared
from authmw.core.context import Context


def permission_names(given: str | Iterable[str]) -> set[str]:
    return {given} if isinstance(given, str) else set(given)


def groups_granting(context: Context, permissions: set[str], groups: set[str]) -> set[str]:
    """Add to `groups` one for each missing permission, choosing those that grant least besides."""
    settings, grants = context.settings, context.user_rows.grants

    def excess(group: str) -> tuple[bool, int]:
        return group == settings.admin_group, len({*grants[group]} - permissions)

    for name in sorted(permissions):
        if problem := undeclared(name, settings):
            raise ConfigError(f"permissions: {problem}")
        if not settings.permission[name]:
            raise ConfigError(f"permission.{name}: it lists no group, so nobody can have it.")
        if name not in context.user_rows.permissions_of(groups):
            groups = groups | {min(settings.permission[name], key=excess)}
    return groups
