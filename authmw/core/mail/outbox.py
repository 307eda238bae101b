"""A queue that sends e-mail in a background thread, which exits when the queue is empty."""

import atexit
import os
import threading
from collections import deque
from collections.abc import Callable

from authmw.base.logs import log
from authmw.base.redaction import describe

MAX_WAITING = 500
FLUSH_SECONDS = 20.0  # plus the audit log's wait, this stays within gunicorn's 30 seconds

Job = Callable[[], object]


class Outbox:
    def __init__(self) -> None:
        self._reset()
        self._is_flushed_at_exit = False

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._jobs: deque[Job] = deque()
        self._thread: threading.Thread | None = None
        self._pid = os.getpid()

    def add(self, job: Job) -> None:
        if self._pid != os.getpid():
            self._reset()  # after a fork: the jobs are the parent's, and its lock may be held
        with self._lock:
            if len(self._jobs) >= MAX_WAITING:
                log.error("An e-mail was not sent, because %d are already queued.", MAX_WAITING)
                return
            self._jobs.append(job)
            if not self._is_flushed_at_exit:
                atexit.register(self.flush)
                self._is_flushed_at_exit = True
            if self._thread is None:
                self._start_thread()

    def flush(self) -> None:
        """Wait up to FLUSH_SECONDS for the queued messages, and log any that remain unsent."""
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
            log.error("An e-mail stays queued, since the mail thread could not start: %s", error)
            return
        self._thread = thread

    def _work(self) -> None:
        while job := self._next():
            try:
                job()
            except BaseException as error:  # even SystemExit, or no mail would go out again
                log.error("An e-mail was not sent. %s", describe(error, ()))

    def _next(self) -> Job | None:
        with self._lock:
            if self._jobs:
                return self._jobs.popleft()
            self._thread = None
            return None

    def _abandon(self) -> None:
        with self._lock:
            if self._jobs:
                log.error("%d e-mails were not sent before shutdown.", len(self._jobs))
                self._jobs.clear()
            elif self._thread:
                log.error("An e-mail was still being sent at shutdown, and may be lost.")
