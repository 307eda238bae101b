"""One document of the provider's, fetched by one thread at a time."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from authmw.base.errors import Unavailable

T = TypeVar("T")
Now = Callable[[], float]

REST_SECONDS = 10
"""How long the provider is left alone after a failure."""


def is_within(seconds: float, since: float, now: float) -> bool:
    return 0 <= now - since < seconds  # a clock that was set back must not stretch the time


class Cached(Generic[T]):
    def __init__(self, fetch: Callable[[], T], now: Now) -> None:
        self._fetch = fetch
        self._now = now
        # Not a Lock: one that was made before gevent patches would block the whole worker.
        self._lock = threading.Semaphore()
        self._held: tuple[float, T] | None = None
        self._failure: tuple[float, str] | None = None

    def get(self, max_age: float) -> T:
        """Return a copy that is younger than `max_age` seconds. Raises Unavailable."""
        held, failure = self._held, self._failure
        if held and is_within(max_age, held[0], self._now()):
            return held[1]
        # Nobody queues behind a second try: it is likely to be as slow as the first.
        if not self._lock.acquire(blocking=failure is None):
            raise Unavailable(failure and failure[1])
        try:
            if self._held and self._held is not held and max_age:
                return self._held[1]  # fetched while this thread waited
            return self._refresh()
        finally:
            self._lock.release()

    def _refresh(self) -> T:
        if self._failure and is_within(REST_SECONDS, self._failure[0], self._now()):
            raise Unavailable(self._failure[1])
        try:
            value = self._fetch()
        except Unavailable as error:
            self._failure = (self._now(), str(error))
            raise
        self._held, self._failure = (self._now(), value), None
        return value
