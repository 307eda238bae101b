"""What each sign-in layer adds to one request, on SQLite.

A figure is the processor time of a request, less that of the same application without the layer.
Many users take turns, each on a page of their own. Flask-Login and Django serve one user.
"""

import time
from contextlib import ExitStack, contextmanager

from tests.benchmarks.access import many_rules
from tests.benchmarks.harness import chart, report, rivals, sites
from tests.benchmarks.harness.client import in_turn
from tests.benchmarks.harness.timing import race

BASE = "repoze.who"
HEADLINE, GUEST = "authmw", "authmw, guest"
UNSEEN = "authmw, a session's first request"
TARGETS = {HEADLINE: 0.25, GUEST: 0.05}
FLAT = ("authmw, 300 groups", "authmw, 1,000 rules")
AT_MOST_TIMES_HEADLINE = 1.5


def groups(number):
    return [f"department-{n}" for n in range(number)]


class Backwards(sites.StillClock):
    """A clock that creeps backwards, so that no request finds its session in the cache."""

    def time(self):
        self.now -= 1e-6
        return self.now


@contextmanager
def authmw_jobs(folder, users, in_use):
    """`in_use` of the users' sessions take turns."""
    usual, large = f"sqlite:///{folder}/usual.db", f"sqlite:///{folder}/large.db"
    sites.fill(usual, users, users, groups(3))
    sites.fill(large, in_use, in_use, groups(300))
    visitors = [(sites.cookie_of(n), sites.name_of(n)) for n in range(in_use)]
    last_group = {"require_group": {max(groups(300)): "/"}}
    rules = many_rules(1000)  # some by verb and by host, which cost most
    rules["require_login"][0] = "/"
    with ExitStack() as stack:

        def site(url, **settings):
            return stack.enter_context(sites.site(url, **settings))

        yield {
            HEADLINE: in_turn(site(usual, require_login="/"), visitors),
            FLAT[0]: in_turn(site(large, **last_group), visitors),
            FLAT[1]: in_turn(site(usual, **rules), visitors),
            UNSEEN: in_turn(site(usual, require_login="/", clock=Backwards()), visitors),
            GUEST: in_turn(site(usual, require_login="/private"), [("", "")] * in_use),
        }
        sites.check_revocation(site(usual), usual, *visitors[0])


def run(folder, options):
    report.need("repoze.who", "flask_login", "django")
    users, rounds, requests = (100, 3, 50) if options.quick else (10_000, 21, 1000)
    rivals.fill(file := folder / "rivals.db", users)
    with authmw_jobs(folder, users, in_use := users // 10) as ours:
        jobs = {
            "an HMAC and a join, by hand": rivals.floor(file, in_use),
            **ours,
            BASE: rivals.repoze_who(file, in_use),
            "WebOb, itsdangerous, SQLAlchemy": rivals.plain_stack(file, in_use),
            "Flask-Login": rivals.flask_login(file),
            "Django": rivals.django(folder / "django.db", users),
        }
        costs = race(jobs, rounds, requests, time.process_time)
    report.heading(f"Processor time added; {users:,} users; {rounds} rounds of {requests:,}")
    print(f"  authmw has require_login, 3 groups for each user, and {in_use:,} sessions in turn")
    for name, seconds in costs.items():
        report.ratio(name, seconds, costs[BASE], BASE, TARGETS.get(name))
    for name in FLAT:
        report.ratio(name, costs[name], costs[HEADLINE], HEADLINE, AT_MOST_TIMES_HEADLINE)
    if options.chart:
        options.chart.write_text(chart.draw(costs, BASE, ours, users), encoding="utf-8")
