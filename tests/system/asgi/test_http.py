"""Ordinary requests to FastAPI, Starlette and Quart, under uvicorn and Hypercorn."""

import hashlib
import json
import random
from contextlib import closing
from http.client import HTTPConnection

import httpx
import pytest

from tests.support.examples import Visit
from tests.support.servers.process import LOOPBACK
from tests.support.servers.proxies import Client
from tests.support.site import PASSWORD
from tests.system.asgi.servers import WAIT_SECONDS, cookie_header

pytestmark = pytest.mark.system

LIMIT = 64 * 1024


@pytest.fixture
def connection(server):
    with closing(HTTPConnection(LOOPBACK, server.port, WAIT_SECONDS)) as connection:
        yield connection


def test_signing_in_and_out_by_form(server, shared):
    name, visit = shared.add_user(), Visit(server, "/private?page=2")
    assert visit.path.startswith("/auth/login?next=/private")
    assert json.loads(visit.sign_in(name).text)["user"] == {"username": name}
    assert visit.path == "/private?page=2"
    assert "Signed out" in visit.go("/auth/logout").submit().text
    assert visit.go("/private").path == "/auth/login?next=/private"


def test_the_rules_follow_a_change_of_groups(server, shared):
    (name, cookie), client = shared.signed_in(), Client(server)
    assert client.get("/").who is None
    assert client.get("/private", ("Accept", "application/json")).status == 401
    assert client.get("/private", cookie).headers["Cache-Control"] == "no-store"
    assert client.get("/staff/x", cookie).status == 403
    shared.users.add_to_group(name, "staff")
    assert client.get("/staff/x", cookie).who == name


def test_a_streamed_response_arrives_before_it_ends(connection, shared, tmp_path):
    (_, cookie), gate = shared.signed_in(), tmp_path / "gate"
    connection.request("GET", f"/private/stream?gate={gate}", headers=dict([cookie]))
    with connection.getresponse() as response:
        assert response.readline() == b"first\n"
        gate.touch()
        assert response.read() == b"last\n"


def test_a_large_chunked_upload_reaches_the_application_whole(connection, shared):
    _, cookie = shared.signed_in()
    chunks = [random.Random(number).randbytes(100_000) for number in range(40)]
    connection.request("POST", "/private/upload", iter(chunks), dict([cookie]))
    with connection.getresponse() as response:
        assert json.load(response) == {"sha256": hashlib.sha256(b"".join(chunks)).hexdigest()}


@pytest.mark.parametrize(("size", "status"), [(LIMIT, 200), (LIMIT + 1, 413)])
def test_a_chunked_sign_in_has_the_usual_limit(connection, shared, size, status):
    body = json.dumps({"username": shared.add_user(), "password": PASSWORD}).encode().rjust(size)
    chunks = (body[start : start + 5000] for start in range(0, size, 5000))
    connection.request("POST", "/auth/login", chunks, {"Content-Type": "application/json"})
    with connection.getresponse() as response:
        assert response.status == status


def test_an_endless_body_is_refused_before_it_ends(connection):
    headers = {"Content-Type": "application/json", "Transfer-Encoding": "chunked"}
    connection.request("POST", "/auth/login", headers=headers)
    connection.send(b"%x\r\n%s\r\n" % (LIMIT + 1, b" " * (LIMIT + 1)))
    connection.sock.settimeout(20)  # less than authmw waits for the rest of a body
    with connection.getresponse() as response:
        assert response.status == 413


def test_repeated_cookie_headers_are_joined(server, shared):
    name, cookie = shared.signed_in()
    answer = Client(server).get("/private", ("Cookie", "a=1"), cookie, ("Cookie", "z=2"))
    assert answer.who == name
    assert answer.seen["cookies"] == [f"a=1; {cookie[1]}; z=2"]


@pytest.mark.parametrize("framework", ["fastapi", "quart"])
def test_http2_sends_each_cookie_in_its_own_header(running, shared, framework):
    server, name = running("hypercorn", f"on_{framework}"), shared.add_user()
    options = {"http1": False, "http2": True, "trust_env": False, "timeout": WAIT_SECONDS}
    with httpx.Client(base_url=server.url, verify=False, **options) as client:
        fields = {"username": name, "password": PASSWORD}
        client.post("/auth/login", json=fields, headers={"Origin": server.url}).raise_for_status()
        cookie = cookie_header(client.cookies)
        client.cookies.clear()
        response = client.get("/private", headers=[("Cookie", "a=1"), cookie, ("Cookie", "z=2")])
    assert (response.http_version, response.status_code) == ("HTTP/2", 200)
    assert response.json()["user"] == {"username": name}
    assert response.json()["cookies"] == [f"a=1; {cookie[1]}; z=2"]
