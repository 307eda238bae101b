"""ASGI calls message by message, which a test client would tidy up or refuse to make."""

import asyncio
import inspect
import json
from base64 import b64encode
from functools import wraps
from typing import NamedTuple
from urllib.parse import unquote

from authmw.core.accounts.accounts import require_account
from tests.support.site import PASSWORD

PATIENCE = 20
JSON = {"content-type": "application/json"}


def in_a_loop(test):
    """Run an async test, and fail it if it hangs."""

    @wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), PATIENCE))

    assert inspect.iscoroutinefunction(test)
    return run


async def answer(send, value):
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": json.dumps(value).encode()})


async def echo(scope, receive, send):
    """Answers with what it was told. On a WebSocket, it puts the username before each message."""
    user = scope["authmw.user"]
    if scope["type"] == "http":
        headers = [[part.decode("latin-1") for part in pair] for pair in scope["headers"]]
        return await answer(send, {"user": user.username if user else None, "headers": headers})
    await receive()
    await send({"type": "websocket.accept"})
    while (message := await receive())["type"] == "websocket.receive":
        await send({"type": "websocket.send", "text": f"{user.username}: {message['text']}"})
    return None


def scope_for(target="/about", headers=(), **more):
    raw, _, query = target.partition("?")
    pairs = headers.items() if isinstance(headers, dict) else headers
    return {
        "type": "http",
        "method": "GET",
        "path": unquote(raw),
        "raw_path": raw.encode(),
        "query_string": query.encode(),
        "headers": [(b"host", b"localhost")]
        + [(name.encode("latin-1"), value.encode("latin-1")) for name, value in pairs],
        "client": ("192.0.2.1", 50000),
        **more,
    }


class Connection:
    """The server's side of one call to an application."""

    def __init__(self, app, scope, *first):
        self.scope = scope
        self.inbox, self.outbox = asyncio.Queue(), asyncio.Queue()
        for message in first:
            self.inbox.put_nowait(message)
        self.task = asyncio.ensure_future(app(scope, self.inbox.get, self.outbox.put))

    async def next(self):
        """Return the application's next message, or raise what it raised."""
        getting = asyncio.ensure_future(self.outbox.get())
        await asyncio.wait([getting, self.task], return_when=asyncio.FIRST_COMPLETED)
        if self.task.done() and self.outbox.empty() and not getting.done():
            getting.cancel()
            self.task.result()
            raise AssertionError("The application has ended without another message.")
        return await getting

    async def response(self):
        start, body, has_more = await self.next(), b"", True
        while has_more:
            message = await self.next()
            body, has_more = body + message.get("body", b""), message.get("more_body")
        await self.task
        headers = [(name.decode(), value.decode()) for name, value in start.get("headers", ())]
        return Answer(start["status"], headers, body)

    async def say(self, text):
        self.inbox.put_nowait({"type": "websocket.receive", "text": text})
        return (await self.next()).get("text")

    async def hang_up(self):
        self.inbox.put_nowait({"type": "websocket.disconnect", "code": 1000})
        await self.task


class Answer(NamedTuple):
    status: int
    headers: list
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    def header(self, name):
        return dict(self.headers).get(name)

    def cookies(self):
        pairs = (value.partition(";")[0] for name, value in self.headers if name == "set-cookie")
        return {pair.partition("=")[0]: pair for pair in pairs}


def chunk(body=b"", more=False):
    return {"type": "http.request", "body": body, "more_body": more}


async def request(app, target="/about", headers=(), body=b"", **more):
    return await Connection(app, scope_for(target, headers, **more), chunk(body)).response()


async def post_login(app, username="mira", password=PASSWORD, fields=(), headers=(), **more):
    body = json.dumps({"username": username, "password": password, **dict(fields)}).encode()
    return await request(app, "/auth/login", JSON | dict(headers), body, method="POST", **more)


async def sign_in(app, username="mira", **more):
    """Return the headers of a signed-in request."""
    cookies = (await post_login(app, username, **more)).cookies()
    [session] = [pair for name, pair in cookies.items() if not name.endswith("_device")]
    return {"cookie": session}


def bearer(auth, username="mira"):
    """Return the headers of a request with a new API token."""
    tokens, account = auth._services.api_tokens, require_account(auth._services.context, username)
    return {"Authorization": f"Bearer {tokens.add(account, 'test', tokens.default_lifetime, None)}"}


def basic(username="mira", password=PASSWORD):
    return {"authorization": f"Basic {b64encode(f'{username}:{password}'.encode()).decode()}"}


def handshake(app, target="/private/ws", headers=(), **more):
    scope = scope_for(target, headers, **{"type": "websocket", "scheme": "ws", **more})
    del scope["method"]
    scope.setdefault("extensions", {"websocket.http.response": {}})
    return Connection(app, scope, {"type": "websocket.connect"})


async def open_socket(app, target="/private/ws", headers=(), **more):
    socket = handshake(app, target, headers, **more)
    assert (await socket.next())["type"] == "websocket.accept"
    return socket


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)
