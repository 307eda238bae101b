"""The dependencies of `authmw.fastapi`."""

from typing import Annotated

import pytest
from fastapi import APIRouter, FastAPI, WebSocket
from fastapi.responses import PlainTextResponse

from authmw import ConfigError, User
from authmw.asgi import AuthMiddleware, find_middleware
from authmw.fastapi import (
    CurrentAuth,
    CurrentUser,
    FreshUser,
    OptionalUser,
    group_required,
    login_required,
    permission_required,
)
from tests.asgi.test_websockets import OFTEN, close_code
from tests.asgi.wire import bearer, handshake, in_a_loop, open_socket, request, sign_in
from tests.support.site import PASSWORD

HTML = {"accept": "text/html"}


@pytest.fixture
def api():
    api, router = FastAPI(), APIRouter(dependencies=[login_required])

    @api.get("/me")
    def me(user: CurrentUser):
        return user

    @api.get("/maybe")
    async def maybe(user: OptionalUser, auth: CurrentAuth):
        return [user and user.username, auth.method]

    @api.get("/fresh")
    def fresh(user: FreshUser):
        return user.username

    @api.get("/either")
    def either(user: Annotated[User, group_required("staff", "audit")]):
        return user.username

    @api.websocket("/ws", dependencies=[group_required("staff")])
    async def chat(socket: WebSocket, user: CurrentUser):
        await socket.accept()
        async for text in socket.iter_text():
            await socket.send_text(f"{user.username}: {text}")

    api.get("/both", dependencies=[group_required("staff"), group_required("audit")])(lambda: 1)
    api.get("/publish", dependencies=[permission_required("publish")])(lambda: 1)
    api.get("/typo", dependencies=[permission_required("publsh")])(lambda: 1)
    router.get("/routed")(lambda: 1)
    api.include_router(router)
    return api


@pytest.fixture(params=["added", "wrapped", "mounted"])
def app(request, api, settings):
    settings |= {"features": "tokens", "permission.publish": "staff", **OFTEN}
    if request.param == "wrapped":
        app = AuthMiddleware(api, settings)
    else:
        app = api if request.param == "added" else FastAPI()
        app.add_middleware(AuthMiddleware, **settings)
        if app is not api:
            app.mount("/", api)
    auth = find_middleware(app)
    auth.users.add("mira", PASSWORD, groups=["staff"])
    auth.users.add("sam", PASSWORD)
    yield app
    auth.close()


@in_a_loop
async def test_a_guest_gets_401_unless_a_browser_asks_for_a_page(app):
    for target in ("/me", "/fresh", "/either", "/publish", "/routed"):
        script = await request(app, target, {"accept": "*/*"})
        assert (script.status, script.json["login_url"]) == (401, "/auth/login")
        assert (await request(app, target, HTML)).header("location") == f"/auth/login?next={target}"
    assert (await request(app, "/maybe")).json == [None, None]


@in_a_loop
async def test_a_user_passes_by_their_groups_and_permissions(app):
    events = []
    find_middleware(app).add_listener(events.append)
    mira, sam = await sign_in(app), await sign_in(app, "sam")
    for target, statuses in [
        ("/routed", [200, 200]),
        ("/either", [200, 403]),
        ("/both", [403, 403]),
        ("/publish", [200, 403]),
    ]:
        assert [(await request(app, target, one)).status for one in (mira, sam)] == statuses
    assert [one.kind for one in events].count("access_refused") == 4
    assert b"<html" in (await request(app, "/either", sam | HTML)).body
    assert (await request(app, "/maybe", sam)).json == ["sam", "db"]
    me = await request(app, "/me", mira)
    assert me.json == find_middleware(app).users.find("mira").as_dict()
    assert me.header("cache-control") == "no-store"


@in_a_loop
async def test_an_old_session_or_a_token_is_no_recent_sign_in(app, clock):
    cookie, token = await sign_in(app), bearer(find_middleware(app))
    assert (await request(app, "/fresh", cookie)).json == "mira"
    assert [(await request(app, one, token)).status for one in ("/me", "/fresh")] == [200, 403]
    clock.advance(minutes=16)
    assert (await request(app, "/fresh", cookie)).json["error_msg"] == "REAUTH_REQUIRED"
    assert "reauth" in (await request(app, "/fresh", cookie | HTML)).header("location")


@in_a_loop
async def test_a_sockets_dependencies_hold_at_the_handshake_and_afterwards(app):
    assert (await handshake(app, "/ws").response()).status == 401
    sam = await sign_in(app, "sam")
    assert (await handshake(app, "/ws", sam).response()).status == 403
    assert await close_code(handshake(app, "/ws", sam, extensions={})) == 1008
    socket = await open_socket(app, "/ws", await sign_in(app))
    assert await socket.say("hello") == "mira: hello"
    find_middleware(app).users.remove_from_group("mira", "staff")
    assert await close_code(socket) == 1008


@in_a_loop
async def test_the_applications_handler_for_a_status_code_comes_first(api, wrap):
    api.add_exception_handler(401, lambda *_: PlainTextResponse("its own", 401))
    assert (await request(wrap(api), "/me")).body == b"its own"


@in_a_loop
async def test_a_missing_middleware_or_permission_is_an_error_for_everyone(api, wrap):
    with pytest.raises(ConfigError, match="add_middleware"):
        await request(api, "/maybe")
    with pytest.raises(ConfigError, match="publish"):
        await request(wrap(api, permission={"publish": "staff"}), "/typo")


def test_the_schema_shows_how_to_authenticate_and_no_parameter(api):
    schema = api.openapi()
    operations = {path: one["get"] for path, one in schema["paths"].items()}
    assert operations["/me"]["security"] == [{"authmw_session": []}, {"authmw_token": []}]
    assert operations["/fresh"]["security"] == [{"authmw_session": []}]
    assert {"authmw_session": ["group:staff", "group:audit"]} in operations["/either"]["security"]
    assert {"authmw_token": ["permission:publish"]} in operations["/publish"]["security"]
    for operation in operations.values():
        assert operation["security"]
        assert operation.keys().isdisjoint({"parameters", "requestBody"})
    schemes = schema["components"]["securitySchemes"]
    assert (schemes["authmw_session"]["in"], schemes["authmw_token"]["scheme"]) == (
        "cookie",
        "bearer",
    )


@pytest.mark.parametrize("kind", [CurrentUser, OptionalUser, FreshUser])
def test_a_user_is_never_read_from_the_body(kind):
    def view(user: kind | None = None):
        return user

    with pytest.raises(TypeError, match="OptionalUser"):
        FastAPI().post("/")(view)


@pytest.mark.parametrize("names", [(), (["staff"],)])
@pytest.mark.parametrize("dependency", [group_required, permission_required])
def test_a_dependency_needs_names(dependency, names):
    with pytest.raises(TypeError, match="or more"):
        dependency(*names)
