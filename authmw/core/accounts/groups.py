"""Creating, listing and deleting groups. Memberships are changed through `Users`."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.records import Account, Membership
from authmw.core.accounts.administrators import keeping_one_admin
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods.chain import MethodChain
from authmw.store.accounts import groups
from authmw.store.bulk.batches import BATCH

_GROUPS_AT_A_TIME = 50
_SEPARATOR = re.compile("[,;\u060c\u061b\u3001\uff0c\uff1b]")  # the Arabic and CJK ones too
_LDAP_DN = re.compile(r"[\w.-]+=(\\.|[^\\,;])+(, ?[\w.-]+=(\\.|[^\\,;])+)*")


class Groups:
    def __init__(self, context: Context, chain: MethodChain) -> None:
        self._context = context
        self._chain = chain
        self._database = context.database

    def sizes(self, only: Iterable[str] | None = None) -> dict[str, int]:
        """Return each group's number of members, by name."""
        return self._database.read(groups.sizes, only)

    def all(self) -> Iterator[str]:
        return self._database.read_in_batches(partial(groups.following, limit=BATCH), "", str)

    def with_members(self) -> Iterator[tuple[str, Iterable[str]]]:
        """Yield each group with its usernames, from the oldest account to the newest."""
        remaining = self.all()
        while batch := list(islice(remaining, _GROUPS_AT_A_TIME)):
            # One query if these groups are small, and otherwise a part of a group at a time.
            small = self._database.read(groups.members_of, batch, 4 * BATCH)
            yield from ((name, small[name] if small else self._members(name)) for name in batch)

    def exists(self, name: str) -> bool:
        return self._database.read(groups.exists, names.group_name(name))

    def is_likely_a_list(self, name: str) -> bool:
        """Tell whether a typed name would make one new group where several seem to be meant."""
        return looks_like_a_list(names.group_name(name)) and not self.exists(name)

    def create(self, name: str) -> bool:
        """Create a group, and return False if it exists already."""
        name = names.group_name(name)
        with self._database.transaction() as connection:
            if groups.exists(connection, name):
                return False
            groups.create(connection, name)
        self._context.report(EventKind.GROUPS_CHANGED, detail=f"created {name}")
        return True

    def delete(self, name: str) -> None:
        name = names.group_name(name)
        with (
            self._database.transaction() as connection,
            keeping_one_admin(self._context, connection, self._chain.methods),
        ):
            if not groups.delete(connection, name):
                raise AccountError("There is no group {name!r}.", name=name)
        self._context.report(EventKind.GROUPS_CHANGED, detail=f"deleted {name}")

    def _members(self, name: str) -> Iterator[str]:
        after = partial(groups.members, name=name, limit=BATCH)
        found = self._database.read_in_batches(after, 0, lambda member: member.user_id)
        return (member.username for member in found)


def looks_like_a_list(name: str) -> bool:
    return bool(_SEPARATOR.search(name)) and not _LDAP_DN.fullmatch(name)


def report_memberships(context: Context, before: Iterable[Membership], account: Account) -> None:
    """Report each group that an account has gained or lost, with the method that grants it.

    Someone can be in a group both by hand and through methods, so one grant may come or go while
    the membership stays.
    """
    old, new = set(before), set(account.memberships)
    had, has = dict(old), dict(new)
    changes = {}
    for name, source in sorted(new - old):
        changes[f"{'also granted' if name in had else 'joined'} {name}"] = source
    for name, source in sorted(old - new):
        changes[f"{'still in' if name in has else 'left'} {name}"] = source
    for detail, source in changes.items():
        context.report(EventKind.GROUPS_CHANGED, account, method=source, detail=detail)
