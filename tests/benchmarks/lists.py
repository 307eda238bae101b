"""The time and memory of each list command, when the site is ten times as large."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager

import sqlalchemy as sa

from authmw.store import schema
from tests.benchmarks.harness import report, sites
from tests.support.servers import databases

GROUPS = ("editors", "members", "staff")
# Each command, and how often its output names each user.
COMMANDS = {
    "user list": 1,
    "user list --json": 1,
    "session list": 1,
    "token list": 1,
    "group list": len(GROUPS),
    "group list --json": len(GROUPS),
    "export": 1,
}
# From Linux's /proc, since a child's `ru_maxrss` starts at its parent's.
_WITH_PEAK = """
import atexit, sys
from authmw.cli import main
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
main()
"""


@contextmanager
def new_databases(kind, folder):
    """Yield a function that returns the URL of an empty database."""
    if kind == "sqlite":
        yield lambda: f"sqlite:///{folder}/{len([*folder.iterdir()])}.db"
    else:
        with getattr(databases, kind)(report.missing) as server:
            yield server.new_database


def fill(url, users):
    """Give each user a session, an API token and three groups."""
    sites.fill(url, users, users, GROUPS)
    shared = [one for one in schema.sessions.c if one.name in schema.tokens.c]
    copies = sa.select(*shared, sa.literal("cron"))
    with sites.connected(url) as connection:
        names = [*(one.name for one in shared), "name"]
        connection.execute(schema.tokens.insert().from_select(names, copies))
        connection.commit()


def measure(url, command, users, output):
    """Return the seconds and the peak MiB of a command in its own process."""
    arguments = [sys.executable, "-c", _WITH_PEAK, "--database-url", url, *command.split()]
    started = time.perf_counter()
    with output.open("w") as file:
        done = subprocess.run(arguments, stdout=file, stderr=subprocess.PIPE, text=True, check=True)
    seconds = time.perf_counter() - started
    last = re.compile(rf"{sites.name_of(users - 1)}\b(?!@)")
    with output.open() as file:
        named = sum(bool(last.search(line)) for line in file)
    report.check(f"{command}: the last user", named, COMMANDS[command])
    return seconds, int(re.search(r"VmHWM:\s*(\d+)", done.stderr)[1]) / 1024


def run(folder, options):
    sizes = (100, 1000) if options.quick else (10_000, 100_000)
    for kind in ("sqlite", "postgresql", "mariadb"):
        with report.skipping(), new_databases(kind, folder) as new_database:
            results = []
            for users in sizes:
                fill(url := new_database(), users)
                results.append([measure(url, one, users, folder / "output") for one in COMMANDS])
            report.heading(f"{kind}: {sizes[1]:,} users, against {sizes[0]:,}")
            for command, small, large in zip(COMMANDS, *results, strict=True):
                growth = f"{large[0] / small[0]:4.1f} × time, {large[1] / small[1]:.2f} × memory"
                report.figure(command, f"{large[0]:.1f} s, {large[1]:.0f} MiB", growth)
