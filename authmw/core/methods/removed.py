"""Ending what a method let in, once the method has been taken out of use.

A process that lacks a method cannot conclude that from its own settings: it may be a script,
another site, or one half of a rolling restart. So it only leaves a note in the saved settings.
A process that still runs the method removes the note. If the note is still there when the same
site gets the method back, the method was out of use, and its sessions end before any is honoured.
The note then gives way to a mark, so that workers from before that time do not leave it again.

A change of the saved choice leaves a note too, which any site that follows that choice acts on
at once.

Without `base_url`, two sites may differ only in the path at which they are mounted, and only a
request shows that. So sites that set `method` save their path, up to two of them. While there is
just one, a process that has had no request yet is taken to be that site.
"""

import json
from collections.abc import Callable, Collection, Sequence
from contextvars import ContextVar
from typing import NamedTuple

from authmw.base.errors import logging_outage
from authmw.base.signing import digest
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods.saved_settings import Values
from authmw.core.sessions.losses import Translate
from authmw.store import dependents, saved
from authmw.store.engine.database import Connection

# True while a command imports the application, whose middleware will then serve nobody.
IN_COMMAND = ContextVar("in_command", default=False)

NAMES_SHOWN = 10

_PREFIX = "dropped:"
_SITE_PREFIX = "site:"
_BACK_PREFIX = "back:"
_BY_CHOICE = "choice"
_UNSERVED = "unserved"  # the value of a note whose process has had no request, and may be a script
_NOT_NOTED = "Which methods this site uses was not noted."

Ended = dict[str, list[int]]  # by method: how many sessions, keys and API tokens


class _Note(NamedTuple):
    author: str  # a site's id, or _BY_CHOICE
    method: str

    @property
    def key(self) -> str:
        return f"{_PREFIX}{self.author}:{self.method}"

    @property
    def back_key(self) -> str:
        """Its value is the saved settings' version at which the method was last put back."""
        return f"{_BACK_PREFIX}{self.author}:{self.method}"


class Dropped:
    def __init__(self, context: Context) -> None:
        self._context = context
        settings = context.settings
        naming = [settings.base_url, settings.site_name, settings.cookie_name, settings.prefix]
        self._site = self._naming = digest(json.dumps(naming))[:16]
        self._follows_choice = not settings.method
        self._last_token: int | None = None
        self._goes_by_mount = not settings.base_url
        self._should_save_mount = self._goes_by_mount and not self._follows_choice

    def spare_later_tokens(self) -> None:
        """A method is back from start-up on, though its note waits for the first request."""
        with self._context.database.reading() as connection:
            self._last_token = dependents.last_token_id(connection)

    def set_mount(self, script_name: str) -> None:
        if self._goes_by_mount:
            self._site = self._naming + digest(ascii(script_name.strip("/")))[:8]

    def save_mount(self) -> None:
        if not self._should_save_mount:
            return
        self._should_save_mount = False
        with logging_outage(_NOT_NOTED), self._context.database.transaction() as connection:
            values = saved.lock(connection)[1]
            if self._site not in (sites := self._sites_in(values)) and len(sites) < 2:
                saved.rewrite(connection, values | {_SITE_PREFIX + self._site: ""})

    def warning(self, words: Translate, dropped: Sequence[str], kept: Collection[str]) -> str:
        """Say who would lose something if these methods were taken out of use."""
        with self._context.database.reading() as connection:
            found = dependents.holders(connection, dropped, kept, self._context.now(), NAMES_SHOWN)
        names = ", ".join(found.first_names + ["…"] * (found.people > len(found.first_names)))
        counts = {"DROPPING_SIGNS_OUT": found.people, "DROPPING_REVOKES": found.tokens}
        return " ".join(
            words(message, count=count, method=", ".join(dropped), names=names)
            for message, count in counts.items()
            if count
        )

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

    def note_missing(self, chosen: Callable[[Values], Collection[str]], since_version: int) -> bool:
        """Leave a running site's notes. Return whether to look again later."""
        with logging_outage(_NOT_NOTED):
            with self._context.database.reading() as connection:
                version, values = saved.read(connection)
            # By the saved choice itself, since this process may not have loaded the latest.
            if not (methods := self.missing(chosen(values))):
                return False
            lacking = [
                note
                for note in (_Note(self._site, method) for method in methods)
                if values.get(note.key) != "" and int(values.get(note.back_key, -1)) < since_version
            ]
            if lacking:
                self.save_mount()
                with self._context.database.transaction() as connection:
                    current, values = saved.lock(connection)
                    if current == version:
                        saved.write(connection, values | {note.key: "" for note in lacking})
        return True

    def note_before_serving(self, methods: Collection[str]) -> None:
        """Leave notes at start-up, if it is clear which site this is."""
        with logging_outage(_NOT_NOTED), self._context.database.transaction() as connection:
            values = saved.lock(connection)[1]
            sites = self._sites_in(values) if self._goes_by_mount else [self._site]
            notes = {_Note(site, one).key: _UNSERVED for site in sites for one in methods}
            if len(sites) == 1 and notes.keys() - values.keys():
                saved.write(connection, notes | values)

    def settle(
        self, values: Values, in_use: Collection[str], so_far: Collection[str]
    ) -> Ended | None:
        """Act on the notes as a running site. Return None if nothing was due.

        `in_use` follows from `values`, and `so_far` is what this process has been running.
        """
        notes = _notes_in(values)
        # A second site that has shown itself since may be the one that left an _UNSERVED note.
        is_shared = len(self._sites_in(values)) > 1
        credible = [one for one in notes if not (is_shared and values[one.key] == _UNSERVED)]
        ending = [one for one in credible if self._was_dropped(one, in_use, so_far)]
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

    def _sites_in(self, values: Values) -> list[str]:
        start = _SITE_PREFIX + self._naming
        return [key.removeprefix(_SITE_PREFIX) for key in values if key.startswith(start)]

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
            version, current = saved.lock(connection)
            if current != values:
                return {}  # another process has been quicker
            marks = {one.back_key: str(version) for one in ending if one.author != _BY_CHOICE}
            saved.write(connection, {key: values[key] for key in values if key not in gone} | marks)
            # Signing in again does not bring a token back, so a doubtful note leaves tokens alone.
            certain = {one.method for one in ending if values[one.key] != _UNSERVED}
            kept, ended = {*in_use} - methods, {}
            for method in methods:
                last_token = self._last_token if method in certain else 0
                ended[method] = dependents.delete(connection, method, kept, now, last_token)
            return ended


def has_notes(values: Values) -> bool:
    return bool(_notes_in(values))


def _notes_in(values: Values) -> list[_Note]:
    parts = (key.removeprefix(_PREFIX).partition(":") for key in values if key.startswith(_PREFIX))
    return [_Note(author, method) for author, _, method in parts if method]
