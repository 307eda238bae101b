"""The application's messages pass through, and our own routes read a bounded body."""

import json

import pytest

from authmw.asgi import messages
from authmw.web.forms.parsing import MAX_BODY_BYTES
from tests.asgi.wire import JSON, Connection, chunk, in_a_loop, request, scope_for, sign_in
from tests.support.fakes import outage
from tests.support.site import PASSWORD

LOGIN = json.dumps({"username": "mira", "password": PASSWORD}).encode()
CHUNKED = JSON | {"transfer-encoding": "chunked"}


def posting(auth, headers, *first):
    return Connection(auth, scope_for("/auth/login", headers, method="POST"), *first)


@in_a_loop
async def test_each_message_passes_at_once_and_untouched_in_both_directions(wrap):
    start = {"type": "http.response.start", "status": 200, "headers": ((b"x-a", b"\xe9"),)}

    async def relay(scope, receive, send):
        await send(start)
        while (message := await receive())["type"] != "http.disconnect":
            await send(message)

    auth = wrap(relay)
    headers = await sign_in(auth)
    connection = Connection(auth, scope_for("/private", headers, method="POST"))
    ours = [(b"vary", b"Cookie"), (b"cache-control", b"no-store")]
    assert await connection.next() == {**start, "headers": [(b"x-a", b"\xe9"), *ours]}
    assert start["headers"] == ((b"x-a", b"\xe9"),)
    for message in (chunk(b"x" * 10 * MAX_BODY_BYTES, True), {"type": "http.response.pathsend"}):
        connection.inbox.put_nowait(message)
        assert await connection.next() is message
    connection.inbox.put_nowait({"type": "http.disconnect"})
    await connection.task


@in_a_loop
async def test_a_refusal_reads_no_body(wrap):
    connection = Connection(wrap(), scope_for("/private", method="POST"), chunk(b"x", True))
    assert (await connection.response()).status == 302
    assert connection.inbox.qsize() == 1


@pytest.mark.parametrize("headers", [CHUNKED, JSON], ids=["chunked", "HTTP/2"])
@pytest.mark.parametrize(("length", "status"), [(MAX_BODY_BYTES, 200), (MAX_BODY_BYTES + 1, 413)])
@in_a_loop
async def test_a_body_without_a_length_has_the_same_limit(wrap, headers, length, status):
    body = LOGIN.ljust(length)
    parts = [chunk(body[:10], True), chunk(b"", True), chunk(body[10:], True), chunk()]
    assert (await posting(wrap(), headers, *parts).response()).status == status


@pytest.mark.parametrize("headers", [CHUNKED, JSON | {"content-length": "10"}])
@in_a_loop
async def test_reading_stops_at_the_limit(wrap, headers):
    connection = posting(wrap(), headers, *[chunk(b" " * (MAX_BODY_BYTES // 2), True)] * 100)
    assert (await connection.response()).status == 413
    assert connection.inbox.qsize() == 97


@pytest.mark.parametrize(("length", "status"), [("70000", 413), ("9" * 5000, 413), ("-1", 400)])
@in_a_loop
async def test_a_wrong_length_is_refused_without_waiting_for_the_body(wrap, length, status):
    assert (await posting(wrap(), JSON | {"content-length": length}).response()).status == status


@pytest.mark.parametrize("ending", [[{"type": "http.disconnect"}], []], ids=["gone", "silent"])
@in_a_loop
async def test_a_body_that_never_ends_signs_nobody_in(wrap, monkeypatch, ending):
    monkeypatch.setattr(messages, "BODY_SECONDS", 0.05)
    answer = await posting(wrap(), CHUNKED, chunk(LOGIN, True), *ending).response()
    assert (answer.status, answer.cookies()) == (400, {})


@in_a_loop
async def test_head_has_the_headers_and_no_body(wrap):
    answer = await request(wrap(), "/auth/health", method="HEAD")
    assert (answer.status, answer.header("content-length"), answer.body) == (200, "3", b"")


@in_a_loop
async def test_a_download_is_streamed_and_stops_when_its_client_goes(wrap, monkeypatch):
    auth = wrap()
    auth.users.promote("mira")
    headers = await sign_in(auth)
    assert b"mira" in (await request(auth, "/auth/admin/users/export", headers)).body
    endless = iter(lambda: b"a row", None)
    monkeypatch.setattr("authmw.features.admin.download.csv_chunks", lambda *_: endless)
    connection = Connection(auth, scope_for("/auth/admin/users/export", headers), chunk())
    assert (await connection.next())["status"] == 200
    assert (await connection.next())["body"] == b"a row"
    connection.inbox.put_nowait({"type": "http.disconnect"})
    await connection.task


@in_a_loop
async def test_a_sign_out_in_an_outage_drops_the_cookie_and_says_so(wrap, database_url):
    async def signing_out(scope, receive, send):
        with outage(database_url, "sessions"):
            await scope["authmw.auth"].sign_out_async()

    auth = wrap(signing_out)
    answer = await request(auth, headers=await sign_in(auth) | {"accept": "application/json"})
    assert (answer.status, answer.json["error_msg"]) == (503, "SESSION_NOT_ENDED")
    assert answer.cookies() == {"authmw": "authmw="}
