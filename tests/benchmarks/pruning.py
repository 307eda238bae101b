"""Sign-ins, which prune, and another process's page views, with and without a backlog.

Both cases use one database and a clock two days ahead, by which all its sessions have expired. The
instance without a backlog is given nothing to prune. With a slower clock of its own, it would take
the other's rows for those of a clock that ran fast, and move them back.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import cycle
from statistics import median

from authmw.store import schema
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import sign_in, view
from tests.benchmarks.harness.timing import elapsed

TWO_DAYS = 2 * 86400
STALL_SECONDS = 0.1  # about the shortest delay that a person notices
VIEWER = "original"


@cache
def _viewer(url, now):
    clock = sites.StillClock(now)
    auth = sites.middleware(url, method=[sites.Hashless()], clock=clock)
    return auth, clock, sign_in(auth, VIEWER)


def _view_for(seconds, url, now):
    auth, clock, cookie = _viewer(url, now)
    times, deadline = [], time.monotonic() + seconds
    while time.monotonic() < deadline:
        clock.now += 1  # so that some views write last-seen, and meet the pruner's lock
        times.append(elapsed(view, auth, cookie, VIEWER))
        time.sleep(0.002)
    return times


def measure(title, url, users, now, quick):
    rounds, seconds = (1, 0.05) if quick else (7, 0.7)
    later = now + TWO_DAYS
    expired = (schema.sessions.c.expires_at <= later, schema.sessions.c.method == "db")
    names = map(sites.name_of, cycle(range(users)))
    sign_ins, views = ([], []), ([], [])  # without a backlog, and with one
    with (
        sites.site(url, method=[sites.Hashless()], clock=sites.StillClock(later)) as tidy,
        sites.site(url, method=[sites.Hashless()], clock=sites.StillClock(later)) as behind,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as viewer,
    ):
        tidy._services.password_login._cleanup.steps.clear()
        viewer.submit(_view_for, seconds, url, later).result()
        for auth in (tidy, behind):
            sign_in(auth, next(names))
        backlog = sites.count_sessions(url, *expired)
        for _ in range(rounds):
            for case, auth in enumerate((tidy, behind)):
                viewed = viewer.submit(_view_for, seconds, url, later)
                while not viewed.done():
                    sign_ins[case].append(elapsed(sign_in, auth, next(names)))
                views[case].extend(viewed.result())
    left = sites.count_sessions(url, *expired)
    report.check("pruning went on throughout", 0 < left < backlog, True)

    report.heading(f"{title}: with {backlog:,} expired sessions to prune; no password hashing")
    report.figure("sessions pruned by each sign-in", f"{(backlog - left) / len(sign_ins[1]):.0f}")
    _report("a sign-in", *sign_ins)
    _report("a page view meanwhile", *views)


def _report(label, without, with_backlog):
    report.ratio(f"{label}, median", median(with_backlog), median(without), "no backlog")
    worst, usual_worst = max(with_backlog), max(without)
    report.figure(
        f"{label}, worst of {len(with_backlog):,}",
        report.duration(worst),
        f"{worst / usual_worst:6.2f} × no backlog",
        f"under {STALL_SECONDS * 1000:.0f} ms more",
        worst - usual_worst < STALL_SECONDS,
    )
