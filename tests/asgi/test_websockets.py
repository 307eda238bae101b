"""A WebSocket meets the rules at its handshake, and for as long as it is open."""

import asyncio
from datetime import timedelta

import pytest

from authmw import Unavailable
from authmw.config.settings import Settings
from tests.asgi.wire import (
    basic,
    bearer,
    echo,
    handshake,
    in_a_loop,
    open_socket,
    post_login,
    request,
    sign_in,
    until,
)
from tests.support.fakes import Directory

OFTEN = {"websocket_recheck": timedelta(milliseconds=10)}


def replace_recheck(socket, recheck):
    auth = socket.scope["authmw.auth"]
    auth._actions = auth._actions._replace(recheck=recheck)


async def rechecks(socket, count=2, touching=False):
    """Wait for so many more checks of an open socket, or for checks that record activity."""
    recheck, done = socket.scope["authmw.auth"]._actions.recheck, []

    def counting(identity, request, jar, touch):
        found = recheck(identity, request, jar, touch)
        if touch or not touching:
            done.append(found)
        return found

    replace_recheck(socket, counting)
    await until(lambda: len(done) >= count)


async def close_code(socket):
    message = await socket.next()
    await socket.task  # which must end without an answer from the client
    assert (message["type"], socket.outbox.qsize()) == ("websocket.close", 0)
    return message["code"]


def test_the_default_is_a_minute():
    assert Settings().websocket_recheck == timedelta(seconds=60)


@in_a_loop
async def test_the_handshake_meets_the_rules(wrap):
    auth = wrap(require_group={"audit": "write:/audit"})
    cookie = await sign_in(auth)
    for target, headers, status in [
        ("/private/ws", {}, 401),
        ("/audit", cookie, 403),
        ("/auth/logout", cookie, 404),
    ]:
        assert (await handshake(auth, target, headers).response()).status == status
        plain = handshake(auth, target, headers, extensions=None)
        assert await close_code(plain) == 1008
    socket = await open_socket(auth, "/private/ws", cookie)
    assert await socket.say("hello") == "mira: hello"
    await socket.hang_up()


@pytest.mark.parametrize(
    ("origin", "is_allowed"),
    [
        ("http://localhost", True),
        ("https://app.test", True),
        ("https://other.test", False),
        ("http://localhost:8001", False),
        ("http://sibling.localhost", False),
        ("null", False),
    ],
)
@pytest.mark.parametrize("target", ["/private/ws", "/public/ws"])
@in_a_loop
async def test_a_cookie_counts_only_from_the_sites_own_or_trusted_origins(
    wrap, origin, is_allowed, target
):
    auth = wrap(trusted_origins="https://app.test")
    socket = handshake(auth, target, await sign_in(auth) | {"origin": origin})
    if is_allowed:
        assert (await socket.next())["type"] == "websocket.accept"
        await socket.hang_up()
    else:
        assert (await socket.response()).json["error_msg"] == "CROSS_SITE"


@in_a_loop
async def test_other_things_that_a_browser_sends_by_itself_count_as_a_cookie(wrap):
    foreign = {"origin": "https://other.test"}
    proxied = {"remote_user.header": "X-Remote-User", "trusted_proxies": "192.0.2.1"}
    auth = wrap(method="db remote_user", features="basic", **proxied)
    remembered = (await post_login(auth, fields={"remember": True})).cookies()["authmw_remember"]
    for headers, status in [
        ({"cookie": remembered}, 403),
        ({"x-remote-user": "sam"}, 403),
        (basic(), 401),
    ]:
        assert (await handshake(auth, headers=headers | foreign).response()).status == status


@in_a_loop
async def test_any_origin_may_connect_with_a_token_or_as_a_guest(wrap):
    auth, foreign = wrap(features="tokens", **OFTEN), {"origin": "https://other.test"}
    guest = await open_socket(auth, "/public/ws", foreign)
    user = await open_socket(auth, "/private/ws", bearer(auth) | foreign)
    await rechecks(user)
    assert (await guest.say("a"), await user.say("b")) == ("Anonymous: a", "mira: b")
    await asyncio.gather(guest.hang_up(), user.hang_up())


@in_a_loop
async def test_a_session_that_remember_me_opens_is_set_by_the_handshake(wrap):
    auth = wrap()
    remembered = (await post_login(auth, fields={"remember": True})).cookies()["authmw_remember"]
    socket = handshake(auth, headers={"cookie": remembered})
    cookies = [value for name, value in (await socket.next())["headers"] if name == b"set-cookie"]
    assert {one.partition(b"=")[0] for one in cookies} == {b"authmw", b"authmw_remember"}
    await socket.hang_up()


ENDINGS = {
    "revoked": lambda auth, clock: auth.users.end_sessions("mira"),
    "deactivated": lambda auth, clock: auth.users.deactivate("mira"),
    "deleted": lambda auth, clock: auth.users.delete("mira"),
    "left the group": lambda auth, clock: auth.users.remove_from_group("mira", "staff"),
    "new password": lambda auth, clock: auth.users.set_password("mira", "quartz meadow anvil"),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("way", ["cookie", "token", "basic"])
@in_a_loop
async def test_an_open_socket_is_closed_with_1008(wrap, clock, way, ending):
    events = []
    auth = wrap(features="tokens basic", listeners=[events.append], **OFTEN)
    headers = {"cookie": await sign_in(auth), "token": bearer(auth), "basic": basic()}[way]
    socket = await open_socket(auth, "/staff/ws", headers)
    clock.advance(minutes=2)
    await rechecks(socket)
    assert await socket.say("still here") == "mira: still here"
    ENDINGS[ending](auth, clock)
    assert await close_code(socket) == 1008
    assert "sign_in_failed" not in [event.kind for event in events]


@in_a_loop
async def test_remember_me_does_not_keep_a_socket_open_or_open_a_session_for_it(wrap, clock):
    auth = wrap(**OFTEN)
    cookies = (await post_login(auth, fields={"remember": True})).cookies()
    socket = await open_socket(auth, "/public/ws", {"cookie": "; ".join(cookies.values())})
    clock.advance(hours=2)
    assert await close_code(socket) == 1008
    assert auth._services.sessions.count_live() == 0


@in_a_loop
async def test_the_clients_messages_count_as_activity_and_the_rechecks_do_not(wrap, clock):
    auth = wrap(**OFTEN)
    quiet, busy = [await open_socket(auth, headers=await sign_in(auth)) for _ in range(2)]
    clock.advance(minutes=40)
    await asyncio.gather(rechecks(busy, 1, touching=True), busy.say("typing"))
    clock.advance(minutes=40)
    assert await close_code(quiet) == 1008
    await rechecks(busy)
    assert await busy.say("more") == "mira: more"
    await busy.hang_up()


@in_a_loop
async def test_activity_is_recorded_in_time_however_seldom_the_setting_asks(wrap):
    auth = wrap(websocket_recheck="1h", session_idle="1s")
    socket = await open_socket(auth, headers=await sign_in(auth))
    await asyncio.gather(rechecks(socket, 1, touching=True), socket.say("typing"))
    await socket.hang_up()


@pytest.mark.parametrize(("verdict", "code"), [(False, 1008), (Unavailable("down"), 1013)])
@in_a_loop
async def test_the_method_is_asked_and_its_outage_closes_the_socket_but_ends_no_session(
    wrap, verdict, code
):
    method = Directory(people=("sam",))
    auth = wrap(method=method, **OFTEN)
    socket = await open_socket(auth, headers=(cookie := await sign_in(auth, "sam")))
    method.answers["validate_session"] = verdict
    assert await close_code(socket) == code
    method.answers.clear()
    assert (await request(auth, headers=cookie)).json["user"] == ("sam" if code == 1013 else None)


@in_a_loop
async def test_an_unexpected_fault_closes_the_socket(wrap):
    auth = wrap(**OFTEN)
    socket = await open_socket(auth, headers=await sign_in(auth))
    replace_recheck(socket, None)
    assert await close_code(socket) == 1011


@in_a_loop
async def test_after_the_close_nothing_passes_in_either_direction(wrap):
    go_on, seen = asyncio.Event(), []

    async def busy(scope, receive, send):
        await receive()
        await send({"type": "websocket.accept"})
        await go_on.wait()
        seen.append(await receive())
        await send({"type": "websocket.close"})
        await send({"type": "websocket.send", "text": "a secret"})
        seen.append("sent")

    auth = wrap(busy, **OFTEN)
    socket = await open_socket(auth, headers=await sign_in(auth))
    socket.inbox.put_nowait({"type": "websocket.receive", "text": "a command"})
    auth.users.end_sessions("mira")
    await until(socket.outbox.qsize)
    go_on.set()
    assert await close_code(socket) == 1008
    assert [(one["type"], one["code"]) for one in seen] == [("websocket.disconnect", 1008)]


@in_a_loop
async def test_the_applications_own_timeout_works_and_no_task_is_left(wrap):
    async def impatient(scope, receive, send):
        async def receive_in_time():
            while True:
                try:
                    return await asyncio.wait_for(receive(), 0.001)
                except TimeoutError:
                    pass

        await echo(scope, receive_in_time, send)

    auth, before = wrap(impatient, **OFTEN), asyncio.all_tasks()
    socket = await open_socket(auth, headers=await sign_in(auth))
    await rechecks(socket)
    assert await socket.say("hello") == "mira: hello"
    await socket.hang_up()
    await until(lambda: asyncio.all_tasks() == before)
