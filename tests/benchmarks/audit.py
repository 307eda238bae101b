"""Whether a filter makes a page or an export of a large audit log slower.

The log is skewed, as a real one is: one script, one proxy and one method have much of it.
"""

import logging
import random
import time
from functools import partial
from itertools import islice, product

from authmw.core.audit.log import Filter
from authmw.core.events import DAY_SECONDS
from authmw.store import events
from authmw.store.event_search import Position
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.timing import Job, race
from tests.support.servers import databases

DAYS, PAGE = 80, 50
# The weight of each value. The first is the common one, and the last the rare one.
MIX = {
    "kind": {"signed_in": 5500, "signed_out": 3000, "access_refused": 1499, "key_reused": 1},
    "user": {"robot": 1500, **{sites.name_of(n): 10 for n in range(850)}, "mira": 1},
    "address": {"192.0.2.1": 4000, **{f"203.0.113.{n}": 30 for n in range(200)}, "192.0.2.2": 1},
    "method": {"db": 8000, "ldap": 1999, "htpasswd": 1},
}
COMMON = {name: next(iter(values)) for name, values in MIX.items()}
RARE = {name: next(reversed(values)) for name, values in MIX.items()}


def fill(database, count, now):
    chance = random.Random(0)
    columns = [chance.choices(list(one), one.values(), k=count) for one in MIX.values()]
    times = (now - DAYS * DAY_SECONDS * n / count for n in range(count, 0, -1))
    rows = (
        (events.Row(0, when, kind, user, method, address, "", "", 1), None, user, "")
        for when, kind, user, address, method in zip(times, *columns, strict=True)
    )
    while batch := list(islice(rows, 5000)):
        database.write(events.insert, batch)
    return dict(zip(MIX, columns, strict=True))


def count_matches(columns, filters):
    wanted = tuple(filters.values())
    return sum(row == wanted for row in zip(*(columns[name] for name in filters), strict=True))


def compare_pages(audit, now, quick):
    def page(filters, before):
        found = audit.search(Filter(**filters), PAGE, before)
        kinds = {row.kind for row in found if "kind" in filters}
        report.check("other kinds on the page", kinds - {filters.get("kind")}, set())

    combinations = [
        {name: one[name] for name, one in zip(MIX, chosen, strict=True) if one}
        for chosen in product(({}, COMMON, RARE), repeat=len(MIX))
    ]
    late = Position(now - 0.9 * DAYS * DAY_SECONDS, 1)
    for label, before in (("first", None), ("late", late)):
        jobs = {n: Job(partial(page, one, before)) for n, one in enumerate(combinations)}
        costs = race(jobs, rounds=1 if quick else 5, calls=1)
        slowest = f"a {label} page, slowest of {len(jobs)} filters"
        report.ratio(slowest, max(costs.values()), costs[0], "no filter", at_most=20)


def compare_exports(audit, columns):
    def seconds_per_row(filters, expected):
        started = time.perf_counter()
        report.check("rows", sum(1 for _ in audit.stream(Filter(**filters))), expected)
        return (time.perf_counter() - started) / expected

    unfiltered = seconds_per_row({}, len(columns["kind"]))
    for names in (["kind"], ["user", "method"]):
        filters = {name: COMMON[name] for name in names}
        cost = seconds_per_row(filters, count_matches(columns, filters))
        label = f"an exported row, by {' and '.join(names)}"
        report.ratio(label, cost, unfiltered, "no filter", at_most=4)


def measure(title, url, quick):
    count, now = 5000 if quick else 1_000_000, time.time()
    logging.disable(logging.WARNING)  # the warning that there are no users yet
    with sites.site(url) as auth:
        logging.disable(logging.NOTSET)
        services = auth._services
        with services.database.allowing(60):
            columns = fill(services.database, count, now)
        report.heading(f"{title}: {count:,} events")
        compare_pages(services.audit, now, quick)
        compare_exports(services.audit, columns)


def run(folder, options):
    measure("SQLite", f"sqlite:///{folder}/auth.db", options.quick)
    for title, driver, start in (
        ("PostgreSQL", "psycopg", databases.postgresql),
        ("MariaDB", "pymysql", databases.mariadb),
    ):
        with report.skipping():
            report.need(driver)
            with start(report.missing) as server:
                measure(title, server.new_database(), options.quick)
