"""A circuit breaker, so that requests do not wait for a database server that is known to hang."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from authmw.base.errors import Unavailable

GRACE_SECONDS = 0.25


class Breaker:
    """While there is a `cause`, requests are refused and one thread at a time runs a probe."""

    _probe: Callable[[], None]

    def __init__(self) -> None:
        self.cause = ""
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._grace_ends = 0.0

    def trip(self, cause: str, probe: Callable[[], None]) -> None:
        """Refuse requests until `probe` no longer raises Unavailable."""
        self._probe = probe
        self.cause = cause

    def check(self) -> None:
        """Raise Unavailable, unless a probe quickly finds that the server has recovered."""
        with self._lock:
            if self._thread is None or not self._thread.is_alive():
                self._grace_ends = time.monotonic() + GRACE_SECONDS
                self._thread = threading.Thread(target=self._run, name="authmw-probe", daemon=True)
                self._thread.start()
            thread, grace_ends = self._thread, self._grace_ends
        thread.join(max(0.0, grace_ends - time.monotonic()))
        if cause := self.cause:
            raise Unavailable(cause)

    def _run(self) -> None:
        with suppress(Unavailable):
            self._probe()
            self.cause = ""
