"""The `sql` plugin class: password sign-in and session validation against another database."""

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
from authmw.plugins.sql.rechecks import ANY_PASSWORD, CachedProfile, Rechecks
from authmw.plugins.sql.settings import SqlSettings, conflicts
from authmw.store.foreign import phpbb
from authmw.store.foreign.database import ForeignDatabase, Reader, Stalled
from authmw.store.foreign.django import DjangoTables
from authmw.store.foreign.people import ForeignUser, Tables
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
                    self._queries.check(reader)
                    return None
                tables = self._tables(reader)
                next(tables.all_users(), None)
                group = self.site.admin_group
                if group != self.settings.superuser_group and group in tables.open_groups():
                    return (
                        f"admin_group: any member of the board can join {group!r}. Make it a "
                        "closed group in phpBB."
                    )
        except Unavailable as error:
            return str(error)
        return None

    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        name = unicodedata.normalize("NFC", username)
        queried_at = Timestamp.at(self.site.clock.time())
        user = self._find(name) if self.site.canonical_name(name) else None
        # Checked for an unknown name too, so that both failures cost the same.
        matches = self.site.verify_password(password, _password_hash(user) if user else None)
        if user is None:
            return LoginResult.unknown_user()
        if not matches:
            return LoginResult.wrong_password()
        if not user.active:
            return LoginResult.inactive()
        profile = self._profile(user, name)
        self._rechecks.store(CachedProfile(queried_at, profile))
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

        def load() -> Profile | None:
            for name, known_id in lookups:
                user = self._find(name, known_id)
                # Django marks an unusable password with !, and Unix with that or *.
                is_usable = user and user.active and user.password_hash[:1] not in "!*"
                profile = self._profile(user, name) if user and is_usable else None
                if profile and profile.external_id == external_id:
                    return profile
            return None

        return self._rechecks.validate(external_id, fingerprint, load, fresh=user_row.signing_in)

    def _lookup_keys(self, row: SessionRow, external_id: str) -> list[tuple[str, object]]:
        """Return the names and ids by which to look for an account's row."""
        if self._queries:  # they may accept the e-mail address as a username
            return [(name, None) for name in (row.username, row.user_email) if name]
        known_id = external_id.partition("/")[0]
        return [(row.username, int(known_id) if known_id.isdecimal() else None)]

    def _find(self, name: str, known_id: object = None) -> ForeignUser | None:
        stall, canonical = self._stall, self.site.canonical_name
        if stall and stall[0].age(self.site.clock.time()) < BACKOFF_SECONDS:
            raise Unavailable(stall[1])
        try:
            with self._database.reading() as reader:
                if self._queries:
                    found = self._queries.find_by_name(reader, name, canonical)
                elif known_id is None:
                    found = self._tables(reader).find_by_name(name, canonical)
                else:
                    found = self._tables(reader).find_by_id(known_id)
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

    def _profile(self, user: ForeignUser, typed_name: str) -> Profile:
        # An id alone would give a deleted user's account to whoever is given that id next.
        id = user.id.hex() if isinstance(user.id, bytes) else user.id
        external_id = f"{id}/{user.created or self.site.canonical_name(user.username)}"
        secret = f"{external_id}\n{user.password_hash}".encode(errors="surrogateescape")
        data = {"fingerprint": hashlib.sha256(secret).hexdigest(), "name": typed_name}
        reserved = self.settings.superuser_group
        groups = [name for name in user.groups if name != reserved]
        return Profile(
            user.username,
            user_email=user.email,
            groups=[*groups, reserved] if reserved and user.superuser else groups,
            groups_unknown=user.groups_unknown,
            external_id=external_id,
            session_data=data if self._queries else {**data, "id": user.id},
            source_id=str(id),
            display_name=user.display_name,
        )


def _password_hash(user: ForeignUser) -> str:
    if isinstance(user, phpbb.PhpbbUser):
        return marked(user.password_hash, user.version, user.converted)
    return user.password_hash
