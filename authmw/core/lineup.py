"""The methods in force, kept in step with what an administrator has saved."""

import logging
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.method import Method
from authmw.errors import ConfigError, Unavailable
from authmw.store import saved

log = logging.getLogger("authmw")

POLL_SECONDS = 2.0

Methods = Mapping[str, Method]  # in the order in which they are tried
Load = Callable[[Mapping[str, str]], Sequence[Method]]


class Lineup:
    """`load` turns saved settings into methods, and gives a broken one for any that fails."""

    def __init__(self, context: Context, load: Load) -> None:
        self._context = context
        self._load = load
        self._read_version = context.database.prepare(saved.VERSION)
        self._lock = threading.Lock()
        self._version: int | None = None
        self._polled_at = -math.inf
        self._retry_at: float | None = None
        self.is_fixed = bool(context.settings.method)
        self.methods: Methods = {}

    def at(self, version: int) -> Methods:
        """Return the methods, given the version that the database has just reported."""
        if version != self._version or (self._retry_at and self._context.now() >= self._retry_at):
            self._reload()
        return self.methods

    def fresh(self) -> Methods:
        self._polled_at = self._context.now()
        return self.at(self._read_version()[0][0])

    def recent(self) -> Methods:
        """Return the methods for a guest's request, which seldom asks the database."""
        if not self.is_fixed and abs(self._context.now() - self._polled_at) >= POLL_SECONDS:
            with suppress(Unavailable):  # public pages do not need the database
                self.fresh()
        return self.methods

    def choose(self, names: Sequence[str]) -> None:
        """Save a choice of methods, unless one will not load or its `init` objects."""
        if self.is_fixed:
            raise ConfigError("method: set in code or an ini file, so change it there.")
        names = " ".join(names).split()  # as they will be read back
        if not names or len(set(names)) < len(names):
            raise ConfigError("method: name at least one method, and each only once.")
        with self._context.database.reading() as connection:
            pending = {**saved.read(connection)[1], "method": " ".join(names)}
        if problems := [text for method in self._load(pending) if (text := method.objection())]:
            raise ConfigError(*problems)
        self._save(pending, " ".join(names))

    def reset(self) -> None:
        """Forget what was saved. It runs no hook, so it works whatever is broken."""
        self._save({}, "reset")

    def _save(self, values: Mapping[str, str], detail: str) -> None:
        with self._context.database.transaction() as connection:
            saved.write(connection, values)
        self._context.report(EventKind.METHODS_CHANGED, detail=detail)
        self._reload()

    def _reload(self) -> None:
        with self._lock:
            with self._context.database.reading() as connection:
                version, values = saved.read(connection)
            methods = self._load(values)
            faults = [method.fault for method in methods if method.fault]
            if version != self._version:
                for fault in faults:
                    log.error("A saved method cannot be loaded. %s", fault)
            # Its file may reach this machine a moment after the setting did.
            self._retry_at = self._context.now() + POLL_SECONDS if faults else None
            self.methods = {method.name: method for method in methods}
            self._version = version
