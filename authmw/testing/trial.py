"""A temporary site and an in-process browser for the conformance suite. Nothing uses a socket."""

import json
import logging
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from webob import Request, Response

from authmw.config.settings import flatten
from authmw.core.accounts.accounts import require_account
from authmw.middleware import AuthMiddleware


class SkippingClock:
    """A clock that tests can advance. It starts at the real time, so provider tokens are valid."""

    def __init__(self) -> None:
        self.skipped = 0.0

    def time(self) -> float:
        return time.time() + self.skipped

    def sleep(self, seconds: float) -> None:
        pass


class LogRecorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(self.format(record))
        if record.name == "authmw" and record.levelno >= logging.ERROR:
            self.errors.append(self.lines[-1])


class Trial:
    def __init__(self, folder: Path, settings: Mapping[str, Any], log: LogRecorder) -> None:
        self.log = log
        self.clock = SkippingClock()
        self._folder = folder
        own = {"database_url": f"sqlite:///{folder}/auth.db", "clock": self.clock}
        merged = flatten({"base_url": "http://localhost"}, settings, own)
        given = merged.get("features", "")
        merged["features"] = " ".join([*([given] if isinstance(given, str) else given), "tokens"])
        self.base_url = str(merged["base_url"]).rstrip("/")
        self.middleware = AuthMiddleware(_no_application, merged)
        self.prefix = self.middleware._services.settings.prefix
        self.method = next(iter(self.middleware._services.chain.methods.values()))

    def stored_bytes(self) -> bytes:
        return b"".join(file.read_bytes() for file in self._folder.glob("auth.db*"))

    def script(self, username: str) -> "Browser":
        """Return a client with an API token that has no session_data, as the command line makes."""
        site, script = self.middleware._services, Browser(self)
        account = require_account(site.context, username)
        token = site.api_tokens.add(account, "trial", site.api_tokens.default_lifetime, None)
        script.environ["HTTP_AUTHORIZATION"] = f"Bearer {token}"
        return script

    def close(self) -> None:
        self.middleware.close()


@contextmanager
def trial(settings: Mapping[str, Any]) -> Iterator[Trial]:
    root, log = logging.getLogger(), LogRecorder()
    with ExitStack() as stack:
        stack.callback(root.setLevel, root.level)
        stack.callback(root.removeHandler, log)
        root.setLevel(logging.DEBUG)
        root.addHandler(log)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="authmw-")))
        yield stack.enter_context(closing(Trial(folder, settings, log)))


class Browser:
    def __init__(self, site: Trial) -> None:
        self.environ: dict[str, str] = {"REMOTE_ADDR": "127.0.0.1"}
        self.cookies: dict[str, str] = {}
        self._site = site

    def visit(self, route: str, body: Mapping[str, Any] | None = None) -> Response:
        """Ask for one of authmw's routes, or POST JSON to it."""
        site = self._site
        request = Request.blank(site.prefix + route, base_url=site.base_url)
        request.environ.update(self.environ)
        request.headers["Cookie"] = "; ".join(map("=".join, self.cookies.items()))
        if body is not None:
            request.method, request.content_type = "POST", "application/json"
            request.body = json.dumps(body).encode()
        response = request.get_response(site.middleware)
        for cookie in response.headers.getall("Set-Cookie"):
            name, _, value = cookie.partition(";")[0].partition("=")
            self.cookies[name] = value
        return response

    def follow_callback(self, url: str) -> Response:
        return self.visit(f"/callback/{self._site.method.name}?{urlsplit(url).query}")

    def user(self) -> dict[str, Any] | None:
        response = self.visit("/me")
        return response.json if response.status_code == 200 else None

    def restart(self) -> None:
        self.cookies = {name: one for name, one in self.cookies.items() if "_remember" in name}


def _no_application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    return Response(status=404)(environ, start_response)
