"""Memberships as text, so that what a method granted never comes back as given by hand."""

from functools import lru_cache

from authmw.base import names
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, Membership

_BY_HAND = " (by hand)"  # written only after a name that would otherwise be misread


def as_items(account: Account) -> list[str]:
    """Return an account's groups. Those from a method that does not own it are left out."""
    marks = _marks(account.method)
    items = []
    for name, source in sorted(account.memberships):
        if not source:
            items.append(name + _BY_HAND if name.endswith(tuple(marks)) else name)
        elif marks and source == account.method:
            items.append(name + _via(source))
    return items


@lru_cache(maxsize=1024)  # most users share their groups with many others
def from_items(items: tuple[str, ...], method: str) -> tuple[Membership, ...]:
    """Undo `as_items`, or raise AccountError for a name that no group may have."""
    marks = _marks(method)
    found = set()
    for item in items:
        mark = next(filter(item.endswith, marks), "")
        found.add(Membership(names.group_name(item.removesuffix(mark)), marks.get(mark, "")))
    return tuple(sorted(found))


def _marks(method: str) -> dict[str, str]:
    """Return the source that each mark stands for. A local account's groups have no marks."""
    return {} if method == LOCAL_METHOD else {_via(method): method, _BY_HAND: ""}


def _via(method: str) -> str:
    return f" (via {method})"
