"""Delaying failed sign-ins to one duration, so that timing does not reveal which users exist.

Each delay occupies a worker, and rate limits do not stop an attacker who keeps changing IP address.
So load shedding caps the share of a worker's time that failed sign-ins may take.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

from authmw.base.model import Clock
from authmw.core.clock import age
from authmw.core.request import RequestInfo
from authmw.core.throttling.throttle import Throttled

MIN_SECONDS = 0.25
MAX_SECONDS = 2.0
WINDOW_SECONDS = 3600.0

BURST = 12  # delayed failures: more than one user is allowed
SHARE = 0.25  # of a worker that has one thread
SHARE_WITH_THREADS = 0.75  # of one thread, since WSGI does not say how many there are
IN_USE_SECONDS = 30.0
MANY_FAILURES = 10  # more than a few users behind one IP address cause by mistyping


class FailureDelay:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._slowest = (0.0, 0.0)  # duration and time of the slowest recent password check

    def record_duration(self, started: float) -> None:
        """Record how long the methods took to check a password."""
        now = self._clock.time()
        seconds, noted_at = self._slowest
        if now - started >= seconds or age(noted_at, now) >= WINDOW_SECONDS:
            self._slowest = (now - started, now)

    def seconds(self) -> float:
        return min(max(MIN_SECONDS, self._slowest[0]), MAX_SECONDS)

    def wait(self, started: float) -> None:
        target, elapsed = self.seconds(), max(0.0, self._clock.time() - started)
        if elapsed < target:
            self._clock.sleep(target - elapsed)


@dataclass
class _TimeSpent:
    seconds: float = 0.0
    as_of: float = 0.0

    def left(self, now: float, share: float) -> float:
        return max(0.0, self.seconds - abs(now - self.as_of) * share)


class LoadShedder:
    """IP addresses with many recent `failures` share one time budget, and all others a second."""

    def __init__(
        self, clock: Clock, delay_seconds: Callable[[], float], last_used_at: Callable[[], float]
    ) -> None:
        self._clock = clock
        self._delay_seconds = delay_seconds
        self._last_used_at = last_used_at
        self._spent = {False: _TimeSpent(), True: _TimeSpent()}
        self._lock = threading.Lock()

    def check(self, request: RequestInfo, failures: int) -> None:
        """Raise Throttled if the budget is spent and signed-in users need this worker."""
        now, share = self._clock.time(), _share(request)
        excess = self._spent_for(failures).left(now, share) - BURST * self._delay_seconds()
        if excess > 0 and age(self._last_used_at(), now) < IN_USE_SECONDS:
            raise Throttled("everyone", math.ceil(excess / share))

    def charge(self, request: RequestInfo, failures: int, started: float) -> None:
        now, spent = self._clock.time(), self._spent_for(failures)
        with self._lock:
            total = spent.left(now, _share(request)) + max(0.0, now - started)
            # Capped, so that sign-in works again soon after a flood, however large it was.
            spent.seconds, spent.as_of = min(total, 2 * BURST * self._delay_seconds()), now

    def _spent_for(self, failures: int) -> _TimeSpent:
        return self._spent[failures >= MANY_FAILURES]


def _share(request: RequestInfo) -> float:
    return SHARE_WITH_THREADS if request.environ.get("wsgi.multithread") else SHARE
