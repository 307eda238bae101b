"""The manual's page on layers, run with real Flask-SocketIO and the real client."""

from contextlib import ExitStack, suppress

import pytest
import socketio

from tests.support.manual import blocks, replaced
from tests.support.servers.process import eventually
from tests.system.existing.socket_site import (
    PATIENCE,
    WITH_ORIGINS_AND_TOKENS,
    SocketSite,
    assert_origins_are_checked,
)

pytestmark = pytest.mark.system

APP, RECHECKING, POLLING_ONLY = blocks("how-to/wsgi-layers.md", "python", "## Socket.IO")
SOCKET_IO = 'socketio = SocketIO(app, async_mode="threading")\n'
WRONG_ORDER = APP.replace(SOCKET_IO, "").replace("\n\n@socketio", f"{SOCKET_IO}\n\n@socketio")
# So that any refusal is authmw's, and not Socket.IO's own.
ANY_ORIGIN = replaced(APP, {'"threading"': '"threading", cors_allowed_origins="*"'})
HANDSHAKE = "/socket.io/?EIO=4&transport=websocket"


class Site(SocketSite):
    def connect(self, browser, transport):
        client = socketio.Client(
            http_session=browser, reconnection=False, request_timeout=PATIENCE, handle_sigint=False
        )
        self.stack.callback(client.shutdown)
        client.connect(self.url, transports=transport and [transport], wait_timeout=PATIENCE)
        return client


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


def test_a_cookie_opens_a_websocket_only_from_a_trusted_origin(serve):
    assert_origins_are_checked(serve(replaced(ANY_ORIGIN, WITH_ORIGINS_AND_TOKENS)), HANDSHAKE)


def test_on_a_public_path_only_a_guest_connects_from_a_foreign_origin(serve):
    site = serve(
        replaced(ANY_ORIGIN, {'require_login="/"': 'require_login="/", public="/socket.io"'})
    )
    assert site.handshake(HANDSHAKE, "https://foreign.test") == 101
    assert site.handshake(HANDSHAKE, "https://foreign.test", site.cookie()) == 403


def test_a_handler_learns_that_a_group_is_gone_or_the_session_has_ended(serve):
    site = serve(APP + RECHECKING)
    for end in (site.leave_staff, site.revoke):
        site.users.add_to_group("mira", "staff")
        client, answers = site.connect(site.browser(signed_in=True), "websocket"), []
        assert client.call("publish") == "Published."
        end()
        client.emit("publish", callback=lambda *answer, to=answers: to.extend(answer))
        eventually(lambda client=client: not client.connected)
        assert answers == []


def test_a_silent_client_is_disconnected_once_it_no_longer_meets_the_rules(serve):
    changes = {"sleep(60)": "sleep(0.05)", 'require_login="/"': 'require_group={"staff": "/"}'}
    site = serve(replaced(APP + RECHECKING, changes))
    for end in (site.leave_staff, site.revoke):
        site.users.add_to_group("mira", "staff")
        client = site.connect(site.browser(signed_in=True), "websocket")
        assert client.call("greet") == "Hello, mira."
        end()
        eventually(lambda client=client: not client.connected)


def test_a_view_decorator_does_not_refuse_a_connection(serve):
    """The page warns of this."""
    handler = '@socketio.on("connect")\n@group_required("finance")\ndef connect(): ...'
    site = serve(f"{APP}from authmw.flask import group_required\n{handler}")
    client = site.connect(site.browser(signed_in=True), "websocket")
    assert client.call("greet") == "Hello, mira."
