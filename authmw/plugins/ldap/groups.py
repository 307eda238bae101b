"""From a person's directory groups to authmw's."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from authmw.plugins.ldap.faults import Fault
from authmw.plugins.ldap.settings import LdapSettings, group_filter
from authmw.plugins.ldap.syntax import Dn, escaped

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Connection, Entry

MEMBER_OF = "memberOf"
MAX_GROUPS = 2000
_MEMBERS_PER_SEARCH = 50
_PLACEHOLDER = re.compile(r"\{(dn|username)\}")


class Groups:
    def __init__(self, settings: LdapSettings) -> None:
        self._settings = settings
        self._filter = group_filter(settings)
        self._bases = [Dn.parse(base) for base in settings.group_base_dn]
        self._map = {
            name: {Dn.parse(text).path for text in texts}
            for name, texts in settings.group_map.items()
        }

    def names(self, connection: Connection, person: Entry) -> list[str]:
        if self._settings.group_source == "none":
            return []
        groups = self._all_of(connection, person)
        if self._map:
            held = {group.path for group in groups}
            return [name for name, granting in self._map.items() if held & granting]
        return sorted({group.cn for group in groups if group.cn})

    def _all_of(self, connection: Connection, person: Entry) -> set[Dn]:
        found: set[Dn] = set()
        latest = self._direct(connection, person)
        while new := {dn: text for dn, text in self._that_count(latest) if dn not in found}:
            found.update(new)
            if len(found) > MAX_GROUPS:
                raise Fault("group_base_dn", f"has someone in more than {MAX_GROUPS} groups")
            if not self._settings.nested_groups:
                break
            latest = self._parents(connection, person, list(new.values()))
        return found

    def _that_count(self, texts: Iterable[str]) -> Iterator[tuple[Dn, str]]:
        for text in texts:
            try:
                dn = Dn.parse(text)
            except ValueError:
                continue  # what cannot be placed in the tree grants nothing
            if not self._bases or any(map(dn.is_within, self._bases)):
                yield dn, text

    def _direct(self, connection: Connection, person: Entry) -> Iterable[str]:
        if self._settings.group_source == "search":
            return self._search(connection, person, [person.dn])
        return person.texts(MEMBER_OF)

    def _parents(self, connection: Connection, person: Entry, dns: Sequence[str]) -> Iterable[str]:
        if self._settings.group_source == "search":
            return self._search(connection, person, dns)
        entries = (connection.read(dn, [MEMBER_OF], "nested_groups") for dn in dns)
        return [parent for entry in entries if entry for parent in entry.texts(MEMBER_OF)]

    def _search(self, connection: Connection, person: Entry, dns: Sequence[str]) -> Iterator[str]:
        usernames = person.texts(self._settings.uid_attribute)
        if not usernames:  # the filter would be empty, and its failure taken for the server's
            raise Fault("uid_attribute", f"hides that attribute of {person.dn!r}")
        for start in range(0, len(dns), _MEMBERS_PER_SEARCH):
            some = dns[start : start + _MEMBERS_PER_SEARCH]
            clauses = {self._clause(dn=dn, username=name) for dn in some for name in usernames}
            query = f"(|{''.join(sorted(clauses))})"
            for base in self._settings.group_base_dn:
                yield from (one.dn for one in connection.search(base, query, (), "group_base_dn"))

    def _clause(self, **values: str) -> str:
        return _PLACEHOLDER.sub(lambda key: escaped(values[key[1]]), self._filter)
