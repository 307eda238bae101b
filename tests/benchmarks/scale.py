"""Whether a request costs more on a large database, and what writing and pruning cost.

Each request is for a session drawn at random. PostgreSQL has its default memory, and fsync off.
"""

import random
from itertools import count
from typing import NamedTuple

from tests.benchmarks import pruning
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import page, view
from tests.benchmarks.harness.timing import Job, race
from tests.support.servers import databases


class Size(NamedTuple):
    users: int
    sessions: int

    def __str__(self):
        return f"{self.sessions:,} sessions, {self.users:,} users"


def visiting(auth, size, sessions):
    """Return the job of one request for each of these sessions in turn."""
    visits = iter([(sites.cookie_of(n), sites.name_of(n % size.users)) for n in sessions])
    return Job(lambda: view(auth, *next(visits)), lambda: view(page, "", ""))


def compare_sizes(urls, clock, quick):
    rounds, requests = (3, 50) if quick else (15, 1000)
    small, great = urls
    with (
        sites.site(urls[small], clock=clock) as on_small,
        sites.site(urls[great], clock=clock) as on_great,
    ):
        jobs = {}
        for size, auth in ((small, on_small), (great, on_great)):
            drawn = random.Random(0).choices(range(size.sessions), k=(rounds + 1) * requests)
            jobs[size] = visiting(auth, size, drawn)
        costs = race(jobs, rounds, requests)
        sites.check_revocation(on_great, urls[great], sites.cookie_of(0), sites.name_of(0))
    report.figure(str(small), report.duration(costs[small]))
    report.ratio(str(great), costs[great], costs[small], "the smaller", at_most=1.5)


def compare_writing(url, size, quick):
    rounds, requests = (3, 10) if quick else (9, 100)
    clock = sites.StillClock()
    clock.now += sites.LAST_SEEN_DUE
    sessions = range((rounds + 1) * requests)
    with sites.site(url, clock=clock) as auth:
        # In each round the second job meets the sessions that the first has just written.
        jobs = {name: visiting(auth, size, sessions) for name in ("writes", "reads")}
        costs = race(jobs, rounds, requests)
    sites.check_last_seen(url, clock, len(sessions))
    report.ratio(
        "a request that writes last-seen", costs["writes"], costs["reads"], "one that reads"
    )


def measure(title, new_url, quick):
    small = Size(100, 100) if quick else Size(10_000, 10_000)
    great = Size(2000, 20_000) if quick else Size(100_000, 1_000_000)
    urls, clock = {small: new_url(), great: new_url()}, sites.StillClock()
    for size, url in urls.items():
        sites.fill(url, *size, groups=["members"], clock=clock)
    report.heading(f"{title}: elapsed time added to a request")
    compare_sizes(urls, clock, quick)
    if title == "SQLite":
        compare_writing(urls[small], small, quick)
    pruning.measure(title, urls[great], great.users, clock.now, quick)


def run(folder, options):
    files = (f"sqlite:///{folder}/{n}.db" for n in count())
    measure("SQLite", files.__next__, options.quick)
    report.need("psycopg")
    with databases.postgresql(report.missing) as server:
        measure("PostgreSQL, fsync off", server.new_database, options.quick)
