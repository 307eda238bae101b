"""A site with every feature, whose replies to forms can be held back and whose state restored."""

import sqlite3
import threading
from contextlib import closing, contextmanager
from wsgiref.simple_server import WSGIRequestHandler, make_server

from authmw import AuthMiddleware
from tests.support.servers.process import LOOPBACK, STOP_SECONDS
from tests.support.site import MOUNT, FakeClock
from tests.system.browser.full_site import ThreadingServer
from tests.system.browser.served import greeting, page


class _Quiet(WSGIRequestHandler):
    def log_message(self, *arguments):
        pass


class SlowSite:
    """`posts` lists the paths that forms were sent to. Replies to them wait for `replying`."""

    def __init__(self, folder, port):
        self.origin = f"http://localhost:{port}"
        self.clock, self._messages = FakeClock(), []
        self.posts, self.replying = [], threading.Event()
        self.replying.set()
        self._file = folder / "auth.db"
        self._start()

    def __call__(self, environ, start_response):
        path = environ["PATH_INFO"].removeprefix(MOUNT)
        body = self.auth(environ | {"SCRIPT_NAME": MOUNT, "PATH_INFO": path}, start_response)
        if environ["REQUEST_METHOD"] == "POST":
            self.posts.append(path)
            self.replying.wait(STOP_SECONDS)
        return body

    def save(self):
        copy = sqlite3.connect(":memory:")
        with self._connected() as database:
            database.backup(copy)
        return copy

    def restore(self, copy):
        self.auth.close()
        with self._connected() as database:
            copy.backup(database)
        self._messages.clear()
        self._start()

    def query(self, sql):
        self.auth._services.audit.flush()
        with self._connected() as database:
            return database.execute(sql).fetchall()

    def mail(self):
        """Return the bodies of the messages sent since the state was last restored."""
        self.auth._services.mail.flush()
        return [message.get_content() for message in self._messages]

    def _connected(self):
        return closing(sqlite3.connect(self._file))

    def _start(self):
        self.auth = AuthMiddleware(
            page(greeting),
            database_url=f"sqlite:///{self._file}",
            base_url=self.origin + MOUNT,
            features="totp passkeys reset registration tokens email_login",
            require_login="/private",
            require_mfa="finance",
            mailer=self._messages.append,
            clock=self.clock,
        )


@contextmanager
def slow_site(folder):
    with make_server(LOOPBACK, 0, None, ThreadingServer, _Quiet) as server:
        site = SlowSite(folder, server.server_port)
        server.set_app(site)
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield site
        finally:
            site.replying.set()
            server.shutdown()
            thread.join(STOP_SECONDS)
            site.auth.close()
