"""What HTTP Basic costs beside a cookie, and how the number of access rules matters."""

import time
from base64 import b64encode
from contextlib import contextmanager
from functools import partial
from statistics import median

from authmw.app.configuration import Configuration
from authmw.core.access.configured import site_rules
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import PASSWORD, page, send, sign_in
from tests.benchmarks.harness.timing import Job, elapsed, race


def job(app, name, **environ):
    def view(app, expected):
        report.check("the page", send(app, **environ)[::2], (200, expected))

    return Job(partial(view, app, name), partial(view, page, ""))


@contextmanager
def credential_jobs(folder, users):
    sites.fill(url := f"sqlite:///{folder}/basic.db", users, users)
    with (
        sites.site(url, require_login="/") as plain,
        sites.site(url, require_login="/", features="basic") as auth,
    ):
        auth.users.add("mira", PASSWORD, groups=["editors", "members", "staff"])
        header = "Basic " + b64encode(f"mira:{PASSWORD}".encode()).decode()
        yield {
            "a cookie": job(plain, "mira", cookie=sign_in(plain, "mira")),
            "HTTP Basic, repeated": job(auth, "mira", HTTP_AUTHORIZATION=header),
        }


def many_rules(count):
    """A fifth each of plain paths, exemptions, writes, groups and hosts."""
    numbers = range(count // 5)
    return {
        "require_login": [f"/p{n}" for n in numbers] + [f"write:/w{n}/a" for n in numbers],
        "public": [f"read:/p{n}/open" for n in numbers],
        **{f"require_group.g{n}": [f"/p{n}/staff", f"h{n}.example.org/staff"] for n in numbers},
    }


def load(settings):
    config = Configuration(settings, {})
    report.check("the settings", [*config.problems, *config.warnings()], [])
    site_rules(config.settings)


def run(folder, options):
    users, rounds, requests = (100, 3, 50) if options.quick else (10_000, 21, 1000)
    with credential_jobs(folder, users) as jobs:
        costs = race(jobs, rounds, requests, time.process_time)
    report.heading("Processor time added, with require_login and a user in 3 groups")
    for name, seconds in costs.items():
        report.ratio(name, seconds, costs["a cookie"], "a cookie", 2 if "Basic" in name else None)

    counts = (10, 100, 1000) if options.quick else (10, 1000, 10_000)
    loading = [median(elapsed(load, many_rules(count)) for _ in range(5)) for count in counts[1:]]
    report.heading("Reading the settings and building the rules")
    for count, seconds in zip(counts[1:], loading, strict=True):
        report.ratio(f"{count:,} rules", seconds, loading[0], f"{counts[1]:,} rules")

    url, cookie = f"sqlite:///{folder}/basic.db", sites.cookie_of(1)
    request = {"cookie": cookie, "PATH_INFO": "/p1/open/a", "HTTP_HOST": "h1.example.org"}
    few, many = (sites.site(url, **many_rules(count)) for count in counts[::2])
    with few as few, many as many:
        jobs = {"few": job(few, "user1", **request), "many": job(many, "user1", **request)}
        costs = race(jobs, rounds, requests, time.process_time)
    report.heading("Processor time added to a request, with rules by verb and host")
    for count, seconds in zip(counts[::2], costs.values(), strict=True):
        report.ratio(f"{count:,} rules", seconds, costs["few"], f"{counts[0]} rules")
