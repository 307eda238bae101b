"""Periodic cleanup: deleting expired rows in batches, whenever new rows are being created."""

import math
from collections.abc import Callable
from functools import partial

from authmw.base.errors import Unavailable
from authmw.base.logs import log
from authmw.core.clock import age
from authmw.core.context import Context
from authmw.store import clock, devices, schema
from authmw.store.engine.database import Connection
from authmw.store.statements import delete_expired

INTERVAL_SECONDS = 60.0
BATCH = 200
_TABLES = (schema.throttle, schema.tickets, schema.submissions, schema.outbox)

Step = Callable[[Connection, float, int], int]  # given the time and a limit; returns rows deleted


class Cleanup:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._swept_at = -math.inf
        self.steps: list[Step] = [devices.prune, *(partial(delete_expired, one) for one in _TABLES)]

    def delete_expired(self) -> None:
        clocks, database = self._context.clocks, self._context.database
        now = clocks.correct()
        if age(self._swept_at, now) < INTERVAL_SECONDS:
            return
        self._swept_at = now
        try:
            with database.reading() as connection:
                now, newest = clocks.earliest(connection), clock.newest(connection)
            clocks.correct(newest)
            for prune in self.steps:
                with database.transaction(patient=False) as connection:
                    if prune(connection, now, BATCH) == BATCH:
                        self._swept_at = -math.inf  # more rows remain, so run again next time
        except Unavailable as error:
            log.info("The cleanup of expired rows was postponed. %s", error)
