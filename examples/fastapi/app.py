"""A FastAPI application with a page, an API, a route for staff and a WebSocket. In this folder:

    pip install fastapi jinja2 uvicorn websockets
    authmw --app app:app user add mira --group staff
    uvicorn app:app

Then open http://127.0.0.1:8000/. The API's schema is at /openapi.json.
"""

from pathlib import Path

from fastapi import FastAPI, Request, WebSocket
from fastapi.templating import Jinja2Templates

from authmw.asgi import AuthMiddleware
from authmw.fastapi import CurrentAuth, CurrentUser, OptionalUser, group_required

app = FastAPI()
app.add_middleware(AuthMiddleware)
templates = Jinja2Templates(Path(__file__).parent / "templates")


@app.get("/", include_in_schema=False)
async def home(request: Request, user: OptionalUser, auth: CurrentAuth):
    return templates.TemplateResponse(request, "page.html", {"user": user, "auth": auth})


@app.get("/api/me")
async def me(user: CurrentUser):
    return {"username": user.username, "groups": sorted(user.groups)}


@app.get("/api/reports", dependencies=[group_required("staff")])
async def reports():
    return {"reports": ["Only staff may read this."]}


@app.websocket("/echo")
async def echo(websocket: WebSocket, user: CurrentUser):
    await websocket.accept()
    # The loop also ends when authmw closes the socket, within a minute of a sign-out.
    async for text in websocket.iter_text():
        await websocket.send_text(f"{user.username} said: {text}")
