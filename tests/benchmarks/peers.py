"""What each sign-in layer adds to one request, on SQLite.

A figure is the processor time of a request, less that of the same application without the layer.
"""

import time
from contextlib import contextmanager

from tests.benchmarks.harness import chart, report, rivals, sites
from tests.benchmarks.harness.client import PASSWORD, sign_in, viewing
from tests.benchmarks.harness.timing import race

BASE = "repoze.who"
TARGETS = {"authmw": 0.4, "authmw, guest": 0.1}


@contextmanager
def authmw_jobs(folder, users):
    url = f"sqlite:///{folder}/authmw.db"
    sites.fill(url, users, users)
    with sites.site(url) as auth, sites.site(url, require_login="/") as guarded:
        auth.users.add("mira", PASSWORD, groups=["editors", "members", "staff"])
        cookie, members_cookie = sign_in(auth, rivals.NAME), sign_in(guarded, "mira")
        yield {
            "authmw": viewing(auth, cookie, rivals.NAME),
            "authmw, require_login and 3 groups": viewing(guarded, members_cookie, "mira"),
            "authmw, guest": viewing(auth, "", ""),
        }
        sites.check_revocation(auth, url, cookie, rivals.NAME)


def run(folder, options):
    report.need("repoze.who", "flask_login", "django")
    users, rounds, requests = (100, 3, 50) if options.quick else (10_000, 21, 1000)
    rivals.fill(file := folder / "rivals.db", users)
    with authmw_jobs(folder, users) as ours:
        jobs = {
            "floor: an HMAC and a join": rivals.floor(file),
            **ours,
            BASE: rivals.repoze_who(file),
            "WebOb, itsdangerous, SQLAlchemy": rivals.plain_stack(file),
            "Flask-Login": rivals.flask_login(file),
            "Django": rivals.django(folder / "django.db", users),
        }
        costs = race(jobs, rounds, requests, time.process_time)
    report.heading(f"Processor time added; {users:,} users; {rounds} rounds of {requests:,}")
    for name, seconds in costs.items():
        report.ratio(name, seconds, costs[BASE], BASE, TARGETS.get(name))
    report.ratio("authmw", costs["authmw"], costs["floor: an HMAC and a join"], "the floor")
    if options.chart:
        options.chart.write_text(chart.draw(costs, BASE, ours, users), encoding="utf-8")
