"""Several applications in one server, which saves starting one for each. The Host header picks."""

import common
import on_fastapi
import on_quart
import on_starlette

from authmw.asgi import AuthMiddleware

APPS = {
    "fastapi-added": on_fastapi.app,
    "fastapi-wrapped": AuthMiddleware(on_fastapi.without_authmw(), **common.SETTINGS),
    "own-root-added": on_fastapi.make_app(root_path="/wiki"),
    "own-root-wrapped": AuthMiddleware(
        on_fastapi.without_authmw(root_path="/wiki"), **common.SETTINGS
    ),
    "starlette": on_starlette.app,
    "quart": on_quart.app,
}


async def app(scope, receive, send):
    if scope["type"] != "lifespan":
        await APPS[dict(scope["headers"])[b"host"].decode()](scope, receive, send)
