"""Removing expired rows, a batch at a time, whenever new ones are being made."""

import logging
import math

from authmw.core.context import Context
from authmw.errors import Unavailable
from authmw.store import devices, submissions, throttle, tickets

log = logging.getLogger("authmw")

INTERVAL_SECONDS = 60.0
BATCH = 200


class Janitor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._due_at = -math.inf

    def sweep(self) -> None:
        now = self._context.now()
        if now < self._due_at:
            return
        self._due_at = now + INTERVAL_SECONDS
        try:
            for prune in (devices.prune, throttle.prune, tickets.prune, submissions.prune):
                with self._context.database.transaction(patient=False) as connection:
                    if prune(connection, now, BATCH) == BATCH:
                        self._due_at = now  # there is more, and it must go faster than it comes
        except Unavailable as error:
            log.info("Expired rows were left for later. %s", error)
