"""`login_as` with Starlette's, httpx's and Quart's clients."""

import asyncio
import socket
import threading
import time
from contextlib import ExitStack, closing, nullcontext

import httpx
import httpx2
import pytest
import quart
import uvicorn
from fastapi import FastAPI, WebSocket
from starlette.applications import Starlette
from starlette.middleware.httpsredirect import HTTPSRedirectMiddleware
from starlette.routing import Mount
from starlette.testclient import TestClient

import authmw
from authmw import AccountError, ConfigError
from authmw.asgi import AuthMiddleware, find_middleware
from authmw.core.accounts.users import Users
from authmw.fastapi import OptionalUser
from authmw.testing import login_as
from tests.support.servers.process import LOOPBACK, eventually

LIBRARIES = pytest.mark.parametrize("library", [httpx, httpx2], ids=["httpx", "httpx2"])
SHARED = {"cookie_domain": "example.test", "base_url": "https://wiki.example.test"}


def bare_api():
    api = FastAPI()

    @api.get("/who")
    async def who(user: OptionalUser):
        return user and user.username

    @api.websocket("/socket")
    async def greet(websocket: WebSocket, user: OptionalUser):
        await websocket.accept()
        await websocket.send_json(user and user.username)
        await websocket.close()

    return api


@pytest.fixture
def make_api(database_url):
    with ExitStack() as stack:

        def make(api=None, is_added=True, **settings):
            api, settings = api or bare_api(), {"database_url": database_url, **settings}
            if is_added:
                api.add_middleware(AuthMiddleware, **settings)
            else:
                api = AuthMiddleware(api, **settings)
            stack.callback(lambda: find_middleware(api).close())
            return api

        yield make


def async_client(library, app, base_url="http://testserver", **options):
    return library.AsyncClient(transport=library.ASGITransport(app, **options), base_url=base_url)


def name_on_socket(client, url="/socket"):
    with client.websocket_connect(url) as websocket:
        return websocket.receive_json()


@pytest.mark.parametrize("is_added", [True, False])
@pytest.mark.parametrize("block", [nullcontext, lambda client: client], ids=["plain", "with"])
def test_starlettes_client_is_signed_in_for_requests_and_websockets(make_api, is_added, block):
    api = make_api(is_added=is_added)
    with block(TestClient(api)) as client:
        assert login_as(client, "mira", groups=["staff"]).groups == ("staff",)
        assert (client.get("/who").json(), name_on_socket(client)) == ("mira", "mira")
        first = dict(client.cookies)
        login_as(client, "noor")
        assert client.get("/who").json() == "noor"
        assert TestClient(api, cookies=first).get("/who").json() is None


@pytest.mark.parametrize(
    ("settings", "options", "socket_url"),
    [
        ({}, {"base_url": "https://testserver"}, "wss://testserver/socket"),
        ({}, {"base_url": "http://localhost:8000"}, "ws://localhost:8000/socket"),
        ({}, {"root_path": "/wiki"}, "/socket"),
        ({}, {"follow_redirects": False}, "/socket"),
        ({"cookie_secure": True}, {}, "/socket"),
        ({"base_url": "https://wiki.example.test"}, {}, "/socket"),
        (SHARED, {}, "/socket"),
        (SHARED, {"base_url": SHARED["base_url"]}, "wss://other.example.test/socket"),
    ],
)
def test_the_cookie_suits_the_site_and_the_client(make_api, settings, options, socket_url):
    client = TestClient(make_api(**settings), **options)
    login_as(client, "mira")
    assert (client.get("/who").json(), name_on_socket(client, socket_url)) == ("mira", "mira")


def test_fastapis_own_root_path_counts(make_api):
    (api := bare_api()).root_path = "/wiki"
    client = TestClient(make_api(api, is_added=False))
    login_as(client, "mira")
    assert client.get("/who").json() == "mira"


def test_a_client_that_follows_redirects_is_signed_in_where_it_lands(make_api):
    client = TestClient(HTTPSRedirectMiddleware(make_api()))
    login_as(client, "mira")
    assert client.get("/who").json() == "mira"


def test_path_picks_a_mounted_application(make_api):
    app = Starlette(routes=[Mount("/a", make_api()), Mount("/b", make_api())])
    client = TestClient(app, follow_redirects=False)
    with pytest.raises(ConfigError, match=r"answered with 404 and.*path="):
        login_as(client, "mira")
    with pytest.raises(ConfigError, match="with 307, a redirect to http://testserver/b/, and"):
        login_as(client, "mira", path="/b")
    login_as(client, "mira", path="/b/")
    assert [client.get(path).json() for path in ("/a/who", "/b/who")] == [None, "mira"]


def test_a_mistake_in_the_settings_reaches_the_test(make_api):
    client = TestClient(make_api(session_idle="soon"), raise_server_exceptions=False)
    with pytest.raises(ConfigError, match="session_idle"):
        login_as(client, "mira")


@LIBRARIES
def test_a_wsgi_transport_is_signed_in(site, library):
    transport = library.WSGITransport(site.auth, script_name="/wiki")
    with library.Client(transport=transport, base_url="http://testserver") as client:
        login_as(client, "noor")
        assert client.get("/private").json()["user"]["username"] == "noor"


@pytest.mark.system
@LIBRARIES
def test_a_server_in_this_process_signs_the_client_in(make_api, library):
    server = uvicorn.Server(uvicorn.Config(make_api(), log_config=None, ws="none"))
    with socket.create_server((LOOPBACK, 0)) as listener:
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            eventually(lambda: server.started)
            with library.Client(base_url=url, trust_env=False, verify=False) as client:
                login_as(client, "mira")
                assert client.get("/who").json() == "mira"
        finally:
            server.should_exit = True
            thread.join()


@LIBRARIES
@pytest.mark.parametrize("options", [{}, {"root_path": "/wiki"}, {"base_url": "https://test"}])
def test_an_async_client_is_signed_in_off_the_event_loop(make_api, library, options):
    threads = []
    api = make_api(before_login=lambda *_, **__: threads.append(threading.current_thread()))

    async def visit():
        async with async_client(library, api, **options) as client:
            assert (await login_as(client, "mira")).username == "mira"
            return (await client.get("/who")).json()

    assert asyncio.run(visit()) == "mira"
    [thread] = threads
    assert thread is not threading.current_thread()


@pytest.mark.parametrize("is_in_memory", [False, True])
def test_many_can_be_awaited_at_once_and_leave_nothing_patched(make_api, monkeypatch, is_in_memory):
    add = Users.add  # slowed, so that other calls would find that the same user is missing
    monkeypatch.setattr(Users, "add", lambda *args: time.sleep(0.02) or add(*args))
    api = make_api(**{"database_url": "sqlite://"} if is_in_memory else {})
    names = ["mira"] * 8 + [f"user{number}" for number in range(12)]
    ordinary = AuthMiddleware.__call__, authmw.AuthMiddleware.__call__

    async def visit(name):
        async with async_client(httpx, api) as client:
            await login_as(client, name, groups=["staff"])
            return (await client.get("/who")).json()

    async def visit_all():
        return await asyncio.gather(*map(visit, names))

    assert asyncio.run(visit_all()) == names
    assert (AuthMiddleware.__call__, authmw.AuthMiddleware.__call__) == ordinary


def test_an_awaited_refusal_reaches_the_test(make_api):
    users = find_middleware(api := make_api()).users
    users.deactivate(users.add("noor"))
    with pytest.raises(AccountError, match="'noor' is not active"):
        asyncio.run(login_as(async_client(httpx, api), "noor"))


def test_only_the_marked_request_is_signed_in(make_api):
    api, seen = make_api(), []

    async def with_a_bystander(scope, receive, send):
        for headers in ({}, {"X-Authmw-Test": "another"}):
            answer = await async_client(httpx, api).get("/who", headers=headers)
            seen.append((answer.json(), answer.headers.get("Set-Cookie")))
        await api(scope, receive, send)

    asyncio.run(login_as(async_client(httpx, with_a_bystander), "mira"))
    assert seen == [(None, None)] * 2


@pytest.mark.parametrize(
    ("path", "scheme", "socket_scheme"),
    [("/", "http", "ws"), ("https://localhost/", "https", "wss")],
)
def test_quarts_client_is_signed_in(database_url, path, scheme, socket_scheme):
    app = quart.Quart(__name__)
    app.asgi_app = AuthMiddleware(app.asgi_app, database_url=database_url)

    @app.get("/who")
    async def who():
        return quart.request.scope["authmw.user"].username

    @app.websocket("/socket")
    async def greet():
        await quart.websocket.send(quart.websocket.scope["authmw.user"].username)

    async def visit():
        await login_as(client := app.test_client(), "mira", path=path)
        page = await client.get("/who", scheme=scheme)
        async with client.websocket("/socket", scheme=socket_scheme) as websocket:
            return await page.get_data(as_text=True), await websocket.receive()

    with closing(app.asgi_app):
        assert asyncio.run(visit()) == ("mira", "mira")
