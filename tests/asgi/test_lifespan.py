"""Lifespan events reach the application. authmw starts before it, and closes after it."""

import threading
from contextlib import asynccontextmanager

import pytest
from starlette.applications import Starlette
from starlette.testclient import TestClient

import authmw
from authmw import ConfigError
from authmw.asgi import AuthMiddleware, find_middleware
from authmw.store.engine.database import Database
from tests.asgi.wire import Connection, echo, in_a_loop, request, sign_in
from tests.support.site import PASSWORD

STARTUP, SHUTDOWN = {"type": "lifespan.startup"}, {"type": "lifespan.shutdown"}


def lifespan(app):
    return Connection(app, {"type": "lifespan", "state": {}}, STARTUP)


def pool_threads():
    prefixes = ("authmw-lookup", "authmw-page", "authmw-password", "authmw-provider")
    return {one for one in threading.enumerate() if one.name.startswith(prefixes)}


async def declining(scope, receive, send):
    raise ValueError("only HTTP")


async def ignoring(scope, receive, send):
    pass


async def only_starting(scope, receive, send):
    await receive()
    await send({"type": "lifespan.startup.complete"})


@pytest.mark.parametrize("app", [Starlette(), declining, ignoring, only_starting])
@in_a_loop
async def test_shutting_down_closes_authmw_whatever_the_application_does(wrap, app):
    before = pool_threads()
    server = lifespan(auth := wrap(app))
    assert await server.next() == {"type": "lifespan.startup.complete"}
    await sign_in(auth)
    connections = auth._services.database.engine.pool
    assert pool_threads() - before
    assert connections.checkedin() + connections.checkedout()
    server.inbox.put_nowait(SHUTDOWN)
    assert await server.next() == {"type": "lifespan.shutdown.complete"}
    assert not pool_threads() - before
    assert connections.checkedin() == 0
    await server.task


@in_a_loop
async def test_the_application_can_use_authmw_as_it_starts_and_stops(settings):
    seen = []

    @asynccontextmanager
    async def own(app):
        find_middleware(app).users.add("mira", PASSWORD)
        yield
        seen.append(find_middleware(app).users.find("mira").username)

    app = Starlette(lifespan=own)
    app.add_middleware(AuthMiddleware, **settings)
    server = lifespan(app)
    server.inbox.put_nowait(SHUTDOWN)
    await server.task
    assert seen == ["mira"]


@in_a_loop
async def test_the_applications_failure_reaches_the_server(wrap):
    @asynccontextmanager
    async def failing(app):
        raise KeyError("its own")
        yield

    server = lifespan(wrap(Starlette(lifespan=failing)))
    assert (await server.next())["type"] == "lifespan.startup.failed"
    with pytest.raises(KeyError):
        await server.task


@in_a_loop
async def test_authmw_is_closed_even_if_the_application_crashes_as_it_stops(wrap):
    async def crashing(scope, receive, send):
        await only_starting(scope, receive, send)
        await receive()
        raise KeyError("its own")

    before = pool_threads()
    server = lifespan(auth := wrap(crashing))
    await sign_in(auth)
    server.inbox.put_nowait(SHUTDOWN)
    with pytest.raises(KeyError):
        await server.task
    assert not pool_threads() - before


@in_a_loop
async def test_the_wrong_class_is_logged_since_a_server_hides_the_error_at_first(caplog):
    app = Starlette()
    app.add_middleware(authmw.AuthMiddleware)
    with pytest.raises(ConfigError):
        await lifespan(app).task
    assert "Use authmw.asgi.AuthMiddleware" in caplog.text


@in_a_loop
async def test_a_wrong_setting_fails_the_start_and_every_request(settings):
    with pytest.raises(ConfigError, match="require_login"):
        AuthMiddleware(echo, settings, require_logn="/")
    app = Starlette()
    app.add_middleware(AuthMiddleware, settings, require_logn="/")
    server = lifespan(app)
    failure = await server.next()
    assert failure["type"] == "lifespan.startup.failed"
    assert "require_login" in failure["message"]
    with pytest.raises(ConfigError):
        await server.task
    for _ in range(2):
        with pytest.raises(ConfigError, match="require_login"):
            await request(app)
    find_middleware(app).close()


@in_a_loop
async def test_without_lifespan_the_first_request_starts_the_site_in_a_thread(
    settings, monkeypatch
):
    used, connect = set(), Database._connect

    def noting(*args, **kwargs):
        used.add(threading.current_thread())
        return connect(*args, **kwargs)

    monkeypatch.setattr(Database, "_connect", noting)
    app = Starlette()
    app.add_middleware(AuthMiddleware, settings, require_login="/")
    assert (await request(app)).status == 302
    assert used
    assert threading.current_thread() not in used
    find_middleware(app).close()


def test_a_test_client_can_start_the_site_again_even_in_memory():
    app = Starlette()
    app.add_middleware(AuthMiddleware, database_url="sqlite://")
    find_middleware(app).users.add("mira", PASSWORD)
    for _ in range(2):
        with TestClient(app) as client:
            fields = {"username": "mira", "password": PASSWORD}
            assert client.post("/auth/login", json=fields).status_code == 200
    find_middleware(app)._runtime.close()


def test_an_application_without_the_middleware_has_none_to_find():
    with pytest.raises(ConfigError, match=r"authmw\.asgi\.AuthMiddleware"):
        find_middleware(Starlette())
