from contextlib import suppress
from functools import partial

import common
from starlette.applications import Starlette
from starlette.authentication import requires
from starlette.responses import JSONResponse, StreamingResponse
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocketDisconnect

from authmw.asgi import AuthMiddleware


async def page(view, request):
    return JSONResponse(common.seen(request.scope, view))


async def stream(request):
    return StreamingResponse(common.two_parts(request.query_params["gate"]))


async def upload(request):
    return JSONResponse(await common.digest(request.stream()))


async def echo(websocket):
    await websocket.accept()
    async for text in websocket.iter_text():
        await websocket.send_text(f"{websocket.user.username}: {text}")


async def ticks(websocket):
    await websocket.accept()
    with suppress(WebSocketDisconnect):
        await common.tick(websocket.send_text)


routes = [
    *(Route(path, partial(page, path)) for path in common.PAGES),
    Route("/private/stream", stream),
    Route("/private/upload", upload, methods=["POST"]),
    WebSocketRoute("/staff/echo", echo),
    WebSocketRoute("/editors/echo", requires("group:editors")(echo)),
    WebSocketRoute("/staff/ticks", ticks),
]
app = AuthMiddleware(Starlette(routes=routes, lifespan=common.lifespan), **common.SETTINGS)
