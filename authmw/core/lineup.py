"""The methods in force, kept in step with what an administrator has saved."""

import logging
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from authmw.core import document
from authmw.core.context import Context
from authmw.core.document import CHOICE, Values
from authmw.core.events import EventKind
from authmw.core.method import Method
from authmw.errors import ConfigError, Unavailable
from authmw.model import LOCAL_METHOD
from authmw.store import saved

log = logging.getLogger("authmw")

POLL_SECONDS = 2.0

Methods = Mapping[str, Method]  # in the order in which they are tried
Load = Callable[[Values], Sequence[Method]]


class Overtaken(ConfigError):
    def __init__(self) -> None:
        super().__init__("method: someone else has just changed the methods. Look, and try again.")


class Lineup:
    """`load` turns saved settings into methods, and gives a broken one for any that fails.

    It is asked again every two seconds, without SQL, so that workers agree on an edited file.
    """

    def __init__(self, context: Context, load: Load) -> None:
        self._context = context
        self._clock = context.settings.clock
        self._load = load
        self._read_version = context.database.prepare(saved.VERSION)
        self._lock = threading.Lock()
        self._version: int | None = None
        self._values: Values = {}
        self._polled_at = self._loaded_at = -math.inf
        self.is_fixed = bool(context.settings.method)
        self.methods: Methods = {}

    def at(self, version: int) -> Methods:
        """Return the methods, given the version that the database has just reported."""
        if version != self._version:
            self._reload()
        elif self._is_due(self._loaded_at):
            with self._lock:
                if self._is_due(self._loaded_at):
                    self._take(self._values)
        return self.methods

    def fresh(self) -> Methods:
        self._polled_at = self._context.now()
        return self.at(self._read_version(())[0][0])

    def recent(self) -> Methods:
        """Return the methods for a guest's request, which seldom asks the database."""
        if self._is_due(self._polled_at):
            with suppress(Unavailable):  # public pages do not need the database
                self.fresh()
        return self.methods

    def saved(self) -> Values:
        """Return the saved settings that apply. None do where the site sets `method`."""
        if self.is_fixed:
            return {}
        with self._context.database.reading() as connection:
            return document.about_methods(saved.read(connection)[1])

    def choose(self, names: Sequence[str]) -> None:
        """Save a choice of methods, unless one will not load or its `init` objects."""
        before = self.saved()
        after = self.with_choice(before, names)
        if problems := [text for method in self._load(after) if (text := method.objection())]:
            raise ConfigError(*problems)
        self.save(before, after)

    def with_choice(self, values: Values, names: Sequence[str]) -> Values:
        self._refuse_if_fixed()
        names = " ".join(names).split()  # as they will be read back
        if not names or len(set(names)) < len(names):
            raise ConfigError("method: name at least one method, and each only once.")
        return {**values, CHOICE: " ".join(names)}

    def save(self, before: Values, after: Values) -> None:
        """Raises Overtaken if the saved settings are no longer those that were checked."""
        self._refuse_if_fixed()
        changed = document.changed_keys(before, after)
        if not changed:
            return
        with self._context.database.transaction() as connection:
            values = saved.lock(connection)[1]
            if document.about_methods(values) != before:
                raise Overtaken
            saved.write(
                connection, {key: values[key] for key in values if key not in before} | {**after}
            )
        self._announce(
            ", ".join(f"{key} = {after[key]}" if key == CHOICE else key for key in changed)
        )

    def reset(self) -> None:
        """Go back to `db` as it comes. It runs no hook, so it works whatever is broken."""
        with self._context.database.transaction() as connection:
            try:
                values = document.replaced(saved.lock(connection)[1], LOCAL_METHOD, {})
            except saved.Corrupt:
                values = {}
            values.pop(CHOICE, None)
            saved.write(connection, values)
        self._announce("reset")

    def _refuse_if_fixed(self) -> None:
        if self.is_fixed:
            raise ConfigError(
                "method: set in code, an ini file or AUTHMW_METHOD, so change it there."
            )

    def _is_due(self, last: float) -> bool:
        return not self.is_fixed and abs(self._clock.time() - last) >= POLL_SECONDS

    def _announce(self, detail: str) -> None:
        self._context.report(EventKind.METHODS_CHANGED, detail=detail)
        self._reload()

    def _reload(self) -> None:
        with self._lock:
            with self._context.database.reading() as connection:
                version, values = saved.read(connection)
            self._take(values)
            self._version = version

    def _take(self, values: Values) -> None:
        methods = self._load(values)
        known = {method.fault for method in self.methods.values()}
        for method in methods:
            if method.fault and method.fault not in known:
                log.error("A saved method cannot be loaded. %s", method.fault)
        self.methods = {method.name: method for method in methods}
        self._values, self._loaded_at = values, self._context.now()
