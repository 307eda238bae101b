"""`ChannelsUserMiddleware`, in front of real Channels consumers."""

import asyncio
import json
from contextlib import closing, nullcontext
from unittest.mock import AsyncMock

import pytest
from asgiref.sync import async_to_sync
from asgiref.testing import ApplicationCommunicator
from channels.db import database_sync_to_async
from channels.generic.http import AsyncHttpConsumer
from channels.generic.websocket import AsyncJsonWebsocketConsumer
from channels.sessions import SessionMiddlewareStack
from django.db import connection, transaction

from authmw import ConfigError
from authmw.asgi import AuthMiddleware
from authmw.testing import environ_for
from tests.django.bridge import as_wsgi
from tests.django.conftest import visit_as
from tests.support.site import Browser

saved_keys = []


class Reporter(AsyncJsonWebsocketConsumer):
    async def connect(self):
        from channels import auth
        from django.contrib.auth.models import User

        scope = self.scope
        if scope["path"] == "/wiki/log-out":
            await auth.logout(scope)
        if scope["path"] == "/wiki/log-in":
            await auth.login(scope, await database_sync_to_async(User.objects.get)(username="root"))
            await database_sync_to_async(scope["session"].save)()
            saved_keys.append(scope["session"].session_key)
        await self.accept()
        await self.send_json(
            {
                "pk": scope["user"].pk,
                "is_user": isinstance(scope["user"], User),
                "basket": await database_sync_to_async(scope["session"].get)("basket"),
                "has_cookie": "sessionid" in scope["cookies"],
            },
            close=True,
        )


class Shopper(AsyncHttpConsumer):
    async def handle(self, body):
        self.scope["session"]["basket"] = [self.scope["user"].get_username()]
        await self.send_response(200, b"", headers=[(b"content-type", b"text/plain")])


def with_user(consumer):
    from authmw.django.middleware import ChannelsUserMiddleware

    return ChannelsUserMiddleware(consumer.as_asgi())


def report(app, browser=None, page="socket", **more):
    """Open a socket with the browser's cookies, and return what the consumer has seen."""
    cookies = "; ".join(f"{one.name}={one.value}" for one in browser.cookiejar) if browser else ""
    headers = [(b"host", b"localhost"), (b"cookie", cookies.encode()), (b"remote-user", b"root")]
    scope = {"type": "websocket", "path": f"/wiki/{page}", "root_path": "/wiki", "headers": headers}

    async def talk():
        socket = ApplicationCommunicator(app, scope | more)
        await socket.send_input({"type": "websocket.connect"})
        assert (await socket.receive_output(30))["type"] == "websocket.accept"
        seen = json.loads((await socket.receive_output(30))["text"])
        await socket.send_input({"type": "websocket.disconnect", "code": 1000})
        await socket.wait(30)
        return seen

    return asyncio.run(talk())


@pytest.fixture
def interface():
    return "asgi"


@pytest.fixture
def site(make_project):
    return make_project(bypass="/open")


@pytest.fixture(params=[lambda app: app, SessionMiddlewareStack], ids=["alone", "in Channels' own"])
def sockets(request, site, clock, database_url):
    app = request.param(with_user(Reporter))
    with closing(AuthMiddleware(app, clock=clock, database_url=database_url, bypass="/open")) as it:
        yield it


def test_a_consumer_gets_the_django_user(site, sockets, people):
    people.create(pk=7, username="mira")
    browser = visit_as(site, "mira", source_id="7")
    assert report(sockets, browser).items() >= {"pk": 7, "is_user": True}.items()
    people.update(is_active=False)
    assert report(sockets, browser)["pk"] is None


def test_a_guest_is_anonymous_and_keeps_their_session(site, sockets, people):
    people.create_superuser("root")
    browser = site.browser()
    browser.seen("/basket?add=pear")
    seen = report(sockets, browser)
    assert seen == {"pk": None, "is_user": False, "basket": ["pear"], "has_cookie": True}


def test_a_users_session_reaches_nobody_else(site, sockets):
    browser = visit_as(site, "mira")
    browser.seen("/basket?add=pear")
    assert report(sockets, browser, "open/socket")["basket"] is None
    assert report(sockets, browser)["basket"] == ["pear"]
    seen = report(sockets, visit_as(site, "noor", browser))
    assert (seen["basket"], seen["has_cookie"]) == (None, False)


def test_a_user_does_not_get_a_guests_session_under_its_old_key(site, sockets):
    browser = site.browser()
    browser.seen("/basket?add=pear")
    assert report(sockets, visit_as(site, "mira", browser))["basket"] is None
    browser.seen("/who")
    assert report(sockets, browser)["basket"] == ["pear"]


def test_channels_logout_ends_our_session(site, sockets):
    browser, other = visit_as(site, "mira"), visit_as(site, "noor")
    assert report(sockets, browser, "log-out")["pk"] is None
    assert (browser.seen("/who")["name"], other.seen("/who")["name"]) == ("", "noor")


def test_channels_login_signs_nobody_in(site, sockets, people, caplog):
    people.create_superuser("root")
    browser = site.browser()
    report(sockets, browser, "log-in")
    assert "Channels' login() signs nobody in" in caplog.text
    browser.set_cookie("sessionid", saved_keys.pop())
    assert report(sockets, browser)["pk"] is browser.seen("/who")["pk"] is None


@pytest.mark.parametrize("earlier", ["nobody", "a guest", "noor"])
def test_an_http_consumers_session_is_saved_as_the_users(site, clock, database_url, earlier):
    app = SessionMiddlewareStack(with_user(Shopper))
    with closing(AuthMiddleware(app, clock=clock, database_url=database_url)) as consumer:
        browser = Browser(as_wsgi(consumer))
        if earlier == "noor":
            visit_as(site, earlier, browser)
        if earlier != "nobody":
            browser.get("/wiki/shop")
        visit_as(site, "mira", browser)
        assert browser.get("/wiki/shop").headers["Cache-Control"] == "no-store"
    at_django = site.browser()
    at_django.cookiejar = browser.cookiejar
    key = browser.cookies["sessionid"]
    assert (at_django.seen("/basket"), at_django.cookies["sessionid"]) == (["mira"], key)


def test_a_socket_that_missed_authmw_is_an_error():
    with pytest.raises(ConfigError, match=r"authmw\.asgi\.AuthMiddleware"):
        asyncio.run(with_user(Reporter)({"type": "websocket", "headers": []}, None, None))


def test_a_test_may_put_environ_for_in_the_scope(people):
    people.create(pk=7, username="mira")
    assert report(with_user(Reporter), **environ_for("mira", source_id=7))["pk"] == 7


@pytest.mark.parametrize("is_in_transaction", [False, True])
def test_the_connection_is_closed_unless_a_test_case_holds_it(is_in_transaction):
    from authmw.django.middleware import ChannelsUserMiddleware

    scope = {"type": "websocket", **environ_for("mira")}
    with transaction.atomic() if is_in_transaction else nullcontext():
        async_to_sync(ChannelsUserMiddleware(AsyncMock()))(scope, None, None)
        assert (connection.connection is not None) == is_in_transaction
        assert not connection.closed_in_transaction


def test_other_kinds_of_scope_pass_through():
    from authmw.django.middleware import ChannelsUserMiddleware

    worker = AsyncMock()
    asyncio.run(ChannelsUserMiddleware(worker)({"type": "channel"}, None, None))
    worker.assert_awaited_once_with({"type": "channel"}, None, None)
