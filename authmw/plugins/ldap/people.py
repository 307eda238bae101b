"""What is asked of the directory about a person. Every method may raise Fault."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING
from uuid import UUID

from authmw.model import LoginResult, Profile
from authmw.plugins.ldap import standing
from authmw.plugins.ldap.faults import Fault, not_shown
from authmw.plugins.ldap.groups import MEMBER_OF, Groups
from authmw.plugins.ldap.settings import LdapSettings
from authmw.plugins.ldap.syntax import Dn, escaped

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Connection, Entry

log = logging.getLogger("authmw")


class People:
    def __init__(
        self,
        settings: LdapSettings,
        canonical: Callable[[str], str | None],
        now: Callable[[], float],
    ) -> None:
        self._settings = settings
        self._canonical = canonical
        self._now = now
        self._groups = Groups(settings)
        self._id_is_guid = settings.id_attribute.lower() == "objectguid"
        own = (settings.uid_attribute, settings.id_attribute, settings.email_attribute)
        member_of = MEMBER_OF if settings.group_source == "member_of" else ""
        self._attributes = list(filter(None, {*own, member_of, *standing.ATTRIBUTES}))

    def sign_in(self, connection: Connection, typed: str, password: str) -> LoginResult:
        found = self._named(connection, typed)
        if found is None:
            return LoginResult.unknown_user()
        entry, username = found
        bind = connection.bind_as_person(entry.dn, password)
        if not bind.succeeded:
            return standing.refusal(bind)
        # Only now is the entry judged, so that a stranger learns nothing about it.
        if standing.is_shut(entry, self._now()):
            return LoginResult.inactive()
        connection.bind_as_service()
        return LoginResult.success(self._profile(connection, entry, username))

    def look_up(self, connection: Connection, external_id: str, username: str) -> Profile | None:
        """Return None for someone who is gone, shut out or filtered out."""
        try:
            value = UUID(external_id).bytes_le if self._id_is_guid else external_id
        except ValueError:
            return None  # it dates from another id_attribute
        uid, own_id = self._settings.uid_attribute, self._settings.id_attribute
        entries = self._matching(connection, f"({own_id}={escaped(value)})({uid}=*)")
        if len(entries) != 1 or standing.is_shut(entries[0], self._now()):
            return None
        return self._profile(connection, entries[0], username)

    def try_settings(self, connection: Connection) -> None:
        settings = self._settings
        self._require(connection, settings.base_dn, "base_dn")
        named = f"({settings.uid_attribute}=*)"
        if not self._sample(connection, named):
            raise Fault("uid_attribute", f"shows nobody with {settings.uid_attribute} in base_dn")
        let_in = named + settings.user_filter
        # In Active Directory, groups have such a name too.
        entry = self._sample(connection, f"(&{let_in}(objectClass=person))")
        entry = entry or self._sample(connection, f"(&{let_in})")
        if entry is None:
            raise Fault("user_filter", "shows nobody in base_dn who matches it")
        if not entry.values(settings.uid_attribute):
            raise Fault("uid_attribute", "hides that attribute, or returns it under another name")
        for base in settings.group_base_dn:
            self._require_exactly(connection, base, "group_base_dn")
        for name, groups in settings.group_map.items():
            for group in groups:
                self._require_exactly(connection, group, f"group_map.{name}")
        standing.is_shut(entry, self._now())
        self._profile(connection, entry, "")

    def _named(self, connection: Connection, typed: str) -> tuple[Entry, str] | None:
        """Return the one entry of that name, and how it spells the name."""
        uid, wanted = self._settings.uid_attribute, self._canonical(typed)
        # A directory may match more loosely than authmw, ignoring accents for one. Each such
        # spelling would have a throttle of its own.
        found = {
            entry.dn: (entry, name)
            for entry in self._matching(connection, f"({uid}={escaped(typed)})")
            for name in entry.texts(uid)
            if wanted and self._canonical(name) == wanted
        }
        if len(found) > 1:
            log.warning("These entries share a name, so none can sign in: %r", sorted(found))
            return None
        return next(iter(found.values()), None)

    def _matching(self, connection: Connection, clauses: str) -> list[Entry]:
        base, query = self._settings.base_dn, f"(&{clauses}{self._settings.user_filter})"
        entries = connection.search(base, query, self._attributes, "base_dn")
        if not entries:
            # Some servers say "no matches" for a base that is missing or closed to us.
            self._require(connection, base, "base_dn")
        return entries

    def _sample(self, connection: Connection, query: str) -> Entry | None:
        base = self._settings.base_dn
        entries = connection.search(base, query, self._attributes, "base_dn", sample=True)
        return entries[0] if entries else None

    def _require(self, connection: Connection, dn: str, setting: str) -> Entry:
        entry = connection.read(dn, (), setting)
        if entry is None:
            raise not_shown(dn, setting)
        return entry

    def _require_exactly(self, connection: Connection, dn: str, setting: str) -> None:
        spelling = self._require(connection, dn, setting).dn
        if Dn.parse(spelling).path != Dn.parse(dn).path:
            raise Fault(setting, f"spells it {spelling}; write it so")

    def _profile(self, connection: Connection, entry: Entry, username: str) -> Profile:
        email = self._settings.email_attribute
        return Profile(
            username,
            user_email=min(entry.texts(email), default="") if email else None,
            external_id=self._id_of(entry),
            groups=self._groups.names(connection, entry),
        )

    def _id_of(self, entry: Entry) -> str:
        try:
            (value,) = entry.values(self._settings.id_attribute)
            return str(UUID(bytes_le=value)) if self._id_is_guid else value.decode()
        except ValueError:
            reason = (
                f"shows no single, readable {self._settings.id_attribute} for {entry.dn!r}. "
                "OpenLDAP has entryUUID, and Active Directory objectGUID"
            )
            raise Fault("id_attribute", reason) from None
