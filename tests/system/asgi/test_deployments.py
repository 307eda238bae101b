"""Starting and stopping, several processes, proxies that name the user, and a flood."""

import json
import select
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from authmw.asgi.threads import LIMITS
from authmw.core.request import Work
from tests.support.servers import proxies
from tests.support.servers.process import LOOPBACK, eventually
from tests.support.servers.proxies import Client, basic, spellings
from tests.system.asgi.conftest import PAIRS
from tests.system.asgi.servers import JSON, SITES, WAIT_SECONDS, cookie_header, sign_in

pytestmark = pytest.mark.system

FAILURES = "SELECT total(occurrences) FROM authmw_events WHERE kind = 'sign_in_failed'"
BY_HEADER = {
    "method": "remote_user",
    "trusted_proxies": LOOPBACK,
    "remote_user": {"header": "X-Remote-User", "groups_header": "X-Remote-Groups"},
}


def failures_logged(deployment):
    with closing(sqlite3.connect(deployment.folder / "authmw.db")) as database:
        return database.execute(FAILURES).fetchone()[0]


@pytest.mark.parametrize("pair", PAIRS)
def test_sigterm_ends_the_lifespan_and_writes_the_audit_log(own, pair):
    program, framework = pair.split("-")
    # With a stopped clock, no period of the audit log ends, and so only the shutdown writes it.
    server = own.server(program, f"on_{framework}", stopped_at=time.time())
    with server, ThreadPoolExecutor(12) as threads:
        assert "The application has started." in server.log
        # An impossible name meets no rate limit, and the log holds back most of such a burst.
        statuses = threads.map(lambda _: sign_in(Client(server), "\a"), range(12))
        assert set(statuses) == {401}
        assert failures_logged(own) < 12
        server.stop()
        assert failures_logged(own) == 12
        assert "The application has stopped." in server.log
        assert "Traceback" not in server.log


@pytest.mark.parametrize("program", ["uvicorn", "hypercorn"])
def test_a_bad_setting_stops_the_server_despite_add_middleware(own, program):
    server = own.server(program, "on_fastapi", session_idle="soon")
    with pytest.raises(RuntimeError, match="ended with status") as raised, server:
        pass
    [log] = raised.value.__notes__
    assert "session_idle" in log
    assert "The application has started." not in log


def test_a_wsgi_site_and_an_asgi_site_share_their_sign_ins(running, shared):
    servers = [running("gunicorn", "on_wsgi"), running("uvicorn", "on_fastapi")]
    for first, second in (servers, servers[::-1]):
        name, here, there = shared.add_user(), Client(first), Client(second)
        assert sign_in(here, name) == 200
        there.cookies = dict(here.cookies)
        assert there.get("/private").who == here.get("/private").who == name
        assert there.send("POST", "/auth/logout", b"{}", JSON).status == 200
        assert here.get("/private").status == 302


def test_two_workers_see_a_sign_in_and_its_revocation(own):
    name, by_worker = own.add_user(), {}

    def get(connection, path, *headers):
        connection.request("GET", path, headers=dict(headers))
        with connection.getresponse() as response:
            return response.status, response.read()

    def has_reached_both():
        connection = stack.enter_context(closing(HTTPConnection(LOOPBACK, server.port, 30)))
        if (
            by_worker.setdefault(json.loads(get(connection, "/")[1])["pid"], connection)
            != connection
        ):
            connection.close()
        return len(by_worker) == 2

    options = ["--workers", 2, "--timeout-keep-alive", 120, "--timeout-worker-healthcheck", 60]
    with own.server("uvicorn", "on_fastapi", *options) as server, ExitStack() as stack:
        eventually(lambda: server.log.count("Application startup complete") == 2)
        eventually(has_reached_both)
        client = Client(server)
        assert sign_in(client, name) == 200
        cookie = cookie_header(client.cookies)
        assert [get(one, "/private", cookie)[0] for one in by_worker.values()] == [200, 200]
        own.users.end_sessions(name)
        assert [get(one, "/private", cookie)[0] for one in by_worker.values()] == [302, 302]


def test_nginx_names_the_user_and_a_visitor_cannot(own, missing):
    with (
        own.server("uvicorn", "on_fastapi", "--no-proxy-headers", **BY_HEADER) as server,
        proxies.site_folder() as folder,
    ):
        proxies.htpasswd(folder, missing, "mira", "noor")
        with proxies.proxy("nginx-remote-user.conf", folder, missing, authmw=server) as nginx:
            assert Client(nginx, "127.0.0.2").get("/staff", basic("mira")).who == "mira"
            claims = [(name, "mira") for name in spellings("X-Remote-User")]
            assert Client(nginx).get("/private", basic("noor"), *claims).who == "noor"
            assert Client(nginx).get("/staff", basic("noor"), *claims).status == 403
        # These come from the proxy's IP address, as if it had let a visitor's header through.
        assert [Client(server).get("/", claim).who for claim in claims] == ["mira", *[None] * 3]
        assert Client(server).get("/", ("X-Remote-User", "noor"), *claims[1:]).who == "noor"
        assert Client(server, "127.0.0.2").get("/", claims[0]).who is None


def test_a_visitor_cannot_pass_for_the_proxy_when_uvicorn_believes_anyone(own):
    claim = ("X-Remote-User", "mira")
    with own.server("uvicorn", "on_fastapi", "--forwarded-allow-ips", "*", **BY_HEADER) as server:
        assert Client(server).get("/", claim).who == "mira"
        for port in ("", ":4711", ":04711", ":4_711"):  # uvicorn reads it with int()
            forwarded = ("X-Forwarded-For", peer := LOOPBACK + port)
            assert Client(server, "127.0.0.2").get("/", claim, forwarded).who is None, peer
        assert "--no-proxy-headers" in server.log


def test_a_visitor_cannot_hide_behind_the_proxys_ip_address(own):
    """nginx appends to a visitor's X-Forwarded-For, which has room for thousands of ports."""
    settings = {"trusted_proxies": LOOPBACK}
    with (
        own.server("uvicorn", "on_fastapi", "--no-proxy-headers", **settings) as server,
        closing(HTTPConnection(LOOPBACK, server.port, WAIT_SECONDS)) as proxy,
    ):
        proxy.connect()
        forwarded = ("X-Forwarded-For", f"{LOOPBACK}, 99{proxy.sock.getsockname()[1]}99, 192.0.2.9")
        body = json.dumps({"username": "nobody", "password": "wrong"})
        proxy.request("POST", "/auth/login", body, dict([JSON, forwarded]))
        assert proxy.getresponse().status == 401
        assert "address='192.0.2.9'" in server.log


def test_fifty_wrong_passwords_do_not_hold_up_a_signed_in_user(own):
    name, cookie = own.signed_in()
    settings = {"method": "db gate", "plugin_dir": str(SITES)}
    with own.server("uvicorn", "on_fastapi", **settings) as server, ExitStack() as stack:
        stack.callback((own.folder / "gate.open").touch)
        guesses = []
        for number in range(50):  # each from its own IP address, since one would soon be limited
            source = (f"127.0.1.{number + 1}", 0)
            guesses.append(guess := HTTPConnection(LOOPBACK, server.port, WAIT_SECONDS, source))
            stack.callback(guess.close)
            body = json.dumps({"username": f"guess{number}", "password": "wrong"})
            guess.request("POST", "/auth/login", body, dict([JSON]))
        threads = LIMITS[Work.PASSWORD].threads
        eventually(lambda: len(list(own.folder.glob("*.waiting"))) >= threads)

        client = Client(server)
        assert client.get("/private", cookie).who == name
        assert client.get("/auth/account", cookie).status == 200
        assert Client(server).get("/auth/login").status == 200
        assert select.select([guess.sock for guess in guesses], [], [], 0)[0] == []

        (own.folder / "gate.open").touch()
        statuses = sorted(guess.getresponse().status for guess in guesses)
        asked = len(list(own.folder.glob("*.waiting")))  # the rest meet the whole site's rate limit
        assert statuses == [401] * asked + [429] * (50 - asked)
