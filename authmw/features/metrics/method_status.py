"""Finding the sign-in methods that are down, without holding up a scrape for long."""

import threading
import time
from collections.abc import Mapping

from authmw.core.methods.chain import Methods
from authmw.core.methods.method import Method
from authmw.features.metrics.totals import FAILURE, SUCCESS, UNAVAILABLE, Key
from authmw.store.counters import Count

RECHECK_SECONDS = 60.0
WAIT_SECONDS = 5.0  # half of Prometheus's usual time limit
OUTAGE_SECONDS = 300.0  # how long a sign-in that met an outage counts, if no other follows


class _Check:
    """One run of a method's `init` hook, in a thread. It counts as failed until it has passed."""

    def __init__(self, method: Method, outages: int) -> None:
        self.method, self.outages = method, outages
        self.started = time.monotonic()
        self.has_passed = False
        self.thread = threading.Thread(target=self._run, name="authmw-check", daemon=True)
        self.thread.start()

    def _run(self) -> None:
        self.has_passed = not self.method.init()

    def stands_for(self, method: Method, outages: int) -> bool:
        is_recent = time.monotonic() - self.started < RECHECK_SECONDS and outages == self.outages
        return method is self.method and (self.thread.is_alive() or (self.has_passed and is_recent))


class MethodStatus:
    def __init__(self) -> None:
        self._checks: dict[str, _Check] = {}

    def down(self, methods: Methods, totals: Mapping[Key, Count]) -> dict[str, bool]:
        checks = {}
        for name, method in methods.items():
            outages = totals.get(Key(UNAVAILABLE, name), Count()).total
            last = self._checks.get(name)
            checks[name] = (
                last if last and last.stands_for(method, outages) else _Check(method, outages)
            )
        self._checks = checks
        for check in checks.values():
            check.thread.join(max(0.0, check.started + WAIT_SECONDS - time.monotonic()))
        return {
            name: not checks[name].has_passed or _met_an_outage(method, totals)
            for name, method in methods.items()
        }


def _met_an_outage(method: Method, totals: Mapping[Key, Count]) -> bool:
    """Tell whether the method's latest sign-in did."""
    if not method.takes_password:  # a stranger can make a provider's callback fail
        return False
    outage, *answers = (
        totals.get(Key(result, method.name), Count()).updated_at
        for result in (UNAVAILABLE, SUCCESS, FAILURE)
    )
    return outage > max(answers) and abs(time.time() - outage) < OUTAGE_SECONDS
