"""A signed-in request with the `sql` method and `recheck = 0`, with and without its pool.

The site's own database is SQLite throughout. Only the application's database differs.
"""

from contextlib import ExitStack
from unittest.mock import patch

import sqlalchemy as sa

from authmw.store.foreign.pool import POOLED_DRIVERS
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import PASSWORD, sign_in, view, viewing
from tests.benchmarks.harness.timing import race
from tests.store.foreign.sources import Source, add_people, cheap_hash
from tests.support.servers import databases
from tests.support.servers.relay import Relay

NAME = "mira"
WATCHED_REQUESTS = 50
CLOCK = sites.StillClock()
CACHED, EVERY_TIME, UNPOOLED = "the default recheck", "recheck = 0", "recheck = 0, without a pool"


def filled(url):
    source = Source(url)
    settings = add_people(source)
    source.run("UPDATE people SET pw = :hash", hash=cheap_hash(PASSWORD))
    return source, settings


def site(file, settings, **changes):
    return sites.site(f"sqlite:///{file}", clock=CLOCK, method="sql", sql=settings | changes)


def compare(file, source, settings, quick):
    with ExitStack() as stack:
        apps = {
            CACHED: stack.enter_context(site(file, settings)),
            EVERY_TIME: stack.enter_context(site(file, settings, recheck=0)),
        }
        if not source.url.startswith("sqlite"):
            with patch.dict(POOLED_DRIVERS, clear=True):
                apps[UNPOOLED] = stack.enter_context(site(file, settings, recheck=0))
        cookie = sign_in(apps[CACHED], NAME)
        jobs = {name: viewing(app, cookie, NAME) for name, app in apps.items()}
        costs = race(jobs, *((3, 5) if quick else (11, 50)))
        source.run("UPDATE people SET active = 0")
        view(apps[EVERY_TIME], cookie, "")
    for name, seconds in costs.items():
        report.ratio(name, seconds, costs[CACHED], CACHED)
    if UNPOOLED in costs:
        report.ratio(EVERY_TIME, costs[EVERY_TIME], costs[UNPOOLED], "without a pool")


def watch(file, settings):
    url = sa.make_url(settings["url"])
    with (
        Relay(url.port) as relay,
        site(file, settings, url=str(url.set(port=relay.port)), recheck=0) as auth,
    ):
        cookie, before = sign_in(auth, NAME), relay.round_trips
        for _ in range(WATCHED_REQUESTS):
            view(auth, cookie, NAME)
    count = len(relay.links)
    report.figure(f"connections for {WATCHED_REQUESTS} requests", count, "", "1", count == 1)
    report.figure("round trips a request", f"{(relay.round_trips - before) / WATCHED_REQUESTS:g}")


def on_server(folder, name, driver, start, quick):
    report.need(driver)
    with start(report.missing) as server:
        source, settings = filled(server.new_database())
        report.heading(f"{name} over loopback: elapsed time")
        watch(folder / f"{name}.db", settings)
        compare(folder / f"{name}.db", source, settings, quick)


def run(folder, options):
    report.heading("SQLite, whose file is opened each time: elapsed time")
    compare(folder / "auth.db", *filled(f"sqlite:///{folder}/app.db"), options.quick)
    with report.skipping():
        on_server(folder, "PostgreSQL", "psycopg", databases.postgresql, options.quick)
    with report.skipping():
        on_server(folder, "MariaDB", "pymysql", databases.mariadb, options.quick)
