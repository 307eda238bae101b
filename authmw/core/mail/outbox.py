"""Mail that no request waits for: one thread works through it, and ends when it is done."""

import atexit
import logging
import os
import threading
from collections import deque
from collections.abc import Callable

from authmw.base.redaction import describe

log = logging.getLogger("authmw")

MAX_WAITING = 500
FLUSH_SECONDS = 20.0  # with the audit log's wait, within the 30 after which gunicorn kills

Job = Callable[[], object]


class Outbox:
    def __init__(self) -> None:
        self._start_afresh()
        self._is_flushed_at_exit = False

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
            if not self._is_flushed_at_exit:
                atexit.register(self.flush)
                self._is_flushed_at_exit = True
            if self._thread is None:
                self._start_thread()

    def flush(self) -> None:
        """Wait for what is under way, though not for long."""
        if self._pid != os.getpid():
            return
        with self._lock:
            if self._jobs and self._thread is None:
                self._start_thread()
            thread = self._thread
        if thread:
            thread.join(FLUSH_SECONDS)
        if thread.is_alive() if thread else self._jobs:
            self._abandon()

    def _start_thread(self) -> None:
        # A daemon, so that a mailer that hangs cannot keep the process from ending.
        thread = threading.Thread(target=self._work, name="authmw-mail", daemon=True)
        try:
            thread.start()
        except RuntimeError as error:
            log.error("A message waits for the next, since no thread could send it: %s", error)
            return
        self._thread = thread

    def _work(self) -> None:
        while job := self._next():
            try:
                job()
            except BaseException as error:  # even SystemExit, or no mail would go out again
                log.error("A message was not sent. %s", describe(error, ()))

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
            elif self._thread:
                log.error("A message was still being sent at the end, and may be lost.")
