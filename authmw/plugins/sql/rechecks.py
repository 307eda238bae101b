"""Reading a signed-in user's row again, once in each `recheck`."""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from authmw.base.model import Profile

MAX_PEOPLE = 10_000
# A profile is repeated only until it has surely been stored. After that the account may have a
# newer one from another process, which ours must not overwrite.
REPEAT_SECONDS = 5

ANY_PASSWORD: object = object()


class Moment(NamedTuple):
    """A time by the site's clock, and by one that nobody sets."""

    wall: float
    steady: float

    @classmethod
    def at(cls, wall: float) -> "Moment":
        return cls(wall, time.monotonic())

    def age(self, wall: float) -> float:
        """A clock that is set back makes nothing young, not even when it gets here again."""
        if wall < self.wall:
            return math.inf
        return max(wall - self.wall, time.monotonic() - self.steady)


class Answer(NamedTuple):
    asked_at: Moment
    profile: Profile

    def vouches_for(self, external_id: str, fingerprint: object) -> bool:
        is_theirs = self.profile.external_id == external_id
        return is_theirs and fingerprint in (
            ANY_PASSWORD,
            self.profile.session_data["fingerprint"],
        )


@dataclass
class _Entry:
    answer: Answer | None = None
    asking: threading.Lock = field(default_factory=threading.Lock)


class Rechecks:
    """A kept answer can only confirm a session. None is ended without a new look at the row."""

    def __init__(self, seconds: float, now: Callable[[], float]) -> None:
        self._seconds = seconds
        self._now = now
        self._lock = threading.Lock()  # never held while the database is asked
        self._entries: OrderedDict[str, _Entry] = OrderedDict()

    def note(self, answer: Answer) -> None:
        entry = self._entry(str(answer.profile.external_id))
        with self._lock:
            if not (entry.answer and answer.asked_at.steady < entry.answer.asked_at.steady):
                entry.answer = answer

    def verdict(
        self,
        external_id: str,
        fingerprint: object,
        ask: Callable[[], Profile | None],
        *,
        anew: bool,
    ) -> Profile | bool:
        entry = self._entry(external_id)
        with entry.asking:  # so that one person's parallel requests share a question
            kept = entry.answer
            if kept and not anew and kept.vouches_for(external_id, fingerprint):
                age = kept.asked_at.age(self._now())
                if age < self._seconds:
                    return kept.profile if age < REPEAT_SECONDS else True
            asked_at, profile = Moment.at(self._now()), ask()
            if profile is None:
                entry.answer = None
                return False
            answer = Answer(asked_at, profile)
            self.note(answer)
            return profile if answer.vouches_for(external_id, fingerprint) else False

    def _entry(self, external_id: str) -> _Entry:
        with self._lock:
            entry = self._entries.setdefault(external_id, _Entry())
            self._entries.move_to_end(external_id)
            if len(self._entries) > MAX_PEOPLE:
                self._entries.popitem(last=False)
            return entry
