"""Asking about each signed-in person now and then, and what stands in between."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

from authmw.base.errors import Unavailable
from authmw.base.model import Profile
from authmw.plugins.ldap.servers import REST_SECONDS
from authmw.plugins.ldap.settings import LdapSettings

log = logging.getLogger("authmw")

MAX_PEOPLE = 10_000
# How long a request waits for another thread's question, if it has an answer to fall back on.
PATIENCE_SECONDS = 1.0
# A profile is repeated only until it has surely been stored. After that the database may have a
# newer one from another process, which ours must not overwrite.
REPEAT_SECONDS = 5


@dataclass(frozen=True)
class Answer:
    asked_at: float
    verdict: Profile | bool  # True stands for a sign-in in another process
    # If the clock was fast, `asked_at` comes round again. This clock is never set.
    noted_at: float = field(default_factory=lambda: monotonic())


@dataclass
class _Person:
    answer: Answer | None = None
    failure: tuple[float, str] | None = None  # when, and why
    asking: threading.Event | None = None  # set when the question in hand is over
    asking_since: float = 0.0


class Rechecks:
    def __init__(self, settings: LdapSettings, now: Callable[[], float]) -> None:
        self._recheck = settings.recheck.total_seconds()
        self._grace = max(self._recheck, settings.outage_grace.total_seconds())
        self._timeout = settings.timeout.total_seconds()
        self._now = now
        self._lock = threading.Lock()  # never held while the directory is asked
        self._people: OrderedDict[str, _Person] = OrderedDict()

    def note(self, external_id: str, answer: Answer) -> None:
        with self._lock:
            self._keep(self._person(external_id), answer)

    def verdict(
        self, external_id: str, signed_in_at: float, ask: Callable[[], Profile | None]
    ) -> Profile | bool:
        """Raises Unavailable if the directory gives no answer and no earlier one stands."""
        with self._lock:
            person = self._person(external_id)
            # A sign-in was a yes too, and is all that a new process has to go by.
            if (person.answer.asked_at if person.answer else 0) < signed_in_at <= self._now():
                person.answer = Answer(signed_in_at, True)
            before, asking = person.answer, person.asking
            # But it spares no question, since its time may come from a clock that was fast.
            if before and before.verdict is not True and self._is_newer(before, self._recheck):
                return self._repeated(before)
            failure = person.failure
            leads = not asking and not (failure and self._is_within(failure[0], REST_SECONDS))
            if leads:
                person.asking, person.asking_since = threading.Event(), self._now()
        if leads:
            self._ask(person, ask)
        elif asking:
            asking.wait(self._patience(person))
        return self._outcome(person, before)

    def _ask(self, person: _Person, ask: Callable[[], Profile | None]) -> None:
        try:
            answer = Answer(person.asking_since, ask() or False)
            with self._lock:
                self._keep(person, answer)
                person.failure = None
        except Unavailable as error:
            person.failure = (self._now(), str(error))
            if self._stands(person.answer):
                log.warning("A session goes by the directory's last answer. %s", error)
        finally:
            with self._lock:
                asking, person.asking = person.asking, None
            if asking:
                asking.set()

    def _outcome(self, person: _Person, before: Answer | None) -> Profile | bool:
        answer, failure = person.answer, person.failure
        if answer and answer is not before and answer.verdict is not True:
            return answer.verdict  # the directory's word, since this request began
        if answer and self._stands(answer):
            return bool(answer.verdict)
        raise Unavailable(failure[1] if failure else "The directory has not answered yet.")

    def _patience(self, person: _Person) -> float:
        longest = PATIENCE_SECONDS if self._stands(person.answer) else self._timeout
        return min(longest, max(0.0, person.asking_since + longest - self._now()))

    def _repeated(self, answer: Answer) -> Profile | bool:
        is_new = self._is_newer(answer, REPEAT_SECONDS)
        return answer.verdict if is_new else bool(answer.verdict)

    def _stands(self, answer: Answer | None) -> bool:
        return answer is not None and self._is_newer(answer, self._grace)

    def _is_newer(self, answer: Answer, seconds: float) -> bool:
        return self._is_within(answer.asked_at, seconds) and monotonic() - answer.noted_at < seconds

    def _is_within(self, moment: float, seconds: float) -> bool:
        return 0 <= self._now() - moment < seconds  # a clock that is set back prolongs nothing

    def _keep(self, person: _Person, answer: Answer) -> None:
        overtaken = person.answer and answer.asked_at < person.answer.asked_at <= self._now()
        if not overtaken:
            person.answer = answer

    def _person(self, external_id: str) -> _Person:
        person = self._people.setdefault(external_id, _Person())
        self._people.move_to_end(external_id)
        if len(self._people) > MAX_PEOPLE:
            self._people.popitem(last=False)
        return person
