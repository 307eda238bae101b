"""The hooks of the `sql` method."""

import hashlib
import logging
import unicodedata
from typing import Any

from webob import Request

from authmw.base.errors import ConfigError, Unavailable
from authmw.base.model import LoginResult, Profile, SessionRow
from authmw.core.loading.plugin import Plugin
from authmw.passwords.phpbb import marked
from authmw.plugins.recheck_cache import Timestamp
from authmw.plugins.sql.rechecks import ANY_PASSWORD, Answer, Rechecks
from authmw.plugins.sql.settings import SqlSettings, conflicts
from authmw.store.foreign import phpbb
from authmw.store.foreign.database import ForeignDatabase, Reader, Stalled
from authmw.store.foreign.django import DjangoTables
from authmw.store.foreign.people import Person, Tables
from authmw.store.foreign.queries import Queries

log = logging.getLogger("authmw")

# After a timeout, requests fail at once for this long, so that they do not all wait in turn.
BACKOFF_SECONDS = 5


class SqlPlugin(Plugin):
    """Reads a user's row, and checks the password against its hash. It never writes."""

    Settings = SqlSettings
    settings: SqlSettings
    notices_removal = True

    def prepare(self) -> None:
        settings = self.settings
        if problems := [f"{self.name}.{problem}" for problem in conflicts(settings, self.name)]:
            raise ConfigError(*problems)
        timeout = settings.timeout.total_seconds()
        self._database = ForeignDatabase(settings.url, f"{self.name}.url", timeout)
        self._queries = None
        if settings.query:
            self._queries = Queries(self.name, settings.query, settings.groups_query)
        self._rechecks = Rechecks(settings.recheck.total_seconds(), self.site.clock.time)
        self._stall: tuple[Timestamp, str] | None = None

    def init(self) -> str | None:
        try:
            with self._database.reading(explain=True) as reader:
                if self._queries:
                    self._queries.try_out(reader)
                    return None
                tables = self._tables(reader)
                next(tables.everyone(), None)
                group = self.site.admin_group
                if group != self.settings.superuser_group and group in tables.groups_free_to_join():
                    return f"admin_group: any member of the board can join {group!r}. Close it."
        except Unavailable as error:
            return str(error)
        return None

    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        name = unicodedata.normalize("NFC", username)
        asked_at = Timestamp.at(self.site.clock.time())
        person = self._find(name) if self.site.canonical_name(name) else None
        # Checked for an unknown name too, so that both failures cost the same.
        matches = self.site.verify_password(password, _password_hash(person) if person else None)
        if person is None:
            return LoginResult.unknown_user()
        if not matches:
            return LoginResult.wrong_password()
        if not person.active:
            return LoginResult.inactive()
        profile = self._profile(person, name)
        self._rechecks.store(Answer(asked_at, profile))
        return LoginResult.success(profile)

    def validate_session(self, user_row: SessionRow, request: Request | None) -> bool | Profile:
        external_id, data = user_row.external_id, user_row.session_data
        if not external_id:
            return False
        if user_row.session_method != self.name and data is None:  # not tied to a password
            fingerprint, lookups = ANY_PASSWORD, self._lookup_keys(user_row, external_id)
        elif isinstance(data, dict) and "fingerprint" in data:
            fingerprint, lookups = data["fingerprint"], [(str(data.get("name")), data.get("id"))]
        else:
            return False  # opened by a plugin that had this name before

        def ask() -> Profile | None:
            for name, known_id in lookups:
                person = self._find(name, known_id)
                # Django marks an unusable password with !, and Unix with that or *.
                is_usable = person and person.active and person.password_hash[:1] not in "!*"
                profile = self._profile(person, name) if person and is_usable else None
                if profile and profile.external_id == external_id:
                    return profile
            return None

        return self._rechecks.validate(external_id, fingerprint, ask, fresh=user_row.signing_in)

    def _lookup_keys(self, row: SessionRow, external_id: str) -> list[tuple[str, object]]:
        """Return the names and ids by which to look for an account's row."""
        if self._queries:  # they may accept the e-mail address as a username
            return [(name, None) for name in (row.username, row.user_email) if name]
        known_id = external_id.partition("/")[0]
        return [(row.username, int(known_id) if known_id.isdecimal() else None)]

    def _find(self, name: str, known_id: object = None) -> Person | None:
        stall, canonical = self._stall, self.site.canonical_name
        if stall and stall[0].age(self.site.clock.time()) < BACKOFF_SECONDS:
            raise Unavailable(stall[1])
        try:
            with self._database.reading() as reader:
                if self._queries:
                    found = self._queries.named(reader, name, canonical)
                elif known_id is None:
                    found = self._tables(reader).named(name, canonical)
                else:
                    found = self._tables(reader).with_id(known_id)
        except Stalled as error:
            self._stall = (Timestamp.at(self.site.clock.time()), str(error))
            raise
        if len(found) > 1:
            log.warning("%s refused %r: several rows have that name.", self.name, found[0].username)
        return found[0] if len(found) == 1 and canonical(found[0].username) else None

    def _tables(self, reader: Reader) -> Tables[Any]:
        if self.settings.preset == "django":
            return DjangoTables(reader)
        prefix, now = self.settings.table_prefix, self.site.clock.time()
        return phpbb.PhpbbTables(reader, prefix, f"{self.name}.table_prefix", now)

    def _profile(self, person: Person, typed_name: str) -> Profile:
        # An id alone would give a deleted user's account to whoever is given that id next.
        id = person.id.hex() if isinstance(person.id, bytes) else person.id
        external_id = f"{id}/{person.created or self.site.canonical_name(person.username)}"
        secret = f"{external_id}\n{person.password_hash}".encode(errors="surrogateescape")
        data = {"fingerprint": hashlib.sha256(secret).hexdigest(), "name": typed_name}
        reserved = self.settings.superuser_group
        groups = [name for name in person.groups if name != reserved]
        return Profile(
            person.username,
            user_email=person.email,
            groups=[*groups, reserved] if reserved and person.superuser else groups,
            groups_unknown=person.groups_unknown,
            external_id=external_id,
            session_data=data if self._queries else {**data, "id": person.id},
            source_id=str(id),
        )


def _password_hash(person: Person) -> str:
    if isinstance(person, phpbb.Member):
        return marked(person.password_hash, person.version, person.converted)
    return person.password_hash
