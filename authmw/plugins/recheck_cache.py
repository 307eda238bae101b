"""The per-user cache, and its timestamps, with which `ldap` and `sql` validate sessions."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from time import monotonic
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

MAX_USERS = 10_000
# A cached profile is returned only until it has surely been stored. After that the account may
# have a newer one from another process, which ours must not overwrite.
REPEAT_SECONDS = 5


class Timestamp(NamedTuple):
    wall: float  # by the site's clock
    monotonic: float

    @classmethod
    def at(cls, wall: float) -> "Timestamp":
        return cls(wall, monotonic())

    def age(self, now: float) -> float:
        """Setting the clock back makes nothing fresh, even when it reaches `wall` again."""
        return math.inf if now < self.wall else max(now - self.wall, monotonic() - self.monotonic)


class UserCache(Generic[T]):
    """One entry for each external id, made on first use. The least recently used is evicted."""

    def __init__(self, new_entry: Callable[[], T]) -> None:
        self._new_entry = new_entry
        self._lock = threading.Lock()
        self._entries: OrderedDict[str, T] = OrderedDict()

    def entry(self, external_id: str) -> T:
        with self._lock:
            entry = self._entries.setdefault(external_id, self._new_entry())
            self._entries.move_to_end(external_id)
            if len(self._entries) > MAX_USERS:
                self._entries.popitem(last=False)
            return entry
