"""Real uvicorn, Hypercorn and gunicorn, and a database whose users a test can change."""

import itertools
import json
import os
import re
import sys
import time
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect
from webtest import TestApp

from authmw import AuthMiddleware
from authmw.testing import login_as
from tests.support.servers.process import LOOPBACK, Server, is_listening
from tests.support.site import PASSWORD, echo

SITES = Path(__file__).parent / "sites"
SCRIPTS = Path(sys.executable).parent
WAIT_SECONDS = 30
JSON = ("Content-Type", "application/json")

_ANY_PORT = {
    "uvicorn": ["--host", LOOPBACK, "--port", 0],
    "hypercorn": ["--bind", f"{LOOPBACK}:0"],
    "gunicorn": ["--bind", f"{LOOPBACK}:0", "--no-control-socket"],
}


class WebServer(Server):
    """The system picks the port, and the server's log says which."""

    def __init__(self, program, *arguments, inside=(), **options):
        command = [*inside, SCRIPTS / program, *arguments, *_ANY_PORT[program]]
        super().__init__(command, ready=self._has_port, **options)

    def _has_port(self):
        self.port = int(re.search(rf"http://{LOOPBACK}:([1-9]\d*)\s", self.log)[1])
        return is_listening(self.port)


class Deployment:
    """A folder with a database, on which any number of servers can run."""

    def __init__(self, folder):
        self.folder = folder
        self.database_url = f"sqlite:///{folder}/authmw.db"
        self._auth = AuthMiddleware(echo, database_url=self.database_url, features="tokens")
        self.users, self.close = self._auth.users, self._auth.close
        self._numbers = itertools.count()

    def server(self, program, module, *arguments, **settings):
        environment = {
            **{name: value for name, value in os.environ.items() if "AUTHMW_" not in name},
            "PYTHONPATH": os.pathsep.join([str(SITES), os.environ.get("PYTHONPATH", "")]),
            "SITE_SETTINGS": json.dumps({"database_url": self.database_url, **settings}),
        }
        return WebServer(program, f"{module}:app", *arguments, cwd=self.folder, env=environment)

    def add_user(self, *groups):
        name = f"user{next(self._numbers)}"
        return self.users.add(name, PASSWORD, groups=groups).username

    def signed_in(self, *groups):
        """Return a new user's name, and the Cookie header of their session. It hashes nothing."""
        name, client = f"user{next(self._numbers)}", TestApp(self._auth)
        login_as(client, name, groups=groups)
        return name, cookie_header(client.cookies)


def sign_in(client, name, *headers, below=""):
    body = json.dumps({"username": name, "password": PASSWORD}).encode()
    return client.send("POST", f"{below}/auth/login", body, JSON, *headers).status


def cookie_header(cookies):
    return "Cookie", "; ".join(map("=".join, cookies.items()))


def open_socket(server, path, *headers, origin=None):
    url = f"ws://{LOOPBACK}:{server.port}{path}"
    return connect(
        url, additional_headers=headers, origin=origin, proxy=None, open_timeout=WAIT_SECONDS
    )


def refusal(server, path, *headers, origin=None):
    """Return the response to a handshake that must fail."""
    with pytest.raises(InvalidStatus) as raised, open_socket(server, path, *headers, origin=origin):
        pass
    return raised.value.response


def ask(socket, text):
    socket.send(text)
    return socket.recv(WAIT_SECONDS)


def close_code(socket):
    """Discard messages until the server closes the socket."""
    deadline = time.monotonic() + WAIT_SECONDS
    try:
        while time.monotonic() < deadline:
            socket.recv(WAIT_SECONDS)
    except ConnectionClosed as closed:
        return closed.rcvd and closed.rcvd.code
    pytest.fail("The socket stayed open.")
