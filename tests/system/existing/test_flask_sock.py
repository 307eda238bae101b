"""The manual's recipe for flask-sock, under gunicorn and with a real client."""

from contextlib import ExitStack

import pytest
from websocket import ABNF

from tests.support.manual import blocks, replaced
from tests.system.existing.socket_site import (
    WITH_ORIGINS_AND_TOKENS,
    SocketSite,
    assert_origins_are_checked,
)

pytestmark = pytest.mark.system

[APP] = blocks("how-to/wsgi-layers.md", "python", "## flask-sock")
OPEN = "\n@sock.route('/open')\ndef wait(ws): ws.receive()\n"


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:
        yield lambda code: SocketSite(tmp_path, code, stack)


def close_code(socket):
    frame = socket.recv_frame()
    assert frame.opcode == ABNF.OPCODE_CLOSE, frame.data
    return int.from_bytes(frame.data[:2])


def echoing(site, headers):
    socket = site.socket("/echo", site.url, headers)
    socket.send("hello")
    assert socket.recv() == "mira said hello"
    return socket


def test_a_cookie_opens_a_socket_only_from_a_trusted_origin(serve):
    site = serve(replaced(APP, WITH_ORIGINS_AND_TOKENS) + OPEN)
    assert_origins_are_checked(site, "/echo")
    assert site.handshake("/open", "https://foreign.test") == 101
    assert site.handshake("/open", "https://foreign.test", site.cookie()) == 403


def test_the_next_message_finds_that_the_session_token_or_group_is_gone(serve):
    site = serve(replaced(APP, WITH_ORIGINS_AND_TOKENS))
    for headers, end in [
        (site.cookie, site.revoke),
        (site.token, lambda: site.users.deactivate("mira")),
        (site.cookie, site.leave_staff),
    ]:
        site.users.activate("mira")
        socket = echoing(site, headers())
        end()
        socket.send("still there?")
        assert close_code(socket) == 1008


def test_a_silent_client_is_closed_and_a_user_outside_the_group_is_never_served(serve):
    site = serve(replaced(APP, {"timeout=60": "timeout=0.05"}))
    socket = echoing(site, cookie := site.cookie())
    site.leave_staff()
    assert close_code(socket) == 1008
    assert close_code(site.socket("/echo", site.url, cookie)) == 1000  # not the function's 1008
