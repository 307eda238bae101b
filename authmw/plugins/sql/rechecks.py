"""Session validation for `sql`: reads a signed-in user's row again every `recheck`."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from authmw.base.model import Profile
from authmw.plugins.recheck_cache import REPEAT_SECONDS, Timestamp, UserCache

ANY_PASSWORD: object = object()


class Answer(NamedTuple):
    asked_at: Timestamp
    profile: Profile

    def matches(self, external_id: str, fingerprint: object) -> bool:
        accepted = (ANY_PASSWORD, self.profile.session_data["fingerprint"])
        return self.profile.external_id == external_id and fingerprint in accepted


@dataclass
class _Entry:
    answer: Answer | None = None
    querying: threading.Lock = field(default_factory=threading.Lock)


class Rechecks:
    """A cached answer can only confirm a session, never end one. An outage has no grace period."""

    def __init__(self, seconds: float, now: Callable[[], float]) -> None:
        self._seconds = seconds
        self._now = now
        self._lock = threading.Lock()  # never held during a query
        self._cache = UserCache(_Entry)

    def store(self, answer: Answer) -> None:
        entry = self._cache.entry(str(answer.profile.external_id))
        with self._lock:
            if not (entry.answer and answer.asked_at.monotonic < entry.answer.asked_at.monotonic):
                entry.answer = answer

    def validate(
        self, external_id: str, fingerprint: object, ask: Callable[[], Profile | None], fresh: bool
    ) -> Profile | bool:
        entry = self._cache.entry(external_id)
        with entry.querying:  # so that one user's parallel requests share a query
            cached = entry.answer
            if cached and not fresh and cached.matches(external_id, fingerprint):
                age = cached.asked_at.age(self._now())
                if age < self._seconds:
                    return cached.profile if age < REPEAT_SECONDS else True
            asked_at, profile = Timestamp.at(self._now()), ask()
            if profile is None:
                entry.answer = None
                return False
            answer = Answer(asked_at, profile)
            self.store(answer)
            return profile if answer.matches(external_id, fingerprint) else False
