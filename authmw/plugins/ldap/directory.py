"""LDAP queries about users: sign-in, lookup and a settings check. All may raise LdapError."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from typing import TYPE_CHECKING
from uuid import UUID

from authmw.base.emails import canonical_domain
from authmw.base.model import LoginResult, Profile
from authmw.plugins.ldap.details import copied, display_name
from authmw.plugins.ldap.errors import LdapError, Withheld, entry_not_found
from authmw.plugins.ldap.groups import MEMBER_OF, GroupMapper
from authmw.plugins.ldap.settings import LdapSettings
from authmw.plugins.ldap.states import COMPAT_COPY, AccountStates
from authmw.plugins.ldap.syntax import Dn, escaped

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Connection, Entry

log = logging.getLogger("authmw")

_UNIQUE_IDS = ("entryuuid", "objectguid", "nsuniqueid", "ipauniqueid")  # unique by design
_EMAIL = re.compile(r"(?=.{1,254}\Z)[^\s@:<>,\ufffd]+@(?P<domain>.+)")


class Directory:
    def __init__(
        self,
        method: str,
        settings: LdapSettings,
        canonical: Callable[[str], str | None],
        now: Callable[[], float],
    ) -> None:
        self._method = method
        self._settings = settings
        self._canonical = canonical
        self._states = AccountStates(settings.ignore_attributes, now)
        self._groups = GroupMapper(settings)
        self._warned: set[str] = set()
        self._id_is_guid = settings.id_attribute.lower() == "objectguid"
        own = (settings.uid_attribute, settings.id_attribute, settings.email_attribute)
        details = (*settings.display_name_attribute, *settings.attributes)
        wanted = {*own, *details, *self._groups.attributes, *self._states.attributes}
        self._attributes = sorted(filter(None, wanted))
        self._is_in_compat_tree = frozenset({(b"cn", b"compat")}) in Dn.parse(settings.base_dn).path

    def sign_in(self, connection: Connection, typed: str, password: str) -> LoginResult:
        found = self._find_by_name(connection, typed)
        if found is None:
            return LoginResult.unknown_user()
        entry, username = found
        if refusal := self._states.refusal(entry, connection.bind_as_user(entry.dn, password)):
            return refusal
        connection.bind_as_service()
        self._require_unique_id(connection, entry)
        return LoginResult.success(self._profile(connection, entry, username))

    def find(self, connection: Connection, external_id: str, username: str) -> Profile | None:
        """Return None for someone who is gone, disabled or filtered out."""
        try:
            value = UUID(external_id).bytes_le if self._id_is_guid else external_id
        except ValueError:
            return None  # it dates from another id_attribute
        entries = self._find_by_id(connection, value)
        if len(entries) != 1 or self._states.is_disabled(entries[0]):
            return None
        return self._profile(connection, entries[0], username)

    def check_settings(self, connection: Connection) -> None:
        settings = self._settings
        self._require(connection, settings.base_dn, "base_dn")
        named = f"({settings.uid_attribute}=*)"
        if not self._sample(connection, named):
            raise LdapError(
                "uid_attribute", f"shows nobody with {settings.uid_attribute} in base_dn"
            )
        allowed = named + settings.user_filter
        # In Active Directory, groups have such a name too.
        entry = self._sample(connection, f"(&{allowed}(objectClass=person))")
        entry = entry or self._sample(connection, f"(&{allowed})")
        if entry is None:
            raise LdapError("user_filter", "shows nobody in base_dn who matches it")
        if not entry.values(settings.uid_attribute):
            raise LdapError(
                "uid_attribute", "hides that attribute, or returns it under another name"
            )
        for base in settings.group_base_dn:
            self._require_exactly(connection, base, "group_base_dn")
        for name, groups in settings.group_map.items():
            for group in groups:
                self._require_exactly(connection, group, f"group_map.{name}")
        self._id_of(entry)
        self._states.is_disabled(entry)
        states = self._states.withheld(connection, entry)
        if withheld := states or self._groups.of(connection, entry).withheld:
            raise withheld
        uses_member_of = settings.group_source == "member_of"
        if uses_member_of and not self._sample(connection, f"({MEMBER_OF}=*)"):
            reason = f"shows nobody with {MEMBER_OF}. If it has groups, set this to search"
            raise Withheld("group_source", reason)

    def _find_by_name(self, connection: Connection, typed: str) -> tuple[Entry, str] | None:
        """Return the one entry of that name, and the username of its account."""
        uid, wanted = self._settings.uid_attribute, self._canonical(typed)
        # A directory may match more loosely than authmw, ignoring accents for one. Each such
        # spelling would be throttled separately.
        found = {
            entry.dn: (entry, self._name_in_dn(entry) or name)
            for entry in self._matching(connection, f"({uid}={escaped(typed)})")
            for name in sorted(entry.texts(uid))
            if wanted and self._canonical(name) == wanted
        }
        if len(found) > 1:
            log.warning("These entries share a name, so none can sign in: %r", sorted(found))
            return None
        return next(iter(found.values()), None)

    def _name_in_dn(self, entry: Entry) -> str | None:
        """Return the username in the DN, which is the same whichever of several was typed."""
        uid = self._settings.uid_attribute
        try:
            first_part = Dn.parse(entry.dn).path[0]
        except ValueError:
            return None
        names = filter(self._canonical, entry.texts(uid))
        pairs = {(uid.lower().encode(), name.encode().lower()): name for name in sorted(names)}
        return next((name for pair, name in pairs.items() if pair in first_part), None)

    def _find_by_id(self, connection: Connection, value: str | bytes) -> list[Entry]:
        uid, id_attribute = self._settings.uid_attribute, self._settings.id_attribute
        return self._matching(connection, f"({id_attribute}={escaped(value)})({uid}=*)")

    def _matching(self, connection: Connection, clauses: str) -> list[Entry]:
        base, query = self._settings.base_dn, f"(&{clauses}{self._settings.user_filter})"
        entries = connection.search(base, query, self._attributes, "base_dn").entries
        if not self._is_in_compat_tree:
            # FreeIPA shows everyone a second time there, without their state or groups.
            entries = [entry for entry in entries if COMPAT_COPY not in entry.classes]
        if not entries:
            # Some servers say "no matches" for a base that is missing or not readable.
            self._require(connection, base, "base_dn")
        return entries

    def _sample(self, connection: Connection, query: str) -> Entry | None:
        base = self._settings.base_dn
        entries = connection.search(base, query, self._attributes, "base_dn", sample=True).entries
        return entries[0] if entries else None

    def _require(self, connection: Connection, dn: str, setting: str) -> Entry:
        entry = connection.read(dn, (), setting)
        if entry is None:
            raise entry_not_found(dn, setting)
        return entry

    def _require_exactly(self, connection: Connection, dn: str, setting: str) -> None:
        spelling = self._require(connection, dn, setting).dn
        if Dn.parse(spelling).path != Dn.parse(dn).path:
            raise LdapError(setting, f"spells it {spelling}; write it that way")

    def _require_unique_id(self, connection: Connection, entry: Entry) -> None:
        """Refuse an id that two entries have, since they would share an account."""
        id_attribute = self._settings.id_attribute
        if id_attribute.lower() not in _UNIQUE_IDS:
            entries = self._find_by_id(connection, self._id_of(entry))
            if len(entries) > 1:
                dns = sorted(one.dn for one in entries)
                raise LdapError("id_attribute", f"has the same {id_attribute} for {dns!r}")

    def _profile(self, connection: Connection, entry: Entry, username: str) -> Profile:
        if states := self._states.withheld(connection, entry):
            self._warn_once(states.describe(self._method, connection.address.url))
        external_id, email = self._id_of(entry), self._settings.email_attribute
        groups, withheld = self._groups.of(connection, entry)
        if withheld:
            log.warning(
                "Not all groups of %r are known, so every group in require_mfa applies. %s",
                *(entry.dn, withheld.describe(self._method, connection.address.url)),
            )
        return Profile(
            username,
            user_email=min(entry.texts(email), key=_email_rank, default="") if email else None,
            external_id=external_id,
            groups=groups,
            groups_unknown=withheld is not None,
            display_name=display_name(entry, self._settings.display_name_attribute),
            attributes=copied(entry, self._settings.attributes),
        )

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)

    def _id_of(self, entry: Entry) -> str:
        try:
            (value,) = entry.values(self._settings.id_attribute)
            return str(UUID(bytes_le=value)) if self._id_is_guid else value.decode()
        except ValueError:
            reason = (
                f"shows no single, readable {self._settings.id_attribute} for {entry.dn!r}. "
                "OpenLDAP has entryUUID, Active Directory objectGUID, FreeIPA ipaUniqueID, "
                "389 Directory Server nsUniqueId, and authentik uid"
            )
            raise LdapError("id_attribute", reason) from None


def _email_rank(text: str) -> tuple[bool, bool, str]:
    """Sort full e-mail addresses first, then those like a@host. LDAP values have no order."""
    match = _EMAIL.fullmatch(text.strip()) if text.isprintable() else None
    domain = canonical_domain(match["domain"]) if match else None
    return domain is None, "." not in (domain or ""), text
