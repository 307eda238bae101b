"""Handling stored times that lie in the future, because a fast clock has been set back.

The true time is unknown, so such a time counts as one day ago. Short-lived records then expire at
once, and long-lived ones lose at most a day instead of gaining the clock's error.
"""

import math
import time

from authmw.base.logs import log, logging_outage
from authmw.base.model import Clock
from authmw.store import clock as stored
from authmw.store.engine.database import Connection, Database

SKEW_SECONDS = 5 * 60  # the allowed difference between the clocks of a site's machines
ASSUMED_AGE = 86400  # more than the error of a clock that was set in the wrong time zone
RETRY_SECONDS = 60.0


def effective_time(moment: float, now: float) -> float:
    """Return a stored time as it is, or the time one day ago if it lies in the future."""
    return moment if moment <= now + SKEW_SECONDS else now - ASSUMED_AGE


def age(moment: float, now: float) -> float:
    return max(0.0, now - effective_time(moment, now))


def expiry(start: float, end: float, now: float) -> float:
    """Return `end`, moved back by as much as `start` is if that lies in the future."""
    return end - (start - effective_time(start, now))


class Clocks:
    """This process's clock, checked against the database server's.

    A row in the future may also mean that this clock is slow, and an expired row that it is fast.
    So rows are changed or deleted only as far as both clocks agree.
    """

    def __init__(self, clock: Clock, database: Database) -> None:
        self._clock = clock
        self._database = database
        self._is_real = clock is time  # a custom clock is not compared with the database's
        self._last_read = -math.inf
        self.set_back_from = -math.inf  # until the rows have been corrected
        self._tried_at = -math.inf
        self._corrected = -math.inf  # audit times are never corrected, so the newest is seen again

    def now(self) -> float:
        last, now = self._last_read, self._clock.time()
        self._last_read = now
        if last > now + SKEW_SECONDS:
            self.set_back_from = max(last, self.set_back_from)
            self._tried_at = -math.inf
        return now

    def shared(self, connection: Connection) -> float:
        """Return the time that is the same for all of a site's machines."""
        return stored.now(connection) if self._is_real else self.now()

    def earliest(self, connection: Connection) -> float:
        """Return the time by which to delete what has expired."""
        return min(self.now(), self.shared(connection))

    def correct(self, seen: float = -math.inf) -> float:
        """Move stored future times back, or those rows would become valid again later.

        `seen` is a time read from a row. No SQL runs unless it is in the future or the clock has
        gone back. Return the current time. Do not call this inside a transaction.
        """
        now = self.now()
        is_new = seen > now + SKEW_SECONDS and seen != self._corrected
        if (is_new or self.set_back_from > now) and abs(now - self._tried_at) >= RETRY_SECONDS:
            self._tried_at = now
            with logging_outage("Stored times that lie in the future were not corrected."):
                self._correct(max(seen, self.set_back_from), now)
                self.set_back_from = -math.inf
        return now

    def _correct(self, newest: float, now: float) -> None:
        with self._database.reading() as connection:
            database_now, logged = stored.now(connection), stored.newest(connection)
        newest = max(newest, logged)
        if self._is_real:
            now = max(now, database_now)
        agrees = abs(now - database_now) <= SKEW_SECONDS
        is_certain = self._is_real or agrees or self.set_back_from > now
        if not is_certain or effective_time(newest, now) == newest:
            log.warning("Stored times lie in the future. This machine's clock may be slow.")
            return
        with self._database.transaction(patient=False) as connection:
            corrected = effective_time(newest, now)
            count = stored.redate(connection, now + SKEW_SECONDS, newest, corrected)
        self._corrected = logged
        if count:
            log.warning(
                "A clock has been fast, by %d minutes or more. %d stored times were corrected.",
                (newest - now) // 60,
                count,
            )
