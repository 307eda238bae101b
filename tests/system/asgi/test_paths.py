"""Root paths in each server's convention, and request targets that frameworks read differently."""

import json
import socket
from http.client import HTTPResponse

import pytest

from tests.support.servers.process import LOOPBACK
from tests.support.servers.proxies import Client
from tests.system.asgi.servers import WAIT_SECONDS, cookie_header, sign_in

pytestmark = pytest.mark.system

ROOT_PATH = ("--root-path", "/wiki")
APPS = ["fastapi-added", "fastapi-wrapped", "starlette", "quart"]
WITH_OWN_ROOT = ["own-root-added", "own-root-wrapped"]
# The server, its options, the application, and what the proxy leaves in front of the path.
BELOW_WIKI = [
    *(("uvicorn", ROOT_PATH, app, "") for app in APPS + WITH_OWN_ROOT),
    *(("hypercorn", ROOT_PATH, app, "/wiki") for app in APPS + WITH_OWN_ROOT),
    *(("uvicorn", (), app, left) for app in WITH_OWN_ROOT for left in ("", "/wiki")),
]
AT_THE_TOP = [(program, (), app, "") for program in ("uvicorn", "hypercorn") for app in APPS]

STARTS = ["", "/", "//", "/wiki", "/wiki/", "/wiki//", "/wiki/wiki/", "/wiki%2F", "%2F"]
STARTS += ["http://h/", "http://h/wiki/", "http://h/wiki", "//h/", "x:/", "x:/wiki/"]
ENDS = ["staff", "staff/x", "staff//x", "staff%2Fx", "%73taff/x", "./staff/x", "a/../staff/x"]
ENDS += ["staff/x/../..", "staff/x/%2e%2e/%2e%2e", "%ff/../staff", "staff%ff", "%c0%afstaff"]
ENDS += ["staff;a", "staff%3Ba", "staff%0A", "st%09aff", "staff%3Fa", "staff%23a", "staff#a"]


def cases(rows):
    ids = ["-".join([program, *options[1:], app, left]) for program, options, app, left in rows]
    return pytest.mark.parametrize(("program", "options", "app", "left"), rows, ids=ids)


def view_reached(server, app, target, cookie=""):
    """Send the target as it is, which an HTTP client would not."""
    with socket.create_connection((LOOPBACK, server.port), WAIT_SECONDS) as connection:
        head = f"GET {target} HTTP/1.1\r\nHost: {app}\r\nConnection: close\r\n"
        connection.sendall(f"{head}Cookie: {cookie}\r\n\r\n".encode())
        with HTTPResponse(connection) as response:
            response.begin()
            return json.load(response)["view"] if response.status == 200 else None


@cases(BELOW_WIKI)
def test_rules_and_our_pages_are_below_the_root_path(running, shared, program, options, app, left):
    client, host = Client(running(program, "by_host", *options)), ("Host", app)
    assert client.get(f"{left}/", host).who is None
    assert client.get(f"{left}/staff/x", host).location == "/wiki/auth/login?next=/wiki/staff/x"
    assert 'action="/wiki/auth/login' in client.get(f"{left}/auth/login", host).text
    name = shared.add_user("staff")
    assert sign_in(client, name, host, below=left) == 200
    assert client.get(f"{left}/staff/x", host).who == name


@cases(BELOW_WIKI + AT_THE_TOP)
def test_no_target_leads_a_guest_to_a_protected_view(running, shared, program, options, app, left):
    server = running(program, "by_host", *options)
    client = Client(server)
    sign_in(client, shared.add_user("staff"), ("Host", app), below=left)
    _, cookie = cookie_header(client.cookies)
    assert view_reached(server, app, f"{left}/staff/x", cookie) == "/staff/x"
    targets = [start + end for start in STARTS for end in ENDS]
    reached = {target: view_reached(server, app, target) for target in targets}
    assert {target: view for target, view in reached.items() if view not in (None, "/")} == {}
