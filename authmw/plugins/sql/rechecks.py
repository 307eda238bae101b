"""Session validation for `sql`: reads a signed-in user's row again every `recheck`."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from authmw.base.model import Profile
from authmw.plugins.recheck_cache import REPEAT_SECONDS, Timestamp, UserCache

ANY_PASSWORD: object = object()


class CachedProfile(NamedTuple):
    queried_at: Timestamp
    profile: Profile

    def matches(self, external_id: str, fingerprint: object) -> bool:
        accepted = (ANY_PASSWORD, self.profile.session_data["fingerprint"])
        return self.profile.external_id == external_id and fingerprint in accepted


@dataclass
class _Entry:
    cached: CachedProfile | None = None
    # A Lock from before gevent patches would block the whole worker during a query.
    querying: threading.Semaphore = field(default_factory=threading.Semaphore)


class Rechecks:
    """A cached profile can only confirm a session, never end one. An outage has no grace period."""

    def __init__(self, seconds: float, now: Callable[[], float]) -> None:
        self._seconds = seconds
        self._now = now
        self._lock = threading.Lock()  # never held during a query
        self._cache = UserCache(_Entry)

    def store(self, new: CachedProfile) -> None:
        entry = self._cache.entry(str(new.profile.external_id))
        with self._lock:
            if not (entry.cached and new.queried_at.monotonic < entry.cached.queried_at.monotonic):
                entry.cached = new

    def validate(
        self, external_id: str, fingerprint: object, load: Callable[[], Profile | None], fresh: bool
    ) -> Profile | bool:
        entry = self._cache.entry(external_id)
        with entry.querying:  # so that one user's parallel requests share a query
            cached = entry.cached
            if cached and not fresh and cached.matches(external_id, fingerprint):
                age = cached.queried_at.age(self._now())
                if age < self._seconds:
                    return cached.profile if age < REPEAT_SECONDS else True
            queried_at, profile = Timestamp.at(self._now()), load()
            if profile is None:
                entry.cached = None
                return False
            new = CachedProfile(queried_at, profile)
            self.store(new)
            return profile if new.matches(external_id, fingerprint) else False
