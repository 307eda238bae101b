"""Bounding the hashes that run at once, and so the memory that a burst of logins can take."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from authmw.base.errors import Unavailable

T = TypeVar("T")

MAX_WAIT_SECONDS = 5.0


class Slots:
    """Work is handed to the same few threads.

    glibc keeps a hash's memory for the thread that freed it, so taking turns is not enough: in
    time, each of a server's threads would hold that much.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._reset()

    def run(self, work: Callable[[], T]) -> T:
        if self._pid != os.getpid():
            self._reset()
        free = self._free
        if not free.acquire(timeout=MAX_WAIT_SECONDS):
            raise Unavailable("Too many passwords are being checked at once.")
        try:
            return self._handed_over(work)()
        finally:
            free.release()

    def _handed_over(self, work: Callable[[], T]) -> Callable[[], T]:
        if threading.current_thread() is threading.main_thread():
            return work  # which may be about to fork, and so must start no thread
        try:
            return self._threads.submit(work).result
        except RuntimeError:  # no thread is to be had, as once the main one has ended
            return work

    def _reset(self) -> None:
        self._free = threading.BoundedSemaphore(self._count)
        self._threads = ThreadPoolExecutor(self._count, "authmw-hash")
        self._pid = os.getpid()
