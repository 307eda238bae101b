"""Audit log retention: how long rows are kept, and deleting older ones in batches."""

import math
import re
from collections.abc import Mapping
from datetime import timedelta

from authmw.base.errors import AccountError, AuthError
from authmw.base.logs import log
from authmw.core.context import Context
from authmw.core.events import EventKind, day_of
from authmw.store import events, saved

SAVED_KEY = "audit_retention"
DEFAULT_DAYS = 90
MIN_DAYS = 7  # so that an attacker with an administrator's session cannot erase their traces
MAX_DAYS = 3650
MAX_FAILURE_ROWS = 50_000
INTERVAL_SECONDS = 60.0
BATCH = 200


class WouldDelete(AuthError):
    """A shorter retention deletes history, and that was not confirmed."""


class Retention:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        self._pruned_at = -math.inf
        self.is_fixed = context.settings.audit_retention is not None

    def period(self) -> timedelta:
        if (fixed := self._context.settings.audit_retention) is not None:
            return fixed
        with self._database.reading() as connection:
            return timedelta(days=_days_in(saved.read(connection)[1]))

    def change(self, days: int, *, may_shorten: bool) -> None:
        """Raises AccountError or WouldDelete."""
        if self.is_fixed:
            raise AccountError("The retention is set in code or an ini file, so change it there.")
        if not MIN_DAYS <= days <= MAX_DAYS:
            raise AccountError(
                "Enter a whole number of days from {least} to {most}.",
                least=MIN_DAYS,
                most=MAX_DAYS,
            )
        with self._database.transaction() as connection:
            values = saved.lock(connection)[1]
            before = _days_in(values)
            if days == before:
                return
            if days < before and not may_shorten:
                raise WouldDelete
            saved.write(connection, {**values, SAVED_KEY: f"{days}d"})
        self._pruned_at = -math.inf
        self._context.report(EventKind.RETENTION_CHANGED, detail=f"from {before} to {days} days")

    def delete_expired(self) -> None:
        now = self._context.now()
        if abs(now - self._pruned_at) < INTERVAL_SECONDS:
            return
        self._pruned_at = now
        try:
            if self._prune(self.period().total_seconds()) == BATCH:
                self._pruned_at = -math.inf  # more rows remain, and deletion must outpace insertion
        except AuthError as error:
            log.info("Deleting old rows of the audit log was postponed. %s", error)

    def _prune(self, seconds: float) -> int:
        with self._database.reading() as connection:
            oldest = self._context.clocks.earliest(connection) - seconds
            found = [*events.older_than(connection, oldest, BATCH)]
            if room := BATCH - len(found):
                found += events.beyond(connection, EventKind.SIGN_IN_FAILED, MAX_FAILURE_ROWS, room)
        if found:
            with self._database.transaction(patient=False) as connection:
                events.delete(connection, found)
                events.delete_days_before(connection, day_of(oldest))
        return len(found)


def _days_in(values: Mapping[str, str]) -> int:
    days = re.fullmatch(r"([1-9][0-9]{0,3})d", values.get(SAVED_KEY, f"{DEFAULT_DAYS}d"))
    return int(days[1]) if days else MAX_DAYS  # an unreadable value must not delete anything
