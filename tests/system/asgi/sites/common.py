"""What the three test applications share. A server imports these files as top-level modules."""

import asyncio
import hashlib
import json
import os
import time
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

SETTINGS = {
    "require_login": "/private",
    "require_group": {"staff": "/staff"},
    "features": "tokens",
    "websocket_recheck": "1s",
    **json.loads(os.environ.get("SITE_SETTINGS", "{}")),
}
if now := SETTINGS.pop("stopped_at", None):
    SETTINGS["clock"] = SimpleNamespace(time=lambda: now, sleep=time.sleep)
PAGES = ("/", "/private", "/staff", "/staff/x")


def seen(scope, view):
    """Return what reached a view."""
    user = scope["authmw.user"]
    return {
        "view": view,
        "user": {"username": user.username} if user else None,
        "cookies": [value.decode() for name, value in scope["headers"] if name == b"cookie"],
        "pid": os.getpid(),
    }


async def two_parts(gate):
    """Hold the second part back until the test makes the file `gate`."""
    yield b"first\n"
    async with asyncio.timeout(60):
        while not Path(gate).exists():
            await asyncio.sleep(0.02)
    yield b"last\n"


async def digest(chunks):
    whole = hashlib.sha256()
    async for chunk in chunks:
        whole.update(chunk)
    return {"sha256": whole.hexdigest()}


async def tick(send, pause=0.01):
    while True:
        await send("tick")
        await asyncio.sleep(pause)


@asynccontextmanager
async def lifespan(app):
    print("The application has started.", flush=True)
    yield
    print("The application has stopped.", flush=True)
