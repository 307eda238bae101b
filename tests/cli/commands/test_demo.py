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
from urllib.parse import urlencode, urljoin
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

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
        banner = "".join(process.stdout.readline() for _ in range(6))
        printed = {
            key.lower().replace("-", ""): value
            for key, value in re.findall(r"([\w-]+): +(\S+)", banner)
        }
        return SimpleNamespace(process=process, **printed)

    with ExitStack() as stack:
        yield start


class Visitor:
    def __init__(self, url):
        self._url = url
        self.cookies = HTTPCookieProcessor()
        self._opener = build_opener(ProxyHandler({}), self.cookies)
        self.page = ""

    def open(self, path, fields=None):
        data = fields and urlencode(fields).encode()
        try:
            response = self._opener.open(urljoin(self._url, path), data, PATIENCE)
        except HTTPError as error:
            response = error
        with response:
            self._url, self.page = response.url, response.read().decode()
            return response.status

    def submit(self, **fields):
        hidden = re.findall(r'name="(next|csrf_token)"[^>]* value="([^"]*)"', self.page)
        action = re.search(r'action="([^"]+)"', self.page)
        return self.open(action[1] if action else self._url, dict(hidden) | fields)


def test_a_person_signs_in_and_out_with_what_was_printed(start_demo):
    demo = start_demo("--port", "0")
    assert demo.url.startswith("http://localhost:")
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


def printed_link(demo):
    return next(word for line in demo.process.stdout for word in line.split() if "://" in word)


def test_links_for_reset_and_registration_are_printed_and_work(start_demo):
    demo = start_demo("--port", "0")
    chosen = dict.fromkeys(["new_password", "repeat_password"], "quince harbour violin moss")
    for route, email, name in [
        ("reset", demo.email, "demo"),
        ("register", "n@example.org", "noor"),
    ]:
        visitor = Visitor(demo.url)
        visitor.open(f"/auth/{route}")
        visitor.submit(email=email)
        visitor.open(printed_link(demo))
        visitor.submit(username=name, **chosen)
        assert f"Hello, {name}" in visitor.page


def test_the_front_page_leads_to_each_feature(start_demo):
    demo = start_demo("--port", "0")
    visitor = Visitor(demo.url)
    visitor.open("/")
    visitor.submit(username=demo.username, password=demo.password)
    visitor.open(re.search(r'href="([^"]+)">account page', visitor.page)[1])
    for page in ("totp/new", "passkeys/new", "tokens", "email"):
        assert f'href="/auth/account/{page}"' in visitor.page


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


def test_a_taken_default_port_is_replaced_and_each_demo_has_its_own_password(start_demo):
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


@pytest.mark.system
def test_the_variables_of_the_users_own_site_are_left_out(start_demo, monkeypatch):
    monkeypatch.setenv("AUTHMW_PREFIX", "/elsewhere")
    assert Visitor(start_demo("--port", "0").url).open("/auth/login") == 200
