"""Whether each page of the control panel stays under half a second with 100,000 users.

Each user has a session and three groups. A fifth have a second factor and ten recovery codes.
"""

import re
from functools import partial
from html import unescape

import sqlalchemy as sa

from authmw.store import schema
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import PASSWORD, send, sign_in
from tests.benchmarks.harness.timing import Job, race
from tests.benchmarks.lists import GROUPS, new_databases

TARGET_SECONDS = 0.5
SEARCHES = ("q=user", "q=nobody", "q=test+example+user+7", "status=active", "status=invited")
FILTERS = ("last_sign_in=never", "factors=none", "factors=totp", "method=db", "group=staff")
TOGETHER = ("admin=1&factors=none&status=active", "q=user&group=staff&factors=none&status=active")
ORDERS = ("name", "-name", "status", "-last_sign_in", "factors", "-factors", "method")
PAGES = ("", "/users/1000", "/groups", "/groups/view?group=staff", "/sessions", "/audit")
_NEXT = ", second page"


def fill(url, users):
    sites.fill(url, users, users, GROUPS)
    table, factors = schema.users, schema.factors
    user_id = table.c.user_id
    with sites.connected(url) as connection:
        times = sa.case((user_id % 10 == 0, 0), else_=1_700_000_000 + user_id % 977 * 60)
        connection.execute(table.update().values(last_sign_in_at=times, active=user_id % 50 != 7))
        for number, kind in enumerate(["totp"] + ["recovery_code"] * 10):
            lookup = sa.cast(user_id * 100 + number, sa.String(20))
            fixed = {"kind": kind, "name": "", "counter": 0, "created_at": 0, "last_used_at": 0}
            rows = sa.select(user_id, lookup, sa.false(), *map(sa.literal, fixed.values()))
            columns = ["user_id", "lookup", "alone", *fixed]
            connection.execute(factors.insert().from_select(columns, rows.where(user_id % 5 == 0)))
        connection.commit()
        if connection.dialect.name == "postgresql":
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.exec_driver_sql("VACUUM ANALYZE")


def measure(url, users, rounds):
    """Return the seconds of each page, and of the page that its "Next" link leads to."""
    fill(url, users)
    with sites.site(url, features="totp", admin_group="wardens") as auth:
        auth.users.add("root", PASSWORD, admin=True)
        cookie = sign_in(auth, "root")

        def get(url):
            path, _, query = url.partition("?")
            status, _, text = send(auth, cookie, PATH_INFO=path, QUERY_STRING=query)
            report.check(url, status, 200)
            return text

        report.check("all users counted", f"{users + 2:,} users" in get("/auth/admin/users"), True)
        queries = (*SEARCHES, *FILTERS, *TOGETHER, "")
        lists = [f"/users?{query}&sort={order}" for query in queries for order in ORDERS]
        jobs = {}
        for page in (*PAGES, *lists):
            jobs[page] = Job(partial(get, f"/auth/admin{page}"))
            if link := re.search(r'href="([^"]+)" rel="next"', get(f"/auth/admin{page}")):
                jobs[page + _NEXT] = Job(partial(get, unescape(link[1])))
        return race(jobs, rounds, calls=1)


def run(folder, options):
    sizes, rounds = ((100, 300), 1) if options.quick else ((1000, 100_000), 3)
    for kind in ("sqlite", "postgresql", "mariadb"):
        with report.skipping(), new_databases(kind, folder) as new_database:
            small, large = (measure(new_database(), users, rounds) for users in sizes)
            report.heading(f"{kind}: {sizes[1]:,} users, against {sizes[0]:,}")
            slowest = max(large, key=large.get)
            named = {f"/admin{page.partition('?')[0]}": page for page in PAGES}
            named |= {"/admin/users": "/users?&sort=name", f"slowest of {len(large)}": slowest}
            for label, page in named.items():
                growth = large[page] / small.get(page, small[page.removesuffix(_NEXT)])
                met = large[page] < TARGET_SECONDS
                time = report.duration(large[page])
                report.figure(label, time, f"{growth:5.1f} × the smaller", "under 500 ms", met)
            print(f"    The slowest is /admin{slowest}")
