"""The manual's page on layers, run with real Flask-SocketIO and the real client."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import requests
import socketio

from tests.support.examples import add_user, run
from tests.support.manual import blocks
from tests.support.servers.process import LOOPBACK, Server, eventually, free_port
from tests.support.site import PASSWORD

pytestmark = pytest.mark.system

SCRIPTS = Path(sys.executable).parent
APP, POLLING_ONLY = blocks("how-to/wsgi-layers.md", "python")
SOCKET_IO = 'socketio = SocketIO(app, async_mode="threading")\n'
WRONG_ORDER = APP.replace(SOCKET_IO, "").replace("\n\n@socketio", f"{SOCKET_IO}\n\n@socketio")
PATIENCE = 30


class Site:
    def __init__(self, folder, code, stack):
        self._folder, self._stack = folder, stack
        (folder / "app.py").write_text(code)
        add_user(SCRIPTS, folder, "mira", "--admin")
        port = free_port()
        options = ["--bind", f"{LOOPBACK}:{port}", "--no-control-socket", "--graceful-timeout", 1]
        command = [SCRIPTS / "gunicorn", "--threads", 50, *options, "app:app"]
        self._url = stack.enter_context(Server(command, port=port, cwd=folder)).url

    def browser(self, signed_in):
        session = self._stack.enter_context(requests.Session())
        session.trust_env = False
        if signed_in:
            fields = {"username": "mira", "password": PASSWORD}
            session.post(f"{self._url}/auth/login", json=fields).raise_for_status()
        return session

    def connect(self, browser, transport):
        client = socketio.Client(
            http_session=browser, reconnection=False, request_timeout=PATIENCE, handle_sigint=False
        )
        self._stack.callback(client.shutdown)
        client.connect(self._url, transports=transport and [transport], wait_timeout=PATIENCE)
        return client

    def revoke(self):
        run(SCRIPTS / "authmw", "session", "revoke", "mira", cwd=self._folder)

    def check(self):
        command = [SCRIPTS / "authmw", "--app", "app:app", "check"]
        return subprocess.run(
            command, cwd=self._folder, capture_output=True, text=True, timeout=120
        )


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:
        yield lambda code: Site(tmp_path, code, stack)


def test_only_a_user_connects_and_the_handler_sees_them(serve):
    site = serve(APP)
    guest, user = site.browser(signed_in=False), site.browser(signed_in=True)
    for transport in ("polling", "websocket", None):  # with neither, polling is upgraded
        with pytest.raises(socketio.exceptions.ConnectionError):
            site.connect(guest, transport)
        client = site.connect(user, transport)
        assert client.transport() == (transport or "websocket")
        assert client.call("greet") == "Hello, mira."
    assert site.check().stdout.endswith("All is well.\n")


def test_a_websocket_outlives_its_session_but_cannot_be_opened_again(serve):
    site = serve(APP)
    client = site.connect(user := site.browser(signed_in=True), "websocket")
    site.revoke()
    assert client.call("greet") == "Hello, mira."
    with pytest.raises(socketio.exceptions.ConnectionError):
        site.connect(user, "websocket")


def test_with_polling_alone_a_revocation_holds_from_the_next_message(serve):
    site = serve(APP.replace(SOCKET_IO, POLLING_ONLY.replace(")", ", ping_interval=1)")))
    user = site.browser(signed_in=True)
    with pytest.raises(socketio.exceptions.ConnectionError):
        site.connect(user, "websocket")
    client, answers = site.connect(user, None), []
    assert (client.transport(), client.call("greet")) == ("polling", "Hello, mira.")
    site.revoke()
    with suppress(socketio.exceptions.BadNamespaceError):  # it has already noticed
        client.emit("greet", callback=answers.append)
    eventually(lambda: not client.connected)
    assert answers == []


def test_in_the_wrong_order_guests_connect_and_check_says_so(serve):
    site = serve(WRONG_ORDER)
    assert site.connect(site.browser(signed_in=False), "websocket").connected
    checked = site.check()
    assert checked.returncode == 1
    assert "problem: flask_socketio._SocketIOMiddleware wraps outside authmw" in checked.stdout
