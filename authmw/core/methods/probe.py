"""Running a method's `init` hook in a thread, so that a server that hangs holds nobody up."""

import threading
import time

from authmw.core.methods.method import Method

RECHECK_SECONDS = 60.0


class Probe:
    def __init__(self, method: Method) -> None:
        self.method = method
        self.problem: str | None = None  # until the hook has answered. "" if all is well
        self._started = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="authmw-check", daemon=True)
        self._thread.start()

    def stands_for(self, method: Method) -> bool:
        """Tell whether it is still running, or has passed too recently to be run again."""
        is_recent = time.monotonic() - self._started < RECHECK_SECONDS
        return method is self.method and (self.is_running or (self.problem == "" and is_recent))

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def wait(self, seconds: float) -> None:
        """Wait for the answer, until this long after the start."""
        self._thread.join(max(0.0, self._started + seconds - time.monotonic()))

    def _run(self) -> None:
        self.problem = self.method.init()
