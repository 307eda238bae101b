"""A WSGI application with WebSockets, under gunicorn. Its one user, mira, is in staff."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import requests
import websocket

from authmw import AuthMiddleware
from tests.support.examples import run
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.site import PASSWORD

SCRIPTS = Path(sys.executable).parent
PATIENCE = 30
WITH_ORIGINS_AND_TOKENS = {
    'require_login="/"': 'require_login="/", public="/open", features="tokens", '
    'trusted_origins="https://trusted.test"'
}


class SocketSite:
    def __init__(self, folder, code, stack):
        self._folder, self.stack = folder, stack
        (folder / "app.py").write_text(code)
        beside = AuthMiddleware(None, database_url=f"sqlite:///{folder}/authmw.db")
        self.users = stack.enter_context(closing(beside)).users
        self.users.add("mira", PASSWORD, groups=["staff"], admin=True)
        port = free_port()
        options = ["--bind", f"{LOOPBACK}:{port}", "--no-control-socket", "--graceful-timeout", 1]
        command = [SCRIPTS / "gunicorn", "--threads", 50, *options, "app:app"]
        self.url = stack.enter_context(Server(command, port=port, cwd=folder)).url

    def browser(self, signed_in):
        session = self.stack.enter_context(requests.Session())
        session.trust_env = False
        if signed_in:
            fields = {"username": "mira", "password": PASSWORD}
            session.post(f"{self.url}/auth/login", json=fields).raise_for_status()
        return session

    def cookie(self):
        """Return the header of a new session."""
        return {"Cookie": f"authmw={self.browser(signed_in=True).cookies['authmw']}"}

    def token(self):
        """Return the header of a new API token."""
        token = run(SCRIPTS / "authmw", "--app", "app", "token", "add", "mira", cwd=self._folder)
        return {"Authorization": f"Bearer {token.strip()}"}

    def socket(self, path, origin, headers=None):
        opened = websocket.WebSocket()
        self.stack.callback(opened.shutdown)
        url = self.url.replace("http", "ws") + path
        options = {"timeout": PATIENCE, "http_no_proxy": [LOOPBACK], "redirect_limit": 0}
        opened.connect(url, origin=origin, header=headers or {}, **options)
        return opened

    def handshake(self, path, origin, headers=None):
        """Return the status of the answer."""
        try:
            opened = self.socket(path, origin, headers)
        except websocket.WebSocketBadStatusException as refusal:
            return refusal.status_code
        with closing(opened):
            return opened.status

    def revoke(self):
        self.users.end_sessions("mira")

    def leave_staff(self):
        self.users.remove_from_group("mira", "staff")

    def check(self):
        command = [SCRIPTS / "authmw", "--app", "app:app", "check"]
        return subprocess.run(
            command, cwd=self._folder, capture_output=True, text=True, timeout=120
        )


def assert_origins_are_checked(site, path):
    """The site must have the settings in WITH_ORIGINS_AND_TOKENS."""
    cookie = site.cookie()
    for foreign in ("https://foreign.test", f"http://{LOOPBACK}", "null"):
        assert site.handshake(path, foreign, cookie) == 403
    assert site.handshake(path, site.url, cookie) == 101
    assert site.handshake(path, "https://trusted.test", cookie) == 101
    assert site.handshake(path, "https://foreign.test", site.token()) == 101
    assert site.handshake(path, site.url) == 401
