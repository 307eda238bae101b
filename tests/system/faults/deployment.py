"""A site as it is deployed: gunicorn's workers, and the database that they share."""

import os
import signal
import sys
import tempfile
import uuid
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from authmw import AuthMiddleware
from authmw.store.engine.urls import parse_url
from tests.support.fakes import together
from tests.support.servers.process import LOOPBACK, Server, eventually, free_port
from tests.support.site import PASSWORD

ROOT = Path(__file__).parents[3]
SECRET = "a secret that is for these tests alone"

# A worker waits about 4 seconds for a database server. These leave room for a busy machine.
ONE_WAIT_SECONDS = 7.5
MANY_WAITS_SECONDS = 12


class Store:
    """A site's database, as its administrator reaches it. No connection is kept open."""

    def __init__(self, url, server=None):
        self.url = url
        self.server = server
        self.settings = {"database_url": url} | ({"secret": SECRET} if server else {})
        self.engine = sa.create_engine(parse_url(url, "url"), poolclass=sa.NullPool)

    def through(self, port):
        return str(sa.make_url(self.url).set(port=port))

    @contextmanager
    def users(self):
        with closing(AuthMiddleware(None, self.settings)) as auth:
            yield auth.users

    def add_people(self, count):
        """Return the names of new accounts."""
        with self.users() as users:
            return [users.add(new_name(), PASSWORD).username for _ in range(count)]

    def run(self, statement):
        with self.engine.begin() as connection:
            result = connection.exec_driver_sql(statement)
            return result.all() if result.returns_rows else None

    def count(self, table):
        return self.run(f"SELECT count(*) FROM authmw_{table}")[0][0]

    @contextmanager
    def new_connections_get(self, *, postgresql, mysql):
        """Give the server a setting, as `name = value`. A connection keeps what it began with."""
        if self.engine.name == "postgresql":
            alter = f"ALTER DATABASE {self.engine.url.database}"
            change, restore = f"{alter} SET {postgresql}", f"{alter} RESET ALL"
        else:
            change, restore = f"SET GLOBAL {mysql}", f"SET GLOBAL {mysql.split()[0]} = DEFAULT"
        self.server.run(change)
        try:
            yield
        finally:
            self.server.run(restore)

    def make_last_seen_due(self):
        """Have each session's next request write to the database."""
        self.run("UPDATE authmw_sessions SET last_seen_at = last_seen_at - 61")


class Worker(NamedTuple):
    pid: int
    port: int


class Gunicorn(Server):
    """Its own port leads to any worker. Other keywords are those of `app.build`."""

    def __init__(self, settings, *, preload, workers=3, threads=1, gevent=False, **build_options):
        self._home = tempfile.TemporaryDirectory(prefix="authmw-gunicorn-")
        self.folder = Path(self._home.name)
        self._size = workers
        port = free_port()
        arguments = [repr(settings), *(f"{key}={one!r}" for key, one in build_options.items())]
        command = [sys.executable, "-m", "gunicorn", "--no-control-socket"]
        command += [
            "--config=python:tests.system.faults.gunicorn_hooks",
            f"--bind={LOOPBACK}:{port}",
        ]
        command += [f"--workers={workers}", f"--threads={threads}", *["--preload"] * preload]
        command += ["--worker-class=gevent"] * gevent
        command.append(f"tests.system.faults.app:build({', '.join(arguments)})")
        env = {name: one for name, one in os.environ.items() if not name.startswith("AUTHMW_")}
        options = {"cwd": self.folder, "env": env | {"PYTHONPATH": str(ROOT)}}
        super().__init__(command, port=port, ready=self._is_complete, **options)

    def __exit__(self, *error):
        with self._home:
            super().__exit__(*error)

    @property
    def workers(self):
        """Those that have built the site, and have not ended."""
        names = sorted(file.name for file in self.folder.glob("worker-*"))
        return [Worker(*map(int, name.split("-")[1:])) for name in names]

    def wait_for_successors(self, ended):
        eventually(lambda: not {*ended} & {*self.workers} and self._is_complete())

    def renew_workers(self):
        """Replace the workers with ones that have served nothing."""
        old = self.workers
        for worker in old:
            os.kill(worker.pid, signal.SIGTERM)
        self.wait_for_successors(old)

    def _is_complete(self):
        return len(self.workers) == self._size


def new_name():
    return f"person-{uuid.uuid4().hex[:12]}"


def at_once(function, items):
    """Return `function(item)` for each, every one in a thread of its own."""
    return together([partial(function, item) for item in items])
