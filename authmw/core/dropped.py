"""Ending what a method let in, once the method has been taken out of use.

A process that lacks a method cannot conclude that from its own settings: it may be a script,
another site, or one half of a rolling restart. So it only leaves a note in the saved settings.
A process that still runs the method removes the note. If the note is still there when the same
site gets the method back, the method was out of use, and its sessions end before any is honoured.

A change of the saved choice leaves a note too, which any site that follows that choice acts on
at once.
"""

import json
import logging
from collections.abc import Collection
from contextvars import ContextVar
from typing import NamedTuple

from authmw.core.context import Context
from authmw.core.document import Values
from authmw.core.events import EventKind
from authmw.core.signing import digest
from authmw.errors import Unavailable
from authmw.store import dependents, saved
from authmw.store.database import Connection
from authmw.store.dependents import Holders

log = logging.getLogger("authmw")

# True while a command imports the application, whose middleware will then serve nobody.
IN_COMMAND = ContextVar("in_command", default=False)

NAMES_SHOWN = 10

_PREFIX = "dropped:"
_BY_CHOICE = "choice"

Ended = dict[str, list[int]]  # by method: how many sessions, keys and API tokens


class _Note(NamedTuple):
    author: str  # a site's id, or _BY_CHOICE
    method: str

    @property
    def key(self) -> str:
        return f"{_PREFIX}{self.author}:{self.method}"


class Dropped:
    def __init__(self, context: Context) -> None:
        self._context = context
        settings = context.settings
        naming = [settings.base_url, settings.site_name, settings.cookie_name, settings.prefix]
        self._site = digest(json.dumps(naming))[:16]
        self._follows_choice = not settings.method

    def holders(self, dropped: Collection[str], kept: Collection[str]) -> Holders:
        """Return who would lose something if these methods were taken out of use."""
        with self._context.database.reading() as connection:
            return dependents.holders(connection, dropped, kept, self._context.now(), NAMES_SHOWN)

    def is_noted(self, values: Values, method: str) -> bool:
        return _Note(self._site, method).key in values

    def notes_for_choice(
        self, connection: Connection, before: Collection[str], after: Collection[str]
    ) -> dict[str, str]:
        """Return the notes to save together with a new choice."""
        if dropped := {*before} - {*after}:
            dropped &= dependents.other_methods(connection, after, self._context.now())
        return {_Note(_BY_CHOICE, method).key: "" for method in dropped}

    def missing(self, in_use: Collection[str]) -> Collection[str]:
        """Return the other methods that have sessions, keys or tokens."""
        with self._context.database.reading() as connection:
            return dependents.other_methods(connection, in_use, self._context.now())

    def note_missing(self, in_use: Collection[str]) -> None:
        try:
            if notes := {_Note(self._site, method).key: "" for method in self.missing(in_use)}:
                with self._context.database.transaction() as connection:
                    values = saved.lock(connection)[1]
                    if notes.keys() - values.keys():
                        saved.write(connection, values | notes)
        except Unavailable as error:
            log.warning("The sessions of methods that are out of use were not noted. %s", error)

    def settle(
        self, values: Values, in_use: Collection[str], so_far: Collection[str]
    ) -> Ended | None:
        """Act on the notes as a running site. Return None if nothing was due.

        `in_use` follows from `values`, and `so_far` is what this process has been running.
        """
        notes = _notes_in(values)
        ending = [one for one in notes if self._was_dropped(one, in_use, so_far)]
        disproved = [one for one in notes if one.method in in_use and one not in ending]
        return self._end(values, in_use, ending, disproved) if ending or disproved else None

    def settle_choice(self, values: Values, in_use: Collection[str]) -> Ended:
        """Act on the saved choice's notes alone, since a command is no proof of what is running."""
        ending = [one for one in _notes_in(values) if one.author == _BY_CHOICE]
        return self._end(values, in_use, ending, []) if ending and self._follows_choice else {}

    def report(self, ended: Ended) -> None:
        for method, (sessions, keys, tokens) in ended.items():
            counts = f"sessions: {sessions}, remember-me keys: {keys}, API tokens: {tokens}"
            detail = f"method taken out of use, {counts}"
            self._context.report(EventKind.SESSIONS_REVOKED, method=method, detail=detail)

    def _was_dropped(self, note: _Note, in_use: Collection[str], so_far: Collection[str]) -> bool:
        if note.author == _BY_CHOICE:
            return self._follows_choice
        return note.author == self._site and note.method in in_use and note.method not in so_far

    def _end(
        self, values: Values, in_use: Collection[str], ending: list[_Note], disproved: list[_Note]
    ) -> Ended:
        methods, now = {one.method for one in ending}, self._context.now()
        gone = {one.key for one in (*ending, *disproved)}
        with self._context.database.transaction() as connection:
            if saved.lock(connection)[1] != values:
                return {}  # another process has been quicker
            saved.write(connection, {key: values[key] for key in values if key not in gone})
            kept = {*in_use} - methods
            return {method: dependents.delete(connection, method, kept, now) for method in methods}


def _notes_in(values: Values) -> list[_Note]:
    parts = (key.removeprefix(_PREFIX).partition(":") for key in values if key.startswith(_PREFIX))
    return [_Note(author, method) for author, _, method in parts if method]
