"""WebSockets, from the handshake to the close code. The sites check an open one every second."""

import json

import pytest

from tests.support.examples import run
from tests.support.servers.process import eventually
from tests.support.servers.proxies import Client
from tests.system.asgi.servers import SCRIPTS, WAIT_SECONDS, ask, close_code, open_socket, refusal

pytestmark = pytest.mark.system

FOREIGN = "http://elsewhere.example"


@pytest.fixture(scope="module")
def token(shared):
    """The name of a member of staff, and the header with their API token."""
    name = shared.add_user("staff")
    command = [SCRIPTS / "authmw", "--database-url", shared.database_url, "token", "add", name]
    text = run("env", "AUTHMW_FEATURES=tokens", *command, cwd=shared.folder)
    return name, ("Authorization", f"Bearer {text.strip()}")


def test_the_handshake_meets_the_rules(server, shared):
    name, cookie = shared.signed_in()
    assert refusal(server, "/staff/echo").status_code == 401
    assert refusal(server, "/staff/echo", cookie).status_code == 403
    shared.users.add_to_group(name, "staff")
    with open_socket(server, "/staff/echo", cookie) as socket:
        assert ask(socket, "hello") == f"{name}: hello"


def test_a_cookie_counts_only_from_the_sites_own_origin(server, shared):
    name, cookie = shared.signed_in("staff")
    for origin in (FOREIGN, "null", "http://127.0.0.1:1"):
        response = refusal(server, "/staff/echo", cookie, origin=origin)
        assert response.status_code == 403
        assert "CROSS_SITE" in json.loads(response.body).values()
    with open_socket(server, "/staff/echo", cookie, origin=server.url) as socket:
        assert ask(socket, "hello") == f"{name}: hello"


def test_a_token_counts_from_any_origin(server, token):
    name, header = token
    with open_socket(server, "/staff/echo", header, origin=FOREIGN) as socket:
        assert ask(socket, "hello") == f"{name}: hello"
    assert refusal(server, "/staff/echo", (header[0], header[1] + "x")).status_code == 401


def test_a_socket_closes_once_its_user_has_lost_access(server, shared):
    """All cases share one wait for the next check."""
    revoked, demoted, kept = (shared.signed_in("staff") for _ in range(3))
    with (
        open_socket(server, "/staff/echo", kept[1]) as unaffected,
        open_socket(server, "/staff/echo", revoked[1]) as revoked_receiver,
        open_socket(server, "/staff/echo", demoted[1]) as demoted_receiver,
        open_socket(server, "/staff/ticks", revoked[1]) as revoked_sender,
        open_socket(server, "/staff/ticks", demoted[1]) as demoted_sender,
    ):
        assert revoked_sender.recv(WAIT_SECONDS) == demoted_sender.recv(WAIT_SECONDS) == "tick"
        shared.users.end_sessions(revoked[0])
        shared.users.remove_from_group(demoted[0], "staff")
        sockets = [revoked_sender, demoted_sender, revoked_receiver, demoted_receiver]
        assert [close_code(socket) for socket in sockets] == [1008] * 4
        assert ask(unaffected, "hello") == f"{kept[0]}: hello"
    assert Client(server).get("/").status == 200


@pytest.mark.parametrize("server", ["uvicorn-quart", "hypercorn-quart"], indirect=True)
def test_quart_logs_no_error_for_a_handler_that_sends_just_as_we_close(server, shared):
    name, cookie = shared.signed_in("staff")
    with open_socket(server, "/staff/busy", cookie) as socket:
        shared.users.end_sessions(name)
        assert close_code(socket) == 1008
    eventually(lambda: "The busy handler has ended." in server.log)
    assert Client(server).get("/").status == 200
    assert "Exception on websocket /staff/busy" not in server.log


@pytest.mark.parametrize("server", ["uvicorn-fastapi", "uvicorn-starlette"], indirect=True)
def test_a_group_that_the_handler_requires_is_checked_again(server, shared):
    name, cookie = shared.signed_in("editors")
    assert refusal(server, "/editors/echo", shared.signed_in()[1]).status_code == 403
    with open_socket(server, "/editors/echo", cookie) as socket:
        assert ask(socket, "hello") == f"{name}: hello"
        shared.users.remove_from_group(name, "editors")
        assert close_code(socket) == 1008
