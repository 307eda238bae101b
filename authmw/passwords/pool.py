"""Limiting concurrent password hashes, and so the memory that a burst of sign-ins can use."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from authmw.base.errors import Unavailable

T = TypeVar("T")

MAX_WAIT_SECONDS = 5.0


class HashingPool:
    """A small, fixed pool of threads that does all hashing.

    A semaphore is not enough: glibc keeps a hash's memory for the thread that freed it, so in
    time each of the server's threads would hold that much.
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
            return self._submit(work)()
        finally:
            free.release()

    def _submit(self, work: Callable[[], T]) -> Callable[[], T]:
        if threading.current_thread() is threading.main_thread():
            return work  # the main thread may be about to fork, so it must start no thread
        try:
            return self._threads.submit(work).result
        except RuntimeError:  # no thread can be started, as after the main thread has ended
            return work

    def _reset(self) -> None:
        self._free = threading.BoundedSemaphore(self._count)
        self._threads = ThreadPoolExecutor(self._count, "authmw-hash")
        self._pid = os.getpid()
