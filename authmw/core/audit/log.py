"""The audit log: recording, searching and exporting the events stored in the database."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from itertools import chain, islice
from typing import NamedTuple

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import TOKEN
from authmw.core.audit.recorder import Recorder
from authmw.core.audit.retention import Retention
from authmw.core.context import Context
from authmw.core.events import DAY_SECONDS, Event, EventKind, day_of
from authmw.core.proxies import parse_address
from authmw.store import event_search, events
from authmw.store.event_search import Match, Position
from authmw.store.events import Row, Totals

CHART_DAYS = 30
EXPORT_BATCH = 1000

_ATTEMPTS = (EventKind.SIGNED_IN, EventKind.SIGN_IN_FAILED)
_HEADINGS = ("time_utc", "kind", "username", "actor", "address", "method", "detail", "count")
_DATE = re.compile(r"(19[7-9][0-9]|2[0-9]{3})-[0-9]{2}-[0-9]{2}")


@dataclass(frozen=True)
class Filter:
    """`user` matches an event's subject or its actor. Dates are in UTC, and inclusive."""

    kind: str = ""
    user: str = ""
    address: str = ""
    method: str = ""
    since: str = ""
    until: str = ""

    def given(self) -> dict[str, str]:
        return {name: value for name, value in asdict(self).items() if value}

    def match(self) -> Match:
        """Validate the filter and return it as query conditions. Raises AccountError."""
        if self.kind and self.kind not in list(EventKind):
            raise AccountError("There is no such kind of event.")
        if self.method and not names.is_method_name(self.method):
            raise AccountError("That is not the name of a method.")
        start = _midnight(self.since) if self.since else None
        end = _midnight(self.until) + DAY_SECONDS if self.until else None
        if start is not None and end is not None and end <= start:
            raise AccountError("The first day is after the last.")
        return Match(self.kind, self._name_key(), self._address(), self.method, start, end)

    def _name_key(self) -> str:
        try:
            return self.user and names.canonical(self.user)
        except AccountError:
            raise AccountError("That is not a username.") from None

    def _address(self) -> str:
        parsed = parse_address(self.address)
        if self.address and (parsed is None or not self.address.isprintable()):
            raise AccountError("Write a whole IP address, such as 192.0.2.1.")
        return str(parsed or "")


def _midnight(date: str) -> float:
    if _DATE.fullmatch(date):
        with suppress(ValueError):
            return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()
    raise AccountError("Write a date as year-month-day, such as 2030-01-31.")


class Day(NamedTuple):
    start: float
    successes: int
    failures: int


class Audit:
    """Set `prunes` to False in a process that may not know the site's `audit_retention`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._recorder = Recorder(context)
        self.retention = Retention(context)
        self.prunes = True

    def record(self, event: Event) -> None:
        if self._recorder.record(event):
            self._prune()

    def flush(self) -> None:
        """Write all buffered events, or log them if that fails. This also happens at exit."""
        self._recorder.close()

    def catch_up(self) -> None:
        """Write buffered events and prune old ones, so that a reader sees an up-to-date log."""
        self._recorder.flush()
        self._prune()

    def sign_ins_of(self, user_id: int, limit: int) -> list[Row]:
        """Return an account's latest sign-ins and failed attempts, newest first.

        Refused API tokens are left out, since one script would push out all the rest.
        """
        with self._context.database.reading() as connection:
            return event_search.of_user(connection, user_id, _ATTEMPTS, limit, except_method=TOKEN)

    def search(self, wanted: Filter, limit: int, before: Position | None = None) -> list[Row]:
        """Return the newest rows that match. Raises AccountError."""
        return self._search(wanted.match(), limit, before)

    def stream(self, wanted: Filter, limit: int | None = None) -> Iterator[Row]:
        """Return the rows that match, read in batches. A bad filter or an outage raises now."""
        match, size = wanted.match(), min(limit or EXPORT_BATCH, EXPORT_BATCH)
        return islice(self._rows_from(match, self._search(match, size, None)), limit)

    def days(self, wanted: Filter) -> list[Day]:
        """Return the whole site's totals for the days up to the filter's last, or up to today."""
        now, end = self._context.now(), wanted.match().end
        last = day_of(now if end is None else min(now, end - 1))
        first = max(0, last - CHART_DAYS + 1)
        found = self._context.database.read(events.days, first, last)
        return [Day(day * DAY_SECONDS, *found.get(day, Totals())) for day in range(first, last + 1)]

    def export(self, wanted: Filter) -> Iterator[tuple[object, ...]]:
        """Return headings, then every row that matches. A bad filter or an outage raises now."""
        rows = self.stream(wanted)
        detail = " ".join(f"{name}={value}" for name, value in wanted.given().items())
        self._context.report(EventKind.AUDIT_EXPORTED, detail=detail)
        return chain([_HEADINGS], map(_cells, rows))

    def _rows_from(self, match: Match, batch: list[Row]) -> Iterator[Row]:
        """Yield all rows. No connection is held between batches, so a slow reader blocks nobody."""
        yield from batch
        while len(batch) == EXPORT_BATCH:
            batch = self._search(match, EXPORT_BATCH, Position.of(batch[-1]))
            yield from batch

    def _search(self, match: Match, limit: int, before: Position | None) -> list[Row]:
        return self._context.database.read(event_search.search, match, before, limit)

    def _prune(self) -> None:
        if self.prunes:
            self.retention.delete_expired()


def _cells(row: Row) -> tuple[object, ...]:
    # Spreadsheets read this form as a time, and ISO's T and Z as text.
    time = datetime.fromtimestamp(row.time, UTC).isoformat(" ", "seconds").removesuffix("+00:00")
    details = (row.username, row.actor, row.address, row.method, row.detail)
    return (time, row.kind, *details, row.occurrences)
