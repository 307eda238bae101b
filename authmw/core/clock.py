"""Times that lie in the future, because a clock was fast and has been set back.

Nothing tells when that happened, so such a time counts as a day ago. What is short-lived then ends
at once, and what is long-lived loses a day at most, rather than gain the clock's error.
"""

import logging
import math
import time

from authmw.base.errors import logging_outage
from authmw.base.model import Clock
from authmw.store import clock as stored
from authmw.store.engine.database import Connection, Database

log = logging.getLogger("authmw")

SKEW_SECONDS = 5 * 60  # by which the clocks of a site's machines may differ
ASSUMED_AGE = 86400  # more than the error of a clock that was set in the wrong time zone
RETRY_SECONDS = 60.0


def dated(moment: float, now: float) -> float:
    """Return the time to go by, for something that is recorded as having happened at `moment`."""
    return moment if moment <= now + SKEW_SECONDS else now - ASSUMED_AGE


def age(moment: float, now: float) -> float:
    return max(0.0, now - dated(moment, now))


def expiry(start: float, end: float, now: float) -> float:
    """Return when something ends that is recorded as lasting from `start` to `end`."""
    return end - (start - dated(start, now))


class Clocks:
    """This process's clock, and the database server's as a second opinion.

    A row from the future may also mean that this clock is slow, and an expired one that it is
    fast. So rows are changed or deleted only as far as both clocks agree.
    """

    def __init__(self, clock: Clock, database: Database) -> None:
        self._clock = clock
        self._database = database
        self._is_real = clock is time  # otherwise the database's clock cannot contradict it
        self._last_read = -math.inf
        self._set_back_from = -math.inf  # until the rows have been corrected
        self._tried_at = -math.inf
        self._corrected = -math.inf  # the audit log keeps its times, so its newest comes again

    def now(self) -> float:
        last, now = self._last_read, self._clock.time()
        self._last_read = now
        if last > now + SKEW_SECONDS:
            self._set_back_from = max(last, self._set_back_from)
            self._tried_at = -math.inf
        return now

    def shared(self, connection: Connection) -> float:
        """Return the time that is the same for all of a site's machines."""
        return stored.now(connection) if self._is_real else self.now()

    def earliest(self, connection: Connection) -> float:
        """Return the time by which to delete what has expired."""
        return min(self.now(), self.shared(connection))

    def correct(self, seen: float = -math.inf) -> float:
        """Store what `dated` says, or those rows would be good again when their time comes.

        `seen` is a time that was read from a row. Unless that is in the future, or the clock has
        gone back, it costs no statement. Return the time. Do not call it inside a transaction.
        """
        now = self.now()
        is_news = seen > now + SKEW_SECONDS and seen != self._corrected
        if (is_news or self._set_back_from > now) and abs(now - self._tried_at) >= RETRY_SECONDS:
            self._tried_at = now
            with logging_outage("The times that lie in the future were not corrected."):
                self._correct(max(seen, self._set_back_from), now)
                self._set_back_from = -math.inf
        return now

    def _correct(self, newest: float, now: float) -> None:
        with self._database.reading() as connection:
            theirs, logged = stored.now(connection), stored.newest(connection)
        newest = max(newest, logged)
        if self._is_real:
            now = max(now, theirs)
        is_known = self._is_real or abs(now - theirs) <= SKEW_SECONDS or self._set_back_from > now
        if not is_known or dated(newest, now) == newest:
            log.warning("Stored times lie in the future. This machine's clock may be slow.")
            return
        with self._database.transaction(patient=False) as connection:
            count = stored.redate(connection, now + SKEW_SECONDS, newest, dated(newest, now))
        self._corrected = logged
        if count:
            log.warning(
                "A clock has been fast, by %d minutes or more. %d stored times were corrected.",
                (newest - now) // 60,
                count,
            )
