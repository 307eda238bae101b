"""A cache for one of the provider's documents (metadata or keys). One thread fetches at a time."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from authmw.base.errors import Unavailable
from authmw.plugins.backoff import Backoff, is_within

T = TypeVar("T")
Now = Callable[[], float]


class Cached(Generic[T]):
    def __init__(self, fetch: Callable[[], T], now: Now) -> None:
        self._fetch = fetch
        self._now = now
        # Not a Lock: one that was made before gevent patches would block the whole worker.
        self._lock = threading.Semaphore()
        self._cached: tuple[float, T] | None = None
        self._backoff = Backoff(now)

    def get(self, max_age: float) -> T:
        """Return a copy that is younger than `max_age` seconds. Raises Unavailable."""
        cached, failure = self._cached, self._backoff.reason
        if cached and is_within(max_age, cached[0], self._now()):
            return cached[1]
        # Do not wait for another thread's retry: it is likely to be as slow as the failed fetch.
        if not self._lock.acquire(blocking=not failure):
            raise Unavailable(failure)
        try:
            if self._cached and self._cached is not cached and max_age:
                return self._cached[1]  # fetched while this thread waited
            return self._refresh()
        finally:
            self._lock.release()

    def _refresh(self) -> T:
        if self._backoff.failed_within():
            raise Unavailable(self._backoff.reason)
        try:
            value = self._fetch()
        except Unavailable as error:
            self._backoff.record_failure(str(error))
            raise
        self._cached = (self._now(), value)
        self._backoff.reset()
        return value
