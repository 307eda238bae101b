"""Starlette's own `request.user` and `@requires`, and the ASGI forms of `Auth`."""

import copy
import pickle

import pytest
from starlette.applications import Starlette
from starlette.authentication import requires
from starlette.responses import JSONResponse
from starlette.routing import Mount, Route, WebSocketRoute

from authmw import User
from tests.asgi.test_websockets import OFTEN, close_code, rechecks
from tests.asgi.wire import in_a_loop, open_socket, request, sign_in
from tests.support.site import PASSWORD


def serving(view):
    return Starlette(routes=[Route("/about", view)])


@in_a_loop
async def test_request_user_is_the_row_with_starlettes_properties(wrap):
    def view(request):
        user = request.user
        return JSONResponse([user.is_authenticated, user.display_name, user.identity, user.groups])

    auth = wrap(serving(view))
    guest = await request(auth)
    assert (guest.json, guest.header("cache-control")) == ([False, "", "", []], None)
    cookie, user_id = await sign_in(auth), str(auth.users.find("mira").user_id)
    user = await request(auth, headers=cookie)
    assert user.json == [True, "mira", user_id, ["staff"]]
    assert user.header("cache-control") == "no-store"
    auth.users.edit("mira", display_name="Mira Holm")
    assert (await request(auth, headers=cookie)).json[1] == "Mira Holm"


@in_a_loop
async def test_request_user_serves_as_a_row_and_its_copies_hold_no_session(wrap):
    def view(request):
        auth.users.add_to_group(request.user, "audit")
        copies = [copy.deepcopy(request.user), pickle.loads(pickle.dumps(request.user))]
        assert [type(one) for one in copies] == [User, User]
        assert request.user == request.scope["authmw.user"] == copies[1]
        return JSONResponse(dict(request.user))

    auth = wrap(serving(view))
    assert (await request(auth, headers=await sign_in(auth))).json["username"] == "mira"
    assert "audit" in auth.users.find("mira").groups


@pytest.mark.parametrize(
    ("scope", "allowed"),
    [
        ("authenticated", {"mira", "root", "eve"}),
        ("admin", {"root"}),
        ("group:staff", {"mira"}),
        ("permission:publish", {"mira"}),
        ("staff", set()),
    ],
)
@in_a_loop
async def test_requires_takes_these_scopes_and_no_groups_name_passes_for_one(wrap, scope, allowed):
    view = requires(scope)(lambda request: JSONResponse("passed"))
    auth = wrap(serving(view), permission={"publish": "staff"})
    auth.users.add("root", PASSWORD, admin=True)
    auth.users.add("eve", PASSWORD, groups=["admin", "permission:publish"])
    assert (await request(auth)).status == 403
    for name in ("mira", "root", "eve"):
        answer = await request(auth, headers=await sign_in(auth, name))
        assert answer.status == (200 if name in allowed else 403), name


@in_a_loop
async def test_a_socket_closes_when_its_user_loses_what_requires_asked_for(wrap):
    @requires("group:staff")
    async def chat(websocket):
        await websocket.accept()
        async for text in websocket.iter_text():
            await websocket.send_text(text)

    auth = wrap(Starlette(routes=[WebSocketRoute("/ws", chat)]), **OFTEN)
    auth.users.add_to_group("mira", "choir")
    socket = await open_socket(auth, "/ws", await sign_in(auth))
    auth.users.remove_from_group("mira", "choir")
    await rechecks(socket)
    assert await socket.say("here") == "here"
    auth.users.remove_from_group("mira", "staff")
    assert await close_code(socket) == 1008


@in_a_loop
async def test_a_view_can_return_the_challenge_even_below_a_mount(wrap):
    view = Route("/page", lambda request: request.scope["authmw.auth"].challenge_async)
    auth = wrap(Starlette(routes=[Mount("/inner", routes=[view])]))
    guest = await request(auth, "/inner/page")
    assert guest.header("location") == "/auth/login?next=/inner/page"
    assert (await request(auth, "/inner/page", await sign_in(auth))).status == 403


@in_a_loop
async def test_a_view_can_ask_for_a_recent_sign_in(wrap):
    auth = wrap(serving(lambda request: request.scope["authmw.auth"].reauthenticate_async))
    answer = await request(auth, headers=await sign_in(auth))
    assert (answer.status, "reauth" in answer.header("location")) == (302, True)


@in_a_loop
async def test_signing_out_in_a_view_makes_the_rest_of_the_request_a_guests(wrap):
    async def view(request):
        before = request.user
        await request.scope["authmw.auth"].sign_out_async()
        return JSONResponse([before.username, request.user.is_authenticated, request.auth.scopes])

    auth = wrap(serving(view))
    answer = await request(auth, headers=(cookie := await sign_in(auth)))
    assert (answer.json, answer.cookies()) == (["mira", False, []], {"authmw": "authmw="})
    assert (await request(auth, "/private", cookie)).status == 302
