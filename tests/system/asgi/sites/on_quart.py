import common
from quart import Quart, request, websocket

from authmw.asgi import AuthMiddleware

app = Quart(__name__)
app.asgi_app = AuthMiddleware(app.asgi_app, **common.SETTINGS)


@app.while_serving
async def lifespan():
    async with common.lifespan(app):
        yield


async def page():
    return common.seen(request.scope, request.url_rule.rule)


for path in common.PAGES:
    app.get(path)(page)


@app.get("/private/stream")
async def stream():
    return common.two_parts(request.args["gate"])


@app.post("/private/upload")
async def upload():
    return await common.digest(request.body)


@app.websocket("/staff/echo")
async def echo():
    await websocket.accept()
    while True:
        text = await websocket.receive()
        await websocket.send(f"{websocket.scope['authmw.user'].username}: {text}")


@app.websocket("/staff/ticks")
async def ticks():
    await common.tick(websocket.send)


@app.websocket("/staff/busy")
async def busy():
    try:
        await common.tick(websocket.send, pause=0)
    finally:
        print("The busy handler has ended.", flush=True)
