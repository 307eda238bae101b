"""Finding the sign-in methods that are down, without holding up a scrape for long."""

import time
from collections.abc import Mapping

from authmw.core.methods.chain import Methods
from authmw.core.methods.method import Method
from authmw.core.methods.probe import Probe
from authmw.features.metrics.totals import FAILURE, SUCCESS, UNAVAILABLE, Key
from authmw.store.counters import Count

WAIT_SECONDS = 5.0  # half of Prometheus's usual time limit
OUTAGE_SECONDS = 300.0  # how long a sign-in that met an outage counts, if no other follows


class MethodStatus:
    def __init__(self) -> None:
        # By method: its latest probe, and its number of outages when that began.
        self._probes: dict[str, tuple[Probe, int]] = {}

    def down(self, methods: Methods, totals: Mapping[Key, Count]) -> dict[str, bool]:
        """A probe counts as failed until it has passed."""
        probes = {}
        for name, method in methods.items():
            outages = totals.get(Key(UNAVAILABLE, name), Count()).total
            last, before = self._probes.get(name, (None, 0))
            if last and last.stands_for(method) and (last.is_running or outages == before):
                probes[name] = last, before
            else:
                probes[name] = Probe(method), outages
        self._probes = probes
        for probe, _ in probes.values():
            probe.wait(WAIT_SECONDS)
        return {
            name: probes[name][0].problem != "" or _met_an_outage(method, totals)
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
