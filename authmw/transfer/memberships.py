"""Writing and parsing exported group memberships. A suffix names the method that granted one."""

from functools import lru_cache

from authmw.base import names
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, Membership

_MANUAL_SUFFIX = " (by hand)"  # written only after a name that would otherwise be misread


def as_items(account: Account) -> list[str]:
    """Return an account's groups, except those granted by a method that does not own it."""
    suffixes = _suffixes(account.method)
    items = []
    for name, source in sorted(account.memberships):
        if not source:
            items.append(name + _MANUAL_SUFFIX if name.endswith(tuple(suffixes)) else name)
        elif suffixes and source == account.method:
            items.append(name + _via(source))
    return items


@lru_cache(maxsize=1024)  # most users share their groups with many others
def from_items(items: tuple[str, ...], method: str) -> tuple[Membership, ...]:
    """Undo `as_items`, or raise AccountError for a name that no group may have."""
    suffixes = _suffixes(method)
    found = set()
    for item in items:
        suffix = next(filter(item.endswith, suffixes), "")
        found.add(Membership(names.group_name(item.removesuffix(suffix)), suffixes.get(suffix, "")))
    return tuple(sorted(found))


def _suffixes(method: str) -> dict[str, str]:
    """Return the source that each suffix stands for. A local account's groups have no suffix."""
    return {} if method == LOCAL_METHOD else {_via(method): method, _MANUAL_SUFFIX: ""}


def _via(method: str) -> str:
    return f" (via {method})"
