import os
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest

PATIENCE = 60


@pytest.fixture
def start_demo(tmp_path):
    def start(*options):
        process = subprocess.Popen(
            [sys.executable, "-m", "authmw", "demo", *options],
            env=os.environ | {"TMPDIR": str(tmp_path), "PYTHONUNBUFFERED": ""},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()
        stack.callback(watchdog.cancel)
        banner = "".join(process.stdout.readline() for _ in range(5))
        printed = {key.lower(): value for key, value in re.findall(r"(\w+): +(\S+)", banner)}
        return SimpleNamespace(process=process, **printed)

    with ExitStack() as stack:
        yield start


class Visitor:
    def __init__(self, url):
        self._url = url.rstrip("/")
        self.cookies = HTTPCookieProcessor()
        self._opener = build_opener(ProxyHandler({}), self.cookies)
        self.page = ""

    def open(self, path, fields=None):
        data = fields and urlencode(fields).encode()
        try:
            response = self._opener.open(self._url + path, data, PATIENCE)
        except HTTPError as error:
            response = error
        with response:
            self.page = response.read().decode()
            return response.status

    def submit(self, **fields):
        hidden = re.findall(r'name="(next|csrf_token)"[^>]* value="([^"]*)"', self.page)
        return self.open(re.search(r'action="([^"]+)"', self.page)[1], dict(hidden) | fields)


def test_a_person_signs_in_and_out_with_what_was_printed(start_demo):
    demo = start_demo("--port", "0")
    assert demo.url.startswith("http://127.0.0.1:")
    visitor = Visitor(demo.url)
    assert visitor.open("/about") == 200
    assert "You are a guest" in visitor.page
    visitor.open("/")
    assert visitor.submit(username=demo.username, password=demo.password) == 200
    assert "&#34;demo@example.org&#34;" in visitor.page
    assert all(cookie.name.startswith("authmw-demo") for cookie in visitor.cookies.cookiejar)
    assert [visitor.open(path) for path in ("/staff", "/nothing", "/")] == [403, 404, 200]
    visitor.submit()
    assert visitor.open("/auth/me") == 401


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_removes_the_database_despite_an_idle_connection(start_demo, tmp_path, stop):
    demo = start_demo("--port", "0")
    assert list(tmp_path.glob("*/demo.db"))
    with socket.create_connection(("127.0.0.1", int(demo.url.split(":")[2].rstrip("/")))):
        assert Visitor(demo.url).open("/about") == 200
        demo.process.send_signal(stop)
        assert demo.process.communicate(timeout=PATIENCE) == ("", "")
    assert demo.process.returncode == 0
    assert list(tmp_path.iterdir()) == []


def test_a_taken_default_port_gives_way_and_each_demo_has_its_own_password(start_demo):
    with ExitStack() as stack:
        with suppress(OSError):  # then it is taken already
            stack.enter_context(socket.create_server(("127.0.0.1", 8000)))
        first, second = start_demo(), start_demo()
    assert first.url != second.url
    assert first.password != second.password
    assert Visitor(second.url).open("/about") == 200


def test_a_port_that_was_asked_for_and_is_taken_is_an_error(start_demo):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        process = start_demo("--port", str(taken.getsockname()[1])).process
        assert process.wait(PATIENCE) == 1
    assert "--port 0 takes any free one" in process.stderr.read()


def test_the_demo_refuses_a_real_database(cli):
    assert "its own database" in cli("demo", status=2).stderr
