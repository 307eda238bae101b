from contextlib import suppress

import common
from fastapi import FastAPI, Request, WebSocket, WebSocketDisconnect
from fastapi.responses import StreamingResponse

from authmw.asgi import AuthMiddleware
from authmw.fastapi import group_required


def without_authmw(**options):
    app = FastAPI(lifespan=common.lifespan, **options)

    async def page(request: Request):
        return common.seen(request.scope, request.scope["route"].path)

    for path in common.PAGES:
        app.get(path)(page)

    @app.get("/private/stream")
    async def stream(gate: str):
        return StreamingResponse(common.two_parts(gate))

    @app.post("/private/upload")
    async def upload(request: Request):
        return await common.digest(request.stream())

    @app.websocket("/staff/echo")
    @app.websocket("/editors/echo", dependencies=[group_required("editors")])
    async def echo(websocket: WebSocket):
        await websocket.accept()
        async for text in websocket.iter_text():
            await websocket.send_text(f"{websocket.user.username}: {text}")

    @app.websocket("/staff/ticks")
    async def ticks(websocket: WebSocket):
        await websocket.accept()
        with suppress(WebSocketDisconnect):
            await common.tick(websocket.send_text)

    return app


def make_app(**options):
    app = without_authmw(**options)
    app.add_middleware(AuthMiddleware, **common.SETTINGS)
    return app


app = make_app()
