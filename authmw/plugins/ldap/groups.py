"""Finds a user's LDAP groups, nested ones too, and maps them to authmw's groups."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from authmw.plugins.ldap.errors import LdapError, Withheld
from authmw.plugins.ldap.settings import LdapSettings, group_filter
from authmw.plugins.ldap.syntax import Dn, escaped

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Connection, Entry

MEMBER_OF = "memberOf"
MAX_GROUPS = 2000
_MEMBERS_PER_SEARCH = 50
_PLACEHOLDER = re.compile(r"\{(dn|username)\}")
_MEMBER_ATTRIBUTE = re.compile(rf"\(\s*([\w.-]+)[^()]*{_PLACEHOLDER.pattern}")
_DOMAIN_USERS = b"513"
# Active Directory refers every search of a whole domain to these partitions, which hold no groups.
_NO_GROUPS = re.compile(r"/(DC=(Domain|Forest)DnsZones|CN=Configuration),DC=", re.IGNORECASE)


class Memberships(NamedTuple):
    names: list[str]
    withheld: Withheld | None  # why there may be more


class GroupMapper:
    def __init__(self, settings: LdapSettings) -> None:
        self._settings = settings
        mapped = settings.group_map.items()
        self._map = {name: {Dn.parse(text).path for text in texts} for name, texts in mapped}
        primary = ("primaryGroupID", "objectSid")
        by_source = {"member_of": (MEMBER_OF, *primary), "search": primary, "none": ()}
        self.attributes = by_source[settings.group_source]  # what `of` needs in the entry

    def of(self, connection: Connection, user: Entry) -> Memberships:
        if self._settings.group_source == "none":
            return Memberships([], None)
        lookup = _Lookup(self._settings, connection, user)
        groups = lookup.groups()
        if self._map:
            paths = {group.path for group in groups}
            names = [name for name, granting in self._map.items() if paths & granting]
        else:
            names = sorted({group.cn for group in groups if group.cn})
        return Memberships(names, lookup.withheld)


class _Lookup:
    """Finds one user's groups once, and notes any sign that the server did not show them all."""

    def __init__(self, settings: LdapSettings, connection: Connection, user: Entry) -> None:
        self._settings = settings
        self._connection = connection
        self._user = user
        self._filter = group_filter(settings)
        self._bases = [Dn.parse(base) for base in settings.group_base_dn]
        self.withheld: Withheld | None = None

    def groups(self) -> set[Dn]:
        found: set[Dn] = set()
        latest: Iterable[str] = [*self._direct(), *self._primary()]
        while new := {dn: text for dn, text in self._within_bases(latest) if dn not in found}:
            found.update(new)
            if len(found) > MAX_GROUPS:
                raise LdapError("group_base_dn", f"has someone in more than {MAX_GROUPS} groups")
            if not self._settings.nested_groups:
                break
            latest = self._parents(list(new.values()))
        return found

    def _note(self, setting: str, reason: str) -> None:
        self.withheld = self.withheld or Withheld(setting, reason)

    def _within_bases(self, texts: Iterable[str]) -> Iterator[tuple[Dn, str]]:
        for text in texts:
            try:
                dn = Dn.parse(text)
            except ValueError:  # lldap does not escape a comma in a group's name
                self._note("group_source", f"names a group as {text!r}, which is not a DN")
                continue
            if not self._bases or any(map(dn.is_within, self._bases)):
                yield dn, text

    def _direct(self) -> Iterator[str]:
        if self._settings.group_source == "member_of":
            yield from self._member_of(self._user)
            return
        for base in self._settings.group_base_dn:
            found = list(self._search(base, [self._user.dn]))
            if not found and not self._shows_members(base):
                self._note("group_base_dn", f"shows no group with members in {base}")
            yield from found

    def _primary(self) -> Iterator[str]:
        """Active Directory leaves the primary group out of both memberOf and member."""
        for number in set(self._user.values("primaryGroupID")) - {_DOMAIN_USERS}:
            for own_sid in self._user.values("objectSid"):
                sid = own_sid[:-4] + int(number).to_bytes(4, "little")
                if group := self._connection.read(f"<SID={sid.hex()}>", (), "bind_dn"):
                    yield group.dn
                else:
                    self._note("bind_dn", f"hides the primary group, number {int(number)}")

    def _parents(self, dns: Sequence[str]) -> Iterator[str]:
        if self._settings.group_source == "search":
            for base in self._settings.group_base_dn:
                yield from self._search(base, dns)
            return
        for dn in dns:
            if group := self._connection.read(dn, [MEMBER_OF], "nested_groups"):
                yield from self._member_of(group)
            else:
                self._note("nested_groups", f"does not show {dn!r}, nor the groups that it is in")

    def _member_of(self, entry: Entry) -> list[str]:
        for name in entry.attributes:
            if name.startswith("memberof;range="):  # as Active Directory sends a long list
                raise LdapError("group_source", f"sent only part of {name}")
        groups = entry.texts(MEMBER_OF)
        if not groups and self._connection.withheld(entry.dn, [MEMBER_OF]):
            self._note(
                "group_source",
                f"hides {MEMBER_OF} of {entry.dn!r}, or has no such attribute. Let the account in "
                "bind_dn read and search it, or set this to search or none",
            )
        return groups

    def _search(self, base: str, dns: Sequence[str]) -> Iterator[str]:
        usernames = self._user.texts(self._settings.uid_attribute)
        if not usernames:  # the filter would be empty, and its failure taken for the server's
            raise LdapError("uid_attribute", f"hides that attribute of {self._user.dn!r}")
        for start in range(0, len(dns), _MEMBERS_PER_SEARCH):
            some = dns[start : start + _MEMBERS_PER_SEARCH]
            clauses = {self._clause(dn=dn, username=name) for dn in some for name in usernames}
            query = f"(|{''.join(sorted(clauses))})"
            found = self._connection.search(base, query, (), "group_base_dn")
            for url in found.referrals:
                if not _NO_GROUPS.search(url):
                    self._note("group_base_dn", f"keeps a part of {base} elsewhere, at {url!r}")
            yield from (group.dn for group in found.entries)

    def _clause(self, **values: str) -> str:
        return _PLACEHOLDER.sub(lambda key: escaped(values[key[1]]), self._filter)

    def _shows_members(self, base: str) -> bool:
        """Tell whether any members are visible. A search of unreadable groups just finds none."""
        names = [name for name, _ in _MEMBER_ATTRIBUTE.findall(self._filter)] or ["member"]
        query = f"(|{''.join(f'({name}=*)' for name in names)})"
        return bool(self._connection.search(base, query, (), "group_base_dn", sample=True).entries)
