"""Keeping a flood of wrong guesses from taking the whole of a worker's time.

Each is padded, and holds a worker or a thread meanwhile. The limits by name and address do not
help against guesses from ever-new addresses.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

from authmw.base.model import Clock
from authmw.core.clock import age
from authmw.core.request import Visitor
from authmw.core.throttling.throttle import Throttled

BURST = 12  # padded guesses: more than one person may make
SHARE = 0.25  # of a worker that has one thread
SHARE_WITH_THREADS = 0.75  # of one thread, since WSGI does not say how many there are
IN_USE_SECONDS = 30.0
MANY_FAILURES = 10  # more than a few people behind one address mistype


@dataclass
class _Debt:
    seconds: float = 0.0
    as_of: float = 0.0

    def left(self, now: float, share: float) -> float:
        return max(0.0, self.seconds - abs(now - self.as_of) * share)


class Ration:
    """Addresses with many recent `failures` share one ration, and cannot use up the other."""

    def __init__(
        self, clock: Clock, guess_seconds: Callable[[], float], last_used_at: Callable[[], float]
    ) -> None:
        self._clock = clock
        self._guess_seconds = guess_seconds
        self._last_used_at = last_used_at
        self._debts = {False: _Debt(), True: _Debt()}
        self._lock = threading.Lock()

    def check(self, visitor: Visitor, failures: int) -> None:
        """Raise Throttled if the ration is spent and there are signed-in users to make room for."""
        now, share = self._clock.time(), _share(visitor)
        excess = self._debt(failures).left(now, share) - BURST * self._guess_seconds()
        if excess > 0 and age(self._last_used_at(), now) < IN_USE_SECONDS:
            raise Throttled("everyone", math.ceil(excess / share))

    def charge(self, visitor: Visitor, failures: int, started: float) -> None:
        now, debt = self._clock.time(), self._debt(failures)
        with self._lock:
            owed = debt.left(now, _share(visitor)) + max(0.0, now - started)
            # Capped, so that sign-ins are open again soon after a flood, however large it was.
            debt.seconds, debt.as_of = min(owed, 2 * BURST * self._guess_seconds()), now

    def _debt(self, failures: int) -> _Debt:
        return self._debts[failures >= MANY_FAILURES]


def _share(visitor: Visitor) -> float:
    return SHARE_WITH_THREADS if visitor.environ.get("wsgi.multithread") else SHARE
