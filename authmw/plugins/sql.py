"""Signing in against a table that the application already has."""

import hashlib
import logging
import threading
import unicodedata
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal, NamedTuple

from webob import Request

from authmw.core.plugin import Plugin
from authmw.declared import setting
from authmw.errors import ConfigError, Unavailable
from authmw.model import LoginResult, Profile, SessionRow
from authmw.passwords.phpbb import marked
from authmw.store.foreign import phpbb
from authmw.store.foreign.database import ForeignDatabase, Reader, Stalled
from authmw.store.foreign.django import DjangoTables
from authmw.store.foreign.people import Person, Tables, tidy
from authmw.store.foreign.queries import Queries

log = logging.getLogger("authmw")

MAX_PEOPLE = 10_000
# After a timeout, requests fail at once for this long, so that they do not all wait in turn.
REST_SECONDS = 5
# A profile is repeated only until it has surely been stored. After that the account may have a
# newer one from another process, which ours must not overwrite.
REPEAT_SECONDS = 5

_ANY_PASSWORD: object = object()


def _positive(duration: timedelta) -> timedelta:
    if not timedelta(0) < duration <= timedelta(minutes=5):
        raise ValueError("expected a duration above 0, up to 5m")
    return duration


@dataclass(frozen=True)
class SqlSettings:
    url: str = setting(secret=True, address=True, help="The URL of the application's database.")
    preset: Literal["none", "phpbb", "django"] = setting(
        "none", help="The system whose tables these are, in place of the queries."
    )
    # As addresses, so that only someone who knows the URL can run new SQL under it.
    query: str = setting(
        "",
        address=True,
        help="A SELECT of id, username and password_hash for the name in :username.",
    )
    groups_query: str = setting(
        "", address=True, help="A SELECT of the names of the groups of the user in :id."
    )
    table_prefix: str = setting(
        phpbb.DEFAULT_PREFIX,
        parse=phpbb.table_prefix,
        help="How the names of phpBB's tables begin.",
    )
    superuser_group: str = setting(
        "", parse=tidy, help="A group for Django's superusers or phpBB's founders, and nobody else."
    )
    recheck: timedelta = setting(
        timedelta(seconds=60), help="How often a signed-in user's row is read again."
    )
    timeout: timedelta = setting(
        timedelta(seconds=5), parse=_positive, help="How long to wait for the database's answer."
    )


class SqlPlugin(Plugin):
    """Reads a person's row, and checks the password against its hash. It never writes there."""

    Settings = SqlSettings
    settings: SqlSettings
    notices_removal = True

    def prepare(self) -> None:
        settings = self.settings
        if problems := [f"{self.name}.{problem}" for problem in _conflicts(settings, self.name)]:
            raise ConfigError(*problems)
        timeout = settings.timeout.total_seconds()
        self._database = ForeignDatabase(settings.url, f"{self.name}.url", timeout)
        self._queries = None
        if settings.query:
            self._queries = Queries(self.name, settings.query, settings.groups_query)
        self._rechecks = _Rechecks(settings.recheck.total_seconds(), self.site.clock.time)
        self._stall: tuple[float, str] | None = None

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
        name, asked_at = unicodedata.normalize("NFC", username), self.site.clock.time()
        person = self._find(name) if self.site.canonical_name(name) else None
        # Checked for an unknown name too, so that both failures cost the same.
        matches = self.site.verify_password(password, _checkable(person) if person else None)
        if person is None:
            return LoginResult.unknown_user()
        if not matches:
            return LoginResult.wrong_password()
        if not person.active:
            return LoginResult.inactive()
        profile = self._profile(person, name)
        self._rechecks.note(_Answer(asked_at, profile))
        return LoginResult.success(profile)

    def validate_session(self, user_row: SessionRow, request: Request | None) -> bool | Profile:
        external_id, data = user_row.external_id, user_row.session_data
        if not external_id:
            return False
        if user_row.session_method != self.name and data is None:  # it rests on no password
            fingerprint, clues = _ANY_PASSWORD, self._clues(user_row, external_id)
        elif isinstance(data, dict) and "fingerprint" in data:
            fingerprint, clues = data["fingerprint"], [(str(data.get("name")), data.get("id"))]
        else:
            return False  # opened by a plugin that had this name before

        def ask() -> Profile | None:
            for name, known_id in clues:
                person = self._find(name, known_id)
                # Django marks an unusable password with !, and Unix with that or *.
                may_enter = person and person.active and person.password_hash[:1] not in "!*"
                profile = self._profile(person, name) if person and may_enter else None
                if profile and profile.external_id == external_id:
                    return profile
            return None

        return self._rechecks.verdict(external_id, fingerprint, ask, anew=user_row.signing_in)

    def _clues(self, row: SessionRow, external_id: str) -> list[tuple[str, object]]:
        """Return the names and ids by which to look for an account's person."""
        if self._queries:  # which may take the address for a name
            return [(name, None) for name in (row.username, row.user_email) if name]
        known_id = external_id.partition("/")[0]
        return [(row.username, int(known_id) if known_id.isdecimal() else None)]

    def _find(self, name: str, known_id: object = None) -> Person | None:
        stall, canonical = self._stall, self.site.canonical_name
        if stall and 0 <= self.site.clock.time() - stall[0] < REST_SECONDS:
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
            self._stall = (self.site.clock.time(), str(error))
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
        # An id alone would hand a deleted user's account to whoever is given that id next.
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
            external_id=external_id,
            session_data=data if self._queries else {**data, "id": person.id},
        )


def _checkable(person: Person) -> str:
    if isinstance(person, phpbb.Member):
        return marked(person.password_hash, person.version, person.converted)
    return person.password_hash


def _conflicts(settings: SqlSettings, name: str) -> Iterator[str]:
    if settings.preset != "none":
        for key in ("query", "groups_query"):
            if getattr(settings, key):
                yield f"{key}: give this or {name}.preset, not both."
    elif not settings.query:
        yield f"query: required, unless {name}.preset is phpbb or django."
    elif settings.superuser_group:
        yield f"superuser_group: it needs a preset. Return the group from {name}.groups_query."
    if settings.preset != "phpbb" and settings.table_prefix != phpbb.DEFAULT_PREFIX:
        yield f"table_prefix: it needs {name}.preset = phpbb."


class _Answer(NamedTuple):
    asked_at: float
    profile: Profile

    def vouches_for(self, external_id: str, fingerprint: object) -> bool:
        is_theirs = self.profile.external_id == external_id
        return is_theirs and fingerprint in (
            _ANY_PASSWORD,
            self.profile.session_data["fingerprint"],
        )


@dataclass
class _Entry:
    answer: _Answer | None = None
    asking: threading.Lock = field(default_factory=threading.Lock)


class _Rechecks:
    """A kept answer can only confirm a session. None is ended without a new look at the row."""

    def __init__(self, seconds: float, now: Callable[[], float]) -> None:
        self._seconds = seconds
        self._now = now
        self._lock = threading.Lock()  # never held while the database is asked
        self._entries: OrderedDict[str, _Entry] = OrderedDict()

    def note(self, answer: _Answer) -> None:
        entry = self._entry(str(answer.profile.external_id))
        with self._lock:
            if not (entry.answer and answer.asked_at < entry.answer.asked_at <= self._now()):
                entry.answer = answer

    def verdict(
        self,
        external_id: str,
        fingerprint: object,
        ask: Callable[[], Profile | None],
        *,
        anew: bool,
    ) -> Profile | bool:
        entry = self._entry(external_id)
        with entry.asking:  # so that one person's parallel requests share a question
            kept = entry.answer
            if kept and not anew and kept.vouches_for(external_id, fingerprint):
                age = self._now() - kept.asked_at
                if 0 <= age < self._seconds:  # a clock that is set back prolongs nothing
                    return kept.profile if age < REPEAT_SECONDS else True
            asked_at, profile = self._now(), ask()
            if profile is None:
                entry.answer = None
                return False
            answer = _Answer(asked_at, profile)
            self.note(answer)
            return profile if answer.vouches_for(external_id, fingerprint) else False

    def _entry(self, external_id: str) -> _Entry:
        with self._lock:
            entry = self._entries.setdefault(external_id, _Entry())
            self._entries.move_to_end(external_id)
            if len(self._entries) > MAX_PEOPLE:
                self._entries.popitem(last=False)
            return entry
