"""Delaying failed sign-ins to one duration, so that timing does not reveal which users exist."""

from authmw.base.model import Clock
from authmw.core.clock import age

MIN_SECONDS = 0.25
MAX_SECONDS = 2.0
WINDOW_SECONDS = 3600.0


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
