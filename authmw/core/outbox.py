"""Mail that no request waits for: one thread works through it, and ends when it is done."""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable

from authmw.core.redaction import describe

log = logging.getLogger("authmw")

MAX_WAITING = 500
FLUSH_SECONDS = 30.0

Job = Callable[[], object]


class Outbox:
    def __init__(self) -> None:
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lock = threading.Lock()
        self._jobs: deque[Job] = deque()
        self._thread: threading.Thread | None = None
        self._pid = os.getpid()

    def add(self, job: Job) -> None:
        if self._pid != os.getpid():
            self._start_afresh()  # the jobs are the parent's, and its lock may be taken
        with self._lock:
            if len(self._jobs) >= MAX_WAITING:
                log.error("A message was not sent, since %d are waiting.", MAX_WAITING)
                return
            self._jobs.append(job)
            if self._thread is None:
                thread = threading.Thread(target=self._work, name="authmw-mail", daemon=False)
                thread.start()
                self._thread = thread

    def flush(self) -> None:
        """Wait for what is under way, though not for long."""
        thread = self._thread
        if thread and self._pid == os.getpid():
            thread.join(FLUSH_SECONDS)
            self._abandon()

    def _work(self) -> None:
        while job := self._next():
            try:
                job()
            except Exception as error:
                log.error("A message was not sent. %s", describe(error, ()))
                if not threading.main_thread().is_alive():
                    self._abandon()  # a server that hangs must not keep the process from ending

    def _next(self) -> Job | None:
        with self._lock:
            if self._jobs:
                return self._jobs.popleft()
            self._thread = None
            return None

    def _abandon(self) -> None:
        with self._lock:
            if self._jobs:
                log.error("%d messages were not sent before the end.", len(self._jobs))
                self._jobs.clear()
