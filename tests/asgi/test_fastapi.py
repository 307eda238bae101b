"""The dependencies of `authmw.fastapi`."""

from inspect import Parameter, Signature
from typing import Annotated

import pytest
from fastapi import APIRouter, Depends, FastAPI, WebSocket
from fastapi.middleware.gzip import GZipMiddleware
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
from tests.asgi.wire import Connection, bearer, handshake, in_a_loop, open_socket, request, sign_in
from tests.support.fakes import outage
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


def view_with(annotation=Parameter.empty, default=Parameter.empty):
    def view(user):
        return user.username

    parameter = Parameter("user", Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
    view.__signature__ = Signature([parameter])
    return view


STAFF = group_required("staff")
SLIPS = {
    "no dependency": view_with(User),
    "optional": view_with(CurrentUser | None, None),
    "not called": view_with(Annotated[User, group_required]),
    "= for :": view_with(default=CurrentUser),
    "the class as a dependency": view_with(User, Depends()),
    "Depends around a type": view_with(default=Depends(CurrentUser)),
    "two groups": view_with(Annotated[User, group_required("audit"), STAFF]),
    "fresh and a group": view_with(Annotated[FreshUser, STAFF]),
    "replaced by another": view_with(Annotated[CurrentUser, Depends(lambda: None)]),
    "in a dependency": view_with(default=Depends(view_with(User))),
}


@pytest.mark.parametrize("place", ["application", "router", "mount"])
@pytest.mark.parametrize("slip", SLIPS)
@in_a_loop
async def test_a_slip_that_would_open_a_route_stops_the_site(settings, slip, place):
    app = FastAPI()
    app.add_middleware(AuthMiddleware, settings)
    owner = {"application": app, "router": APIRouter(), "mount": FastAPI()}[place]
    owner.post("/slip")(SLIPS[slip])
    if place == "router":
        app.include_router(owner)
    elif place == "mount":
        app.mount("/inner", owner)
    server = Connection(app, {"type": "lifespan"}, {"type": "lifespan.startup"})
    assert "/slip: " in (await server.next())["message"]
    for starting in (server.task, request(app, "/slip", method="POST")):
        with pytest.raises(ConfigError, match="/slip"):
            await starting
    find_middleware(app).close()


@pytest.mark.parametrize(
    "view",
    [
        view_with(Annotated[CurrentUser, STAFF]),
        view_with(User, STAFF),
        view_with(User, Depends(view_with(CurrentUser))),
    ],
)
@in_a_loop
async def test_these_spellings_are_safe(wrap, view):
    app = FastAPI()
    app.get("/about")(view)
    app.mount("/again", app)
    assert (await request(wrap(app))).status == 401


@in_a_loop
async def test_finding_the_middleware_early_loses_nothing_that_is_added_later(api, settings):
    api.add_middleware(AuthMiddleware, settings)
    early = find_middleware(api)
    api.add_exception_handler(401, lambda *_: PlainTextResponse("its own", 401))
    api.add_middleware(GZipMiddleware)
    assert find_middleware(api) is early
    assert (await request(api, "/me")).body == b"its own"
    assert find_middleware(api) is early
    early.close()


@in_a_loop
async def test_a_sign_out_in_an_outage_gets_our_page_in_place_of_a_500(app, api, database_url):
    @api.get("/goodbye")
    def goodbye(auth: CurrentAuth):
        with outage(database_url, "sessions"):
            auth.sign_out()

    answer = await request(app, "/goodbye", await sign_in(app) | {"accept": "application/json"})
    assert (answer.status, answer.json["error_msg"]) == (503, "SESSION_NOT_ENDED")
    assert answer.cookies() == {"authmw": "authmw="}


@pytest.mark.parametrize("names", [(), (["staff"],)])
@pytest.mark.parametrize("dependency", [group_required, permission_required])
def test_a_dependency_needs_names(dependency, names):
    with pytest.raises(TypeError, match="or more"):
        dependency(*names)
