"""Back-off: after a failure, requests fail at once for a while instead of each timing out."""

import threading
from collections.abc import Callable

BACKOFF_SECONDS = 10


def is_within(seconds: float, since: float, now: float) -> bool:
    return 0 <= now - since < seconds  # a clock that was set back must not stretch the time


class Backoff:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._lock = threading.Lock()
        self._failed_at = 0.0
        self.reason = ""  # for the last failure, until a reset

    def record_failure(self, reason: str) -> None:
        with self._lock:
            self._failed_at, self.reason = self._now(), reason

    def reset(self) -> None:
        with self._lock:
            self.reason = ""

    def failed_within(self, seconds: float = BACKOFF_SECONDS) -> bool:
        return bool(self.reason) and is_within(seconds, self._failed_at, self._now())

    def reason_to_skip(self) -> str:
        """Return the reason while backing off. After that, let one caller retry, and no others."""
        with self._lock:
            if self.failed_within():
                return self.reason
            self._failed_at = self._now()
            return ""
