"""The event loop waits for nothing, and one kind of slow request delays no other."""

import asyncio
import contextvars
import threading

import pytest

from authmw import LoginResult
from authmw.asgi import threads
from authmw.core.request import Work
from authmw.store.engine.database import Database
from tests.asgi.wire import (
    answer,
    basic,
    bearer,
    in_a_loop,
    post_login,
    request,
    sign_in,
    until,
)
from tests.support.fakes import Directory, administering
from tests.support.site import PASSWORD


@pytest.fixture
def hops(monkeypatch):
    """Lists each call that anything hands to a thread."""
    seen, submit = [], threads.ThreadPoolExecutor.submit

    def counting(executor, *args, **kwargs):
        if not executor._thread_name_prefix.startswith("authmw-hash"):
            seen.append(executor._thread_name_prefix.removeprefix("authmw-"))
        return submit(executor, *args, **kwargs)

    monkeypatch.setattr(threads.ThreadPoolExecutor, "submit", counting)
    return seen


class Stuck(Directory):
    """Holds every wrong password until it is released."""

    def __init__(self):
        super().__init__(people=("sam",))
        self.release, self.waiting = threading.Event(), []

    def login(self, username, password):
        if password == PASSWORD:
            return super().login(username, password)
        self.waiting.append(username)
        self.release.wait(30)
        return LoginResult.wrong_password()


@pytest.fixture
def stuck():
    yield (method := Stuck())
    method.release.set()


@in_a_loop
async def test_a_user_makes_one_hop_and_a_guest_none(wrap, hops):
    auth = wrap(features="tokens basic", bypass="/static", trusted_origins="https://app.test")
    cookie, token = await sign_in(auth), bearer(auth)
    form_cookie = {"cookie": (await request(auth, "/auth/login")).cookies()["authmw_form"]}
    for target, headers, expected in [
        ("/about", {}, []),
        ("/private", {}, []),
        ("/about", form_cookie, []),
        ("/about", {"cookie": "authmw=forged"}, []),
        ("/about", {"authorization": "Bearer the-applications"}, []),
        ("/static/a.css", cookie, []),
        ("/private", cookie, ["lookup"]),
        ("/private", token, ["lookup"]),
        ("/private", basic("any", token["Authorization"].split()[1]), ["lookup"]),
        ("/private", basic(), ["password"]),
        ("/private", basic(), ["lookup"]),  # the password is remembered for a minute
        ("/private", basic(password="wrong"), ["password"]),
        ("/private", basic(), ["password"]),  # or guesses could be tried past the queue
        ("/auth/account", cookie, ["page"]),
        ("/auth/me", cookie, ["lookup"]),
        ("/auth/verify", cookie, ["lookup"]),
        ("/auth/verify", basic("nobody"), ["password"]),
        ("/auth/callback/oidc", {}, ["provider"]),
    ]:
        hops.clear()
        await request(auth, target, headers)
        assert hops == expected, (target, headers)


@in_a_loop
async def test_a_forms_pool_depends_on_its_route_and_not_on_a_cookie(wrap, hops):
    auth = wrap(features="reset", mailer=print, base_url="http://localhost")
    cookie = await sign_in(auth)
    hops.clear()
    for route in ("login", "reset", "mfa/recovery", "account/password", "account", "logout"):
        await request(auth, f"/auth/{route}", cookie, method="POST")
    assert hops == ["password"] * 4 + ["page"] * 2


@in_a_loop
async def test_a_plugin_is_asked_about_a_guest_in_a_thread_with_the_callers_context(wrap, hops):
    trace, seen = contextvars.ContextVar("trace"), []
    method = Directory(autologin=lambda: seen.append((trace.get(), threading.current_thread())))
    trace.set("this request")
    await request(wrap(method=method))
    assert hops == ["lookup"]
    assert [(text, thread is threading.current_thread()) for text, thread in seen] == [
        ("this request", False)
    ]


@in_a_loop
async def test_a_guest_does_not_wait_for_the_poll_that_notices_new_methods(
    wrap, clock, database_url, monkeypatch
):
    proxied = {"remote_user.header": "X-Remote-User", "trusted_proxies": "192.0.2.1"}
    auth, headers = wrap(**proxied), {"x-remote-user": "sam"}
    with administering(database_url, clock, **proxied) as services:
        services.chain.choose(["remote_user"])
    clock.advance(3)
    release, read = threading.Event(), Database._read
    monkeypatch.setattr(Database, "_read", lambda *args: release.wait(30) and read(*args))
    assert (await request(auth, headers=headers)).json["user"] is None
    release.set()
    await until(auth._upkeep.done)
    assert (await request(auth, headers=headers)).json["user"] == "sam"


@pytest.mark.parametrize("way", ["form", "form with a session", "basic"])
@in_a_loop
async def test_fifty_wrong_passwords_do_not_hold_up_anyone_who_is_signed_in(wrap, stuck, way):
    auth = wrap(method=stuck, features="tokens basic")
    cookie = await sign_in(auth, "sam")
    assert (await request(auth, headers=basic("sam"))).json["user"] == "sam"

    def guess(n):
        client = (f"203.0.113.{n}", 50000)
        if way == "basic":
            return request(auth, headers=basic(f"user{n}", "wrong"), client=client)
        headers = {} if way == "form" else cookie
        return post_login(auth, f"user{n}", "wrong", headers=headers, client=client)

    guesses = asyncio.gather(*map(guess, range(50)))
    await until(lambda: len(stuck.waiting) == threads.LIMITS[Work.PASSWORD].threads)
    for headers in (cookie, bearer(auth, "sam"), basic("sam")):
        assert (await request(auth, "/private", headers)).json["user"] == "sam"
    for target in ("/auth/account", "/auth/me", "/auth/health"):
        assert (await request(auth, target, cookie)).status == 200
    signed_out = await request(
        auth, "/auth/logout", cookie | {"sec-fetch-site": "same-origin"}, method="POST"
    )
    assert signed_out.status == 303
    assert not guesses.done()
    stuck.release.set()
    assert {one.status for one in await guesses} == {401}


@in_a_loop
async def test_past_the_limit_of_waiting_requests_the_answer_is_503(wrap, stuck, monkeypatch):
    monkeypatch.setitem(threads.LIMITS, Work.PASSWORD, threads.Limits(1, 2))
    auth = wrap(method=stuck)
    guesses = asyncio.gather(*(post_login(auth, name, "wrong") for name in "ab"))
    await until(lambda: stuck.waiting)
    refused = await post_login(auth, "sam")
    assert (refused.status, refused.header("retry-after")) == (503, "5")
    stuck.release.set()
    await guesses
    assert (await post_login(auth, "sam")).status == 200


@in_a_loop
async def test_the_blocking_form_of_a_call_works_and_warns_on_the_event_loop(wrap, caplog):
    async def app(scope, receive, send):
        auth = scope["authmw.auth"]
        names = [
            (await auth.recheck_async()).username,
            (await asyncio.to_thread(auth.recheck)).username,
        ]
        assert "event loop" not in caplog.text
        auth.sign_out()
        await answer(send, [*names, bool(scope["authmw.user"]), scope["user"].is_authenticated])

    auth = wrap(app)
    headers = await sign_in(auth)
    assert (await request(auth, headers=headers)).json == ["mira", "mira", False, False]
    assert "await auth.sign_out_async()" in caplog.text
    assert (await request(auth, "/private", headers)).status == 302
