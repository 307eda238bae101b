"""What authmw and fastapi-users each add to one request to FastAPI, on SQLite.

Both keep their sessions in the database, and give the user to the view through a dependency. A
figure is the time of a request, less that of the same view without sign-in.
"""

import asyncio
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle

from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.timing import Job, race

BASE = "fastapi-users"
HEADLINE, GUEST = "authmw", "authmw, guest"
TARGETS = {HEADLINE: 0.5}


async def get(app, cookie):
    sent = []
    headers = [(b"host", b"localhost"), (b"cookie", f"theme=dark; {cookie}".encode())]
    scope = {"type": "http", "method": "GET", "scheme": "http", "http_version": "1.1"}
    scope |= {"path": "/", "raw_path": b"/", "root_path": "", "query_string": b""}
    scope |= {"headers": headers, "client": ("127.0.0.1", 50000), "server": ("localhost", 80)}

    async def receive():
        return {"type": "http.request"}

    async def send(message):
        sent.append(message)

    await app(scope, receive, send)
    return sent[0]["status"], sent[1]["body"].decode()


def without_sign_in():
    from fastapi import FastAPI

    app = FastAPI()

    @app.get("/")
    async def page():
        return ""

    return app


def with_authmw(url):
    from fastapi import FastAPI

    from authmw.asgi import AuthMiddleware
    from authmw.fastapi import CurrentUser

    app = FastAPI()
    app.add_middleware(AuthMiddleware, database_url=url, secret=sites.SECRET, require_login="/")

    @app.get("/")
    async def page(user: CurrentUser):
        return user.username

    return app


def in_turn(runner, app, visitors):
    """Each visitor is a cookie, and the text that their page must have."""

    def view_next(app, turns):
        cookie, text = next(turns)
        answer = runner.get_loop().run_until_complete(get(app, cookie))
        report.check("the page", answer, (200, f'"{text}"'))

    bare, named = without_sign_in(), cycle(visitors)
    nameless = cycle([(cookie, "") for cookie, _ in visitors])
    return Job(lambda: view_next(app, named), lambda: view_next(bare, nameless))


@contextmanager
def authmw_jobs(runner, folder, users, in_use):
    from authmw.asgi import AuthMiddleware, find_middleware

    sites.fill(url := f"sqlite:///{folder}/authmw.db", users, users, ["one", "two", "three"])
    visitors = [(sites.cookie_of(n), sites.name_of(n)) for n in range(in_use)]
    app, public = with_authmw(url), without_sign_in()
    public.add_middleware(AuthMiddleware, database_url=url, secret=sites.SECRET)
    with closing(find_middleware(app)), closing(find_middleware(public)):
        yield {HEADLINE: in_turn(runner, app, visitors), GUEST: in_turn(runner, public, [("", "")])}
        find_middleware(public).users.end_sessions(visitors[0][1])
        report.check("an ended session", runner.run(get(app, visitors[0][0]))[0], 302)


def run(folder, options):
    report.need("fastapi_users", "fastapi_users_db_sqlalchemy", "aiosqlite")
    from tests.benchmarks.harness import fastapi_users_site

    users, rounds, requests = (100, 3, 50) if options.quick else (10_000, 11, 1000)
    in_use = users // 10
    with ExitStack() as stack:
        runner = stack.enter_context(asyncio.Runner())
        jobs = stack.enter_context(authmw_jobs(runner, folder, users, in_use))
        rival, visitors, close = runner.run(fastapi_users_site.make(folder / "rival.db", users))
        stack.callback(lambda: runner.run(close()))
        jobs[BASE] = in_turn(runner, rival, visitors[:in_use])
        # The first includes the time in which a request only waits for another thread.
        for title, timer in (("Time", time.perf_counter), ("Processor time", time.process_time)):
            costs = race(jobs, rounds, requests, timer)
            report.heading(f"{title} added; {users:,} users; {rounds} rounds of {requests:,}")
            for name, seconds in costs.items():
                report.ratio(name, seconds, costs[BASE], BASE, TARGETS.get(name))
