"""A small Flask page under gunicorn, with one sync worker, loaded by wrk over loopback."""

import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import median, quantiles

from tests.benchmarks.harness import report, rivals, sites
from tests.benchmarks.harness.client import sign_in
from tests.support.servers.process import LOOPBACK, Server, free_port

ROOT = Path(__file__).parents[2]
# wrk itself counts no body, and takes a redirect for a success.
TALLY = """
local threads = {}
right = 0
function setup(thread) table.insert(threads, thread) end
function init(arguments) name = arguments[1] end
function response(status, headers, body)
  if status == 200 and body == name then right = right + 1 end
end
function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  print(threads[1]:get("right"), summary.requests + failed, summary.duration)
end
"""


def unwrapped_app():
    return rivals.flask_app(lambda: rivals.NAME)


def authmw_app(url):
    from flask import request

    app = rivals.flask_app(lambda: request.environ["authmw.user"].username)
    app.wsgi_app = sites.middleware(url, app.wsgi_app, require_login="/")
    return app


def floor_app(file):
    from flask import request

    app = rivals.flask_app(lambda: request.environ["REMOTE_USER"])
    app.wsgi_app = rivals.floor_layer(file, app.wsgi_app)
    return app


def gunicorn(factory, *arguments):
    port = free_port()
    app = f"{factory.__module__}:{factory.__name__}({', '.join(map(repr, arguments))})"
    command = [sys.executable, "-m", "gunicorn", "--preload", "--no-control-socket"]
    return Server([*command, f"--bind={LOOPBACK}:{port}", app], port=port, cwd=ROOT)


def load(server, cookie, script, seconds):
    """Return the number of signed-in 200s, the number of requests, and the seconds."""
    command = ["wrk", "--threads=1", "--connections=8", f"--duration={seconds}s", "--timeout=10s"]
    command += [f"--script={script}", f"--header=Cookie: theme=dark; {cookie}"]
    printed = subprocess.check_output(
        [*command, server.url, "--", rivals.NAME], text=True, timeout=seconds + 60
    )
    right, requests, microseconds = map(int, printed.splitlines()[-1].split())
    report.check("some requests were made", requests > 0, True)
    return right, requests, microseconds / 1e6


def throughput(server, cookie, script, seconds):
    right, requests, seconds = load(server, cookie, script, seconds)
    report.check("answers that were the signed-in 200", right, requests)
    return requests / seconds


def run(folder, options):
    report.need("flask_login", "gunicorn")
    if not shutil.which("wrk"):
        report.missing("wrk")
    users, rounds, seconds = (100, 2, 1) if options.quick else (10_000, 41, 1)
    url, file, script = f"sqlite:///{folder}/authmw.db", f"{folder}/rivals.db", folder / "tally.lua"
    script.write_text(TALLY)
    sites.fill(url, users, users)
    rivals.fill(file, users)
    with ExitStack() as stack:
        other = stack.enter_context(sites.site(url))
        cookie = sign_in(other, rivals.NAME)
        visits = {
            "unwrapped": (stack.enter_context(gunicorn(unwrapped_app)), cookie),
            "authmw": (stack.enter_context(gunicorn(authmw_app, url)), cookie),
            "floor": (stack.enter_context(gunicorn(floor_app, file)), rivals.floor_cookie()),
            "Flask-Login": (
                stack.enter_context(gunicorn(rivals.flask_login_app, file)),
                rivals.flask_login_cookie(rivals.flask_login_app(file)),
            ),
        }
        rates = {name: [] for name in visits}
        for _ in range(rounds):
            for name, visit in visits.items():
                rates[name].append(throughput(*visit, script, seconds))
        other.users.end_sessions(rivals.NAME)
        report.check("pages served after revocation", load(*visits["authmw"], script, 1)[0], 0)

    report.heading(f"Requests a second; SQLite, {users:,} users; {rounds} rounds of {seconds} s")
    report.figure("unwrapped", f"{median(rates['unwrapped']):,.0f}")
    compare(rates, "floor", "unwrapped")
    compare(rates, "Flask-Login", "unwrapped")
    compare(rates, "authmw", "unwrapped")
    compare(rates, "authmw", "Flask-Login", least=1)


def compare(rates, name, base, least=None):
    """Ratios are taken within each round, since the machine's speed drifts."""
    ratios = [one / other for one, other in zip(rates[name], rates[base], strict=True)]
    low, middle, high = quantiles(ratios)
    report.figure(
        f"{name} (quartiles {low:.2f} to {high:.2f})",
        f"{median(rates[name]):,.0f}",
        f"{middle:6.2f} × {base}",
        f"over {least}" if least else "",
        least and middle > least,
    )
