"""Running a WSGI test, and its WSGI application, through the ASGI middleware.

    WebTest -> Bridge -> authmw.asgi.AuthMiddleware -> _AsgiApp -> the test's application

Both ends only translate, and share no code with authmw's own translation. They collect a response
before they pass it on. Streaming, WebSockets and lifespan are tested in tests/asgi.
"""

import asyncio
import io
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import wraps
from http import HTTPStatus
from urllib.parse import quote, unquote

import pytest

from authmw.asgi import AuthMiddleware
from authmw.core.methods.hooks import Hook
from authmw.passwords.pool import HashingPool
from authmw.store.engine.database import Database

CLIENT_PORT = 49152
_UNIX = ("/run/site.sock", None)
_CHUNK_BYTES = 16 * 1024
_UNPREFIXED = ("CONTENT_TYPE", "CONTENT_LENGTH")
_BLOCKING = (
    (Database, "_connected", "SQL"),
    (Database, "_read", "a prepared query"),
    (HashingPool, "run", "a password hash"),
    (Hook, "__call__", "a plugin's hook"),
)
_waits = ContextVar("waits")  # what the current request's event loop has waited for, and where


def watch_event_loop(monkeypatch):
    """Have a bridge fail the test if its event loop does any blocking work."""
    for owner, name, what in _BLOCKING:
        monkeypatch.setattr(owner, name, _watched(getattr(owner, name), what))


def _watched(function, what):
    @wraps(function)
    def call(*arguments, **options):
        # Noted, not raised, since authmw turns many errors into a 503 that a test may expect.
        if asyncio._get_running_loop() and (waits := _waits.get(None)) is not None:
            waits.setdefault(what, "".join(traceback.format_stack(limit=9)))
        return function(*arguments, **options)

    return call


def run_watched(coroutine):
    """Like `asyncio.run`, but fail on what `watch_event_loop` has noted."""
    context = copy_context()
    context.run(_waits.set, waits := {})
    try:
        return context.run(asyncio.run, coroutine)
    finally:
        if waits:
            stacks = "\n".join(waits.values())
            pytest.fail(f"The event loop waited for: {', '.join(waits)}.\n{stacks}")


class Bridge:
    """A WSGI application that calls the ASGI middleware as uvicorn does, and has its attributes."""

    def __init__(self, app, settings):
        self.middleware = AuthMiddleware(_AsgiApp(app), settings)

    def __getattr__(self, name):
        return getattr(self.middleware, name)

    def __call__(self, environ, start_response):
        if "REMOTE_USER" in environ:  # without it, the test might pass for the wrong reason
            pytest.fail("ASGI has no REMOTE_USER, so mark this test with @pytest.mark.wsgi_only.")
        start, *parts = self._serve(_scope_of(environ), _Connection(environ))
        assert start["type"] == "http.response.start"
        assert {part["type"] for part in parts} == {"http.response.body"}
        assert [part for part in parts if not part.get("more_body")] == parts[-1:]
        assert all(name == name.lower() for name, _ in start["headers"])
        # With capitals, or a test that looks for "Set-Cookie" in a list would never find one.
        headers = [(_text(name).title(), _text(value)) for name, value in start["headers"]]
        start_response(f"{start['status']} {HTTPStatus(start['status']).phrase}", headers)
        return [part.get("body", b"") for part in parts]

    def _serve(self, scope, connection):
        """Each request has its own event loop, so that a test may send several at once."""
        try:
            run_watched(self.middleware(scope, connection.receive, connection.send))
        finally:
            # A guest's request may leave work in the background, which the test must not race.
            wait(filter(None, [self.middleware._upkeep]))
        return connection.sent


def _scope_of(environ):
    mount, path = (_quoted(environ.get(key, "")) for key in ("SCRIPT_NAME", "PATH_INFO"))
    target = environ.get("RAW_URI") or environ.get("REQUEST_URI") or mount + path
    headers = [
        (_bytes(key.removeprefix("HTTP_").replace("_", "-").lower()), _bytes(value))
        for key, value in environ.items()
        if key.startswith("HTTP_") or (key in _UNPREFIXED and value)
    ]
    address = environ.get("REMOTE_ADDR")
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.3"},
        "http_version": environ["SERVER_PROTOCOL"].removeprefix("HTTP/"),
        "server": (environ["SERVER_NAME"], int(environ["SERVER_PORT"])) if address else _UNIX,
        "client": (address, CLIENT_PORT) if address else None,  # a Unix socket has none
        "scheme": environ["wsgi.url_scheme"],
        "method": environ["REQUEST_METHOD"],
        "root_path": unquote(mount),
        "path": unquote(mount) + unquote(path),  # bytes that are not UTF-8 become U+FFFD
        "raw_path": _bytes(target.partition("?")[0]),
        "query_string": _bytes(environ.get("QUERY_STRING", "")),
        "headers": headers,
        "state": {},
    }


class _Connection:
    """The server's `receive` and `send`. It reads the request's body only on demand."""

    def __init__(self, environ):
        self.sent = []
        self._input, self._has_more = environ["wsgi.input"], True
        length = environ.get("CONTENT_LENGTH") or ""
        if length.isascii() and length.isdigit() and len(length) < 20:
            self._left = int(length)
        else:  # a chunked body lasts until its stream ends
            self._left = None if environ.get("HTTP_TRANSFER_ENCODING") == "chunked" else 0

    async def receive(self):
        if not self._has_more:
            await asyncio.Future()  # the client stays until it has its answer
        size = _CHUNK_BYTES if self._left is None else min(self._left, _CHUNK_BYTES)
        try:
            body = self._input.read(size) if size else b""
        except OSError:
            return {"type": "http.disconnect"}
        if self._left is None:
            self._has_more = bool(body)
        elif size and not body:
            return {"type": "http.disconnect"}
        else:
            self._left -= len(body)
            self._has_more = self._left > 0
        return {"type": "http.request", "body": body, "more_body": self._has_more}

    async def send(self, message):
        self.sent.append(message)


class _AsgiApp:
    """Runs a WSGI application in a thread, on nothing but what an ASGI application is given."""

    def __init__(self, app):
        self._app = app

    async def __call__(self, scope, receive, send):
        body, message = b"", {"more_body": True}
        while message.get("more_body"):
            body += (message := await receive()).get("body", b"")
        with ThreadPoolExecutor(1) as thread:
            done = thread.submit(copy_context().run, self._run, _environ_of(scope, body))
            status, headers, chunks = await asyncio.wrap_future(done)
        headers = [(_bytes(name.lower()), _bytes(value)) for name, value in headers]
        await send({"type": "http.response.start", "status": int(status[:3]), "headers": headers})
        for chunk in chunks:
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
        await send({"type": "http.response.body"})

    def _run(self, environ):
        started, chunks = [], []

        def start_response(status, headers, exc_info=None):
            started[:] = status, headers
            return chunks.append

        result = self._app(environ, start_response)
        try:
            chunks.extend(result)
        finally:
            if hasattr(result, "close"):
                result.close()
        return *started, chunks


def _environ_of(scope, body):
    path = scope["path"].removeprefix(scope["root_path"])
    environ = {
        **{key: value for key, value in scope.items() if key.startswith("authmw.")},
        "asgi.scope": scope,  # where a sign-out replaces the user
        "REQUEST_METHOD": scope["method"],
        "SCRIPT_NAME": _text(scope["root_path"].encode()),
        "PATH_INFO": _text(path.encode()),
        "QUERY_STRING": _text(scope["query_string"]),
        "SERVER_NAME": scope["server"][0] if scope["client"] else "localhost",
        "SERVER_PORT": str(scope["server"][1] or 80),
        "SERVER_PROTOCOL": f"HTTP/{scope['http_version']}",
        "REMOTE_ADDR": scope["client"][0] if scope["client"] else "",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": scope["scheme"],
        "wsgi.input": io.BytesIO(body),
        "wsgi.errors": sys.stderr,
    }
    for name, value in scope["headers"]:
        key = _text(name).upper().replace("-", "_")
        key = key if key in _UNPREFIXED else f"HTTP_{key}"
        environ[key] = f"{environ[key]},{_text(value)}" if key in environ else _text(value)
    return environ


def _quoted(path):
    return quote(path, safe="/:@!$&'()*+,;=", encoding="latin-1")


def _text(data):
    return data.decode("latin-1")


def _bytes(text):
    return text.encode("latin-1")
