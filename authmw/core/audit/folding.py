"""Aggregating a flood of similar audit events in memory, so that it writes only a few rows."""

import dataclasses
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

from authmw.core.events import Event

MAX_GROUPS = 2000
MAX_SUMMARIES = 200
MAX_SUMMARIES_IN_GROUP = 20

_ANY_ADDRESS = None


class RowLimit(NamedTuple):
    """How many events of a group get a row of their own in a period."""

    seconds: int  # divides a day, so that no summary spans midnight
    by_address: int
    in_all: int


class CountedEvent(NamedTuple):
    event: Event
    occurrences: int = 1


class EventAggregator:
    """Not thread-safe: the caller must hold a lock."""

    def __init__(self, budget: RowLimit) -> None:
        self._budget = budget
        self._period = 0.0
        self._written: dict[Hashable, Counter[str]] = {}
        self._summaries: dict[Hashable, dict[str | None, CountedEvent]] = {}

    def gets_own_row(self, group: Hashable, event: Event) -> bool:
        """Tell whether the event gets a row. If not, it has been added to a summary."""
        written, budget = self._written.setdefault(group, Counter()), self._budget
        if written[event.address] < budget.by_address and written.total() < budget.in_all:
            written[event.address] += 1
            return True
        summaries = self._summaries.setdefault(group, {})
        has_room = event.address in summaries or len(summaries) < MAX_SUMMARIES_IN_GROUP
        key = event.address if has_room else _ANY_ADDRESS
        summaries[key] = _merged(summaries[key], event) if key in summaries else CountedEvent(event)
        return False

    def due(self, now: float) -> list[CountedEvent]:
        """If the period is over or memory is full, reset the counts and return the summaries."""
        period = now // self._budget.seconds
        buffered = sum(map(len, self._summaries.values()))
        if period == self._period and len(self._written) < MAX_GROUPS and buffered < MAX_SUMMARIES:
            return []
        self._period, self._written = period, {}
        return self.take()

    def take(self) -> list[CountedEvent]:
        """Remove and return the summaries so far, without resetting the counts."""
        taken, self._summaries = self._summaries, {}
        return [summary for group in taken.values() for summary in group.values()]


def _merged(summary: CountedEvent, event: Event) -> CountedEvent:
    """Add an event to a summary, which keeps the first time and the fields that all share."""
    first = summary.event
    fields = ("username", "method", "address", "detail", "actor")
    differing: dict[str, Any] = {
        name: "" for name in fields if getattr(first, name) != getattr(event, name)
    }
    if first.user_id != event.user_id:
        differing["user_id"] = None
    return CountedEvent(dataclasses.replace(first, **differing), summary.occurrences + 1)
