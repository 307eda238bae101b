"""Revoking the sessions, remember-me tokens and API tokens of a method that has been removed.

A process that lacks a method cannot conclude that it was removed: the process may be a script,
another site, or one half of a rolling restart. So it only writes a note to the saved settings, and
any process that still runs the method deletes the note. If the note is still there when the same
site gets the method back, the method's old sessions are revoked before any is accepted. A `back:`
entry then replaces the note, so that older workers do not write it again.

Changing the saved `method` writes a note too, and sites that use that value act on it at once.

Without `base_url`, two sites may differ only in their mount path, which only a request reveals. So
sites that set `method` save their mount path, up to two of them. While only one is saved, a process
that has had no request yet is assumed to be that site.
"""

import json
from collections.abc import Callable, Collection, Sequence
from contextvars import ContextVar
from typing import NamedTuple

from authmw.base.logs import logging_outage
from authmw.base.signing import digest
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods.saved_settings import Values
from authmw.i18n.languages import Translator
from authmw.store import dependents, saved
from authmw.store.engine.database import Connection

# True while a command imports the application, whose middleware will then serve nobody.
IN_COMMAND = ContextVar("in_command", default=False)

NAMES_SHOWN = 10

_PREFIX = "dropped:"
_SITE_PREFIX = "site:"
_BACK_PREFIX = "back:"
_BY_CHOICE = "choice"
_UNSERVED = "unserved"  # marks a note from a process with no request yet, perhaps a script
_NOT_RECORDED = "Could not record which sign-in methods this site uses."

# By method: the numbers of sessions, remember-me tokens and API tokens.
RevokedCounts = dict[str, list[int]]


class _Note(NamedTuple):
    author: str  # a site's id, or _BY_CHOICE
    method: str

    @property
    def key(self) -> str:
        return f"{_PREFIX}{self.author}:{self.method}"

    @property
    def back_key(self) -> str:
        """The key that holds the saved settings' version at which the method was last restored."""
        return f"{_BACK_PREFIX}{self.author}:{self.method}"


class RemovedMethods:
    def __init__(self, context: Context) -> None:
        self._context = context
        settings = context.settings
        identifying = [settings.base_url, settings.site_name, settings.cookie_name, settings.prefix]
        self._site = self._settings_id = digest(json.dumps(identifying))[:16]
        self._follows_choice = not settings.method
        self._last_token: int | None = None
        self._depends_on_mount = not settings.base_url
        self._should_save_mount = self._depends_on_mount and not self._follows_choice

    def spare_later_tokens(self) -> None:
        """Exempt API tokens created after start-up, since notes wait for the first request."""
        self._last_token = self._context.database.read(dependents.last_token_id)

    def set_mount(self, script_name: str) -> None:
        if self._depends_on_mount:
            self._site = self._settings_id + digest(ascii(script_name.strip("/")))[:8]

    def save_mount(self) -> None:
        if not self._should_save_mount:
            return
        self._should_save_mount = False
        with logging_outage(_NOT_RECORDED), self._context.database.transaction() as connection:
            values = saved.lock(connection)[1]
            if self._site not in (sites := self._sites_in(values)) and len(sites) < 2:
                saved.rewrite(connection, values | {_SITE_PREFIX + self._site: ""})

    def warning(self, translator: Translator, removed: Sequence[str], kept: Collection[str]) -> str:
        """Return a warning of who would be signed out or lose tokens by removing these methods."""
        with self._context.database.reading() as connection:
            found = dependents.affected(connection, removed, kept, self._context.now(), NAMES_SHOWN)
        names = ", ".join(found.usernames + ["…"] * (found.users > len(found.usernames)))
        counts = {"DROPPING_SIGNS_OUT": found.users, "DROPPING_REVOKES": found.tokens}
        return " ".join(
            translator(message, count=count, method=", ".join(removed), names=names)
            for message, count in counts.items()
            if count
        )

    def is_noted(self, values: Values, method: str) -> bool:
        return _Note(self._site, method).key in values

    def notes_for_choice(
        self, connection: Connection, before: Collection[str], after: Collection[str]
    ) -> dict[str, str]:
        """Return the notes to save together with a new value of `method`."""
        if removed := {*before} - {*after}:
            removed &= dependents.other_methods(connection, after, self._context.now())
        return {_Note(_BY_CHOICE, method).key: "" for method in removed}

    def missing(self, in_use: Collection[str]) -> Collection[str]:
        """Return the methods that are not in use, but still have sessions or tokens."""
        return self._context.database.read(dependents.other_methods, in_use, self._context.now())

    def note_missing(self, chosen: Callable[[Values], Collection[str]], since_version: int) -> bool:
        """Write a note for each missing method. Return whether to check again later."""
        with logging_outage(_NOT_RECORDED):
            version, values = self._context.database.read(saved.read)
            # Use the saved value, since this process may not have loaded the latest one.
            if not (methods := self.missing(chosen(values))):
                return False
            unwritten = [
                note
                for note in (_Note(self._site, method) for method in methods)
                if values.get(note.key) != "" and int(values.get(note.back_key, -1)) < since_version
            ]
            if unwritten:
                self.save_mount()
                with self._context.database.transaction() as connection:
                    current, values = saved.lock(connection)
                    if current == version:
                        saved.write(connection, values | {note.key: "" for note in unwritten})
        return True

    def note_before_serving(self, methods: Collection[str]) -> None:
        """Write notes at start-up, if it is clear which site this process serves."""
        with logging_outage(_NOT_RECORDED), self._context.database.transaction() as connection:
            values = saved.lock(connection)[1]
            sites = self._sites_in(values) if self._depends_on_mount else [self._site]
            notes = {_Note(site, one).key: _UNSERVED for site in sites for one in methods}
            if len(sites) == 1 and notes.keys() - values.keys():
                saved.write(connection, notes | values)

    def apply_notes(
        self, values: Values, in_use: Collection[str], served: Collection[str]
    ) -> RevokedCounts | None:
        """Revoke by the due notes and delete the disproved ones. Return None if there are neither.

        `in_use` are the methods under `values`, and `served` those that this process has run.
        """
        notes = _notes_in(values)
        # An _UNSERVED note may be from a second site that has saved its mount path since.
        is_shared = len(self._sites_in(values)) > 1
        credible = [one for one in notes if not (is_shared and values[one.key] == _UNSERVED)]
        due = [one for one in credible if self._was_removed(one, in_use, served)]
        disproved = [one for one in notes if one.method in in_use and one not in due]
        return self._revoke(values, in_use, due, disproved) if due or disproved else None

    def apply_choice_notes(self, values: Values, in_use: Collection[str]) -> RevokedCounts:
        """Act only on the saved `method`'s notes, since a command cannot know what is running."""
        due = [one for one in _notes_in(values) if one.author == _BY_CHOICE]
        return self._revoke(values, in_use, due, []) if due and self._follows_choice else {}

    def report(self, ended: RevokedCounts) -> None:
        for method, (sessions, remembered, tokens) in ended.items():
            counts = f"sessions: {sessions}, remember-me keys: {remembered}, API tokens: {tokens}"
            detail = f"method taken out of use, {counts}"
            self._context.report(EventKind.SESSIONS_REVOKED, method=method, detail=detail)

    def _sites_in(self, values: Values) -> list[str]:
        start = _SITE_PREFIX + self._settings_id
        return [key.removeprefix(_SITE_PREFIX) for key in values if key.startswith(start)]

    def _was_removed(self, note: _Note, in_use: Collection[str], served: Collection[str]) -> bool:
        if note.author == _BY_CHOICE:
            return self._follows_choice
        return note.author == self._site and note.method in in_use and note.method not in served

    def _revoke(
        self, values: Values, in_use: Collection[str], due: list[_Note], disproved: list[_Note]
    ) -> RevokedCounts:
        methods, now = {one.method for one in due}, self._context.now()
        gone = {one.key for one in (*due, *disproved)}
        with self._context.database.transaction() as connection:
            version, current = saved.lock(connection)
            if current != values:
                return {}  # another process has changed the settings first
            marks = {one.back_key: str(version) for one in due if one.author != _BY_CHOICE}
            saved.write(connection, {key: values[key] for key in values if key not in gone} | marks)
            # A new sign-in does not restore an API token, so an uncertain note revokes none.
            certain = {one.method for one in due if values[one.key] != _UNSERVED}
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
