"""What a new process takes to start on a current schema and serve a signed-in request."""

import json
import subprocess
import sys
from statistics import median

from tests.benchmarks.harness import report, sites

UNWANTED = ("alembic", "joserfc", "ldap3", "psycopg", "pymysql", "requests")

# Programs of their own, because this package imports much of what is being looked for.
TIMED = """
import sys, time
started, answer = time.perf_counter(), None
{}
seconds, modules = time.perf_counter() - started, list(sys.modules)
import json
print(json.dumps([seconds, modules, answer]))
"""
START = """
from authmw import AuthMiddleware
url, secret, cookie = sys.argv[1:]
auth = AuthMiddleware(lambda environ, _: environ["REMOTE_USER"], database_url=url, secret=secret)
request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/", "wsgi.url_scheme": "http"}
answer = auth({**request, "HTTP_COOKIE": cookie}, None)
"""
PROGRAMS = {
    "importing SQLAlchemy": ("import sqlalchemy", None),
    "importing authmw": ("from authmw import AuthMiddleware", None),
    "and starting, and one request": (START, sites.name_of(0)),
}


def start(code, expected, url):
    command = [sys.executable, "-c", TIMED.format(code), url, sites.SECRET, sites.cookie_of(0)]
    seconds, modules, answer = json.loads(subprocess.check_output(command, timeout=60))
    report.check("the answer", answer, expected)
    return seconds, modules


def run(folder, options):
    url, rounds = f"sqlite:///{folder}/authmw.db", 1 if options.quick else 9
    sites.fill(url, 1, 1)
    times, modules = {name: [] for name in PROGRAMS}, {}
    for _ in range(rounds):
        for name, program in PROGRAMS.items():
            seconds, modules[name] = start(*program, url)
            times[name].append(seconds)

    report.heading(f"Elapsed time, on SQLite; {rounds} rounds")
    for name in PROGRAMS:
        report.ratio(name, median(times[name]), median(times["importing SQLAlchemy"]), "SQLAlchemy")
    *_, loaded = modules.values()
    found = [name for name in UNWANTED if name in loaded]
    report.heading(f"Modules; unwanted are {', '.join(UNWANTED)}")
    report.figure("imported", f"{len(loaded):,}")
    report.figure("unwanted", ", ".join(found) or "none", "", "none", not found)
