"""The method chain: the configured sign-in methods, reloaded when the saved settings change."""

import math
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial

from authmw.base.errors import ConfigError, Unavailable
from authmw.base.logs import log
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account
from authmw.core import clock
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods import saved_settings
from authmw.core.methods.method import Method
from authmw.core.methods.removed import IN_COMMAND, RemovedMethods, RevokedCounts, has_notes
from authmw.core.methods.saved_settings import CHOICE, Values
from authmw.store import saved
from authmw.store.engine.database import Connection
from authmw.store.lookups import Lookup, T

POLL_SECONDS = 2.0
# In a rolling restart, old workers delete the notes of `RemovedMethods`, so they are rewritten.
MAX_SECONDS_BETWEEN_NOTES = 5 * 60

Methods = Mapping[str, Method]  # in the order in which they are tried
Load = Callable[[Values], Sequence[Method]]
Chosen = Callable[[Values], Sequence[str]]


class ConcurrentChange(ConfigError):
    def __init__(self) -> None:
        super().__init__(
            "method: someone else has just changed the methods. Check them, and try again."
        )


class MethodChain:
    """`load` builds methods from saved settings, with a placeholder for any that fails to load.

    It is called again every two seconds, without SQL, so that all workers see an edited plugin
    file. `chosen` returns only the methods' names, and runs no plugin code.
    """

    def __init__(self, context: Context, load: Load, chosen: Chosen = lambda _: ()) -> None:
        self._context = context
        self._clock = context.settings.clock
        self._load = load
        self._chosen = chosen
        self._read_version = context.database.prepare(saved.VERSION)
        self._lock = threading.Semaphore()  # a Lock made before gevent patches would block a worker
        self._version: int | None = None
        self._values: Values = {}
        self._polled_at = self._loaded_at = -math.inf
        self.is_fixed = bool(context.settings.method)
        self.methods: Methods = {}
        self.removed = RemovedMethods(context)
        self._served: Collection[str] | None = None  # None until the first request
        self._noting_since = self._note_at = self._recheck_at = math.inf
        self._noting_version = 0

    def before_serving(self) -> None:
        """Check for removed methods. Call it after loading, in a process that will serve a site."""
        if IN_COMMAND.get():
            return
        if self.is_fixed and has_notes(self._values):
            self.removed.spare_later_tokens()
        if missing := self.removed.missing(self.methods):
            self._start_noting()
            if self.is_fixed:  # a script seldom sets `method`, so this is probably the site
                self.removed.note_before_serving(missing)
        else:
            self._recheck_at = self._clock.time() + MAX_SECONDS_BETWEEN_NOTES
            self._noting_version = self._version or 0

    def after_sign_in(self) -> None:
        """Do the one-off checks for removed methods whose SQL would slow ordinary requests."""
        self.removed.save_mount()
        # An old worker may have opened a missing method's first session after this one started.
        if _is_reached(self._recheck_at, now := self._clock.time()):
            self._recheck_at = math.inf
            if self.removed.note_missing(self._chosen, self._noting_version):
                self._noting_since = self._note_at = now

    def before_request(self, script_name: str) -> None:
        """Act on removed methods' notes at the first request, and write new notes when due."""
        if self._served is None:
            self._start_serving(script_name)
        if self._note_at < math.inf and _is_reached(self._note_at, now := self._clock.time()):
            age = clock.age(self._noting_since, now)  # the interval grows with the age
            self._note_at = now + min(max(age, POLL_SECONDS), MAX_SECONDS_BETWEEN_NOTES)
            is_late = age >= MAX_SECONDS_BETWEEN_NOTES
            if not self.removed.note_missing(self._chosen, self._noting_version) and is_late:
                self._note_at = math.inf

    def look_up(
        self, lookup: Lookup[T], key: object, now: float
    ) -> tuple[Account, T, Methods] | None:
        """Return a session or token, with its account and the methods that must validate it."""
        while found := lookup.find(key, now):
            account, record, version = found
            methods = self._at(version, now)
            if version == self._version:  # otherwise it may just have been revoked with its method
                return account, record, methods
        return None

    def _at(self, version: int, now: float) -> Methods:
        """Return the methods, given the version that the database has just reported."""
        if version != self._version:
            self._reload()
        elif not self.is_fixed and abs(now - self._loaded_at) >= POLL_SECONDS:
            with self._lock:
                if abs(self._clock.time() - self._loaded_at) >= POLL_SECONDS:
                    self._load_methods(self._values)
        return self.methods

    def fresh(self) -> Methods:
        now = self._polled_at = self._context.now()
        return self._at(self._read_version(())[0][0], now)

    def recent(self, now: float) -> Methods:
        """Return the methods for a guest's request, with at most one query in two seconds."""
        if not self.is_fixed and abs(now - self._polled_at) >= POLL_SECONDS:
            with suppress(Unavailable):  # public pages do not need the database
                self.fresh()
        return self.methods

    def is_upkeep_due(self, now: float) -> bool:
        """Tell whether `before_request` or `recent` would use the database."""
        is_poll_due = not self.is_fixed and abs(now - self._polled_at) >= POLL_SECONDS
        return is_poll_due or self._served is None or _is_reached(self._note_at, now)

    def saved(self) -> Values:
        """Return the saved settings that apply. None do where the site sets `method`."""
        if self.is_fixed:
            return {}
        with self._context.database.reading() as connection:
            return saved_settings.about_methods(saved.read(connection)[1])

    def choose(self, names: Sequence[str]) -> list[str]:
        """Save the methods and return `init`'s warnings. Raises ConfigError if any is unusable."""
        before = self.saved()
        after = self.with_choice(before, names)
        results = [method.check() for method in self._load(after)]
        if problems := [one.problem for one in results if one.problem]:
            raise ConfigError(*problems)
        self.save(before, after)
        return [one.warning for one in results if one.warning]

    def with_choice(self, values: Values, names: Sequence[str]) -> Values:
        self.refuse_if_fixed()
        names = " ".join(names).split()  # as they will be read back
        if not names or len(set(names)) < len(names):
            raise ConfigError("method: name at least one method, and each only once.")
        return {**values, CHOICE: " ".join(names)}

    def save(self, before: Values, after: Values) -> None:
        """Save `after`. Raises ConcurrentChange if the saved settings are no longer `before`."""
        self.refuse_if_fixed()
        changed = saved_settings.changed_keys(before, after)
        if not changed:
            return
        with self._context.database.transaction() as connection:
            values = saved.lock(connection)[1]
            if saved_settings.about_methods(values) != before:
                raise ConcurrentChange
            others = {key: values[key] for key in values if key not in before}
            self._write(connection, before, others | {**after})
        described = (f"{key} = {after[key]}" if key == CHOICE else key for key in changed)
        self._report_and_reload(", ".join(described))

    def reset(self) -> bool:
        """Restore `db`'s defaults; False if unchanged. Runs no hook, so none can block it."""
        with self._context.database.transaction() as connection:
            try:
                before = saved.lock(connection)[1]
            except saved.Corrupt:
                before = None
            values = saved_settings.replaced(before or {}, LOCAL_METHOD, {})
            after = {key: values[key] for key in values if key != CHOICE}
            if after == before:
                return False
            self._write(connection, values, after)
        self._report_and_reload("reset")
        return True

    def revoke_removed(self) -> None:
        """Revoke removed methods' sessions and tokens now. Needs the site's own settings."""
        with self._context.database.reading() as connection:
            values = saved.read(connection)[1]
        self.removed.report(self.removed.apply_choice_notes(values, self._chosen(values)))

    def refuse_if_fixed(self) -> None:
        if self.is_fixed:
            raise ConfigError(
                "method: set in code, an ini file or AUTHMW_METHOD, so change it there."
            )

    def _write(self, connection: Connection, before: Values, after: Values) -> None:
        notes = self.removed.notes_for_choice(connection, self._chosen(before), self._chosen(after))
        saved.write(connection, {**after, **notes})

    def _report_and_reload(self, detail: str) -> None:
        self._context.report(EventKind.METHODS_CHANGED, detail=detail)
        self._reload()

    def _reload(self) -> None:
        ended: RevokedCounts = {}
        with self._lock:
            served = self._served
            while True:
                version, values = self._context.database.read(saved.read)
                # Revoke before any thread sees the new methods, which would accept old sessions.
                in_use = self._chosen(values)
                revoked = (
                    None if served is None else self.removed.apply_notes(values, in_use, served)
                )
                if revoked is None:
                    break
                ended |= revoked
            self._load_methods(values)
            self._version = version
            if served is not None:
                self._served = in_use
                # After a change, a sign-in that was under way may yet store its session.
                if {*served} - {*in_use}:
                    self._start_noting()
        self.removed.report(ended)  # outside the lock, since a listener may call `users`

    def _start_serving(self, script_name: str) -> None:
        with self._lock:
            if self._served is not None:
                return
            self.removed.set_mount(script_name)
            if has_notes(self._values):
                self._version = None  # so that no session is accepted before a reload
            is_noted = partial(self.removed.is_noted, self._values)
            self._served = [name for name in self.methods if not is_noted(name)]
        if self._version is None:
            with suppress(Unavailable):  # public pages do not need the database
                self._reload()

    def _start_noting(self) -> None:
        self._noting_since = self._note_at = self._clock.time()
        self._noting_version = self._version or 0

    def _load_methods(self, values: Values) -> None:
        methods = self._load(values)
        known = {method.fault for method in self.methods.values()}
        for method in methods:
            if method.fault and method.fault not in known:
                log.error("A saved method cannot be loaded. %s", method.fault)
        self.methods = {method.name: method for method in methods}
        self._values, self._loaded_at = values, self._context.now()


def _is_reached(due_at: float, now: float) -> bool:
    start = due_at - MAX_SECONDS_BETWEEN_NOTES
    return due_at < math.inf and now >= clock.expiry(start, due_at, now)
