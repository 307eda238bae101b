"""authmw's own HTTP responses, with their security headers, and its HTTP errors."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, Self
from wsgiref.types import StartResponse, WSGIEnvironment

_ALWAYS = (
    ("Cache-Control", "private, no-store"),
    ("Vary", "Cookie"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
    # Not no-referrer, under which browsers send `Origin: null` with our own forms.
    ("Referrer-Policy", "same-origin"),
)
RETRY_SECONDS = 5
JSON = "application/json"
TEXT = "text/plain; charset=utf-8"
LOCKED_DOWN = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'"

Headers = list[tuple[str, str]]
EditHeaders = Callable[[Headers], Headers]


@dataclass(repr=False)
class Reply:
    """A response, as a WSGI application. WebOb's would build Location from the Host header."""

    status: int
    body: str
    content_type: str
    policy: str = LOCKED_DOWN
    headers: Headers = field(default_factory=list)

    def __post_init__(self) -> None:
        # Not a field, since the fields are stored for a form that is sent twice.
        self.edit_headers: EditHeaders | None = None

    @classmethod
    def json(cls, status: int, value: Any) -> Self:
        return cls(status, json.dumps(value) + "\n", JSON)

    @classmethod
    def redirect(cls, status: int, location: str) -> Self:
        return cls(status, "", TEXT).with_header("Location", location)

    @classmethod
    def health(cls, is_healthy: bool) -> Self:
        if is_healthy:
            return cls(200, "ok\n", TEXT)
        return cls(503, "unavailable\n", TEXT).with_header("Retry-After", RETRY_SECONDS)

    def with_header(self, name: str, value: object) -> Self:
        self.headers.append((name, str(value)))
        return self

    def parts(self) -> tuple[Headers, Iterable[bytes]]:
        """Return all the headers to send, and the body."""
        body = self.body.encode(errors="replace")
        headers = [
            ("Content-Type", self.content_type),
            ("Content-Length", str(len(body))),
            ("Content-Security-Policy", self.policy),
            *_ALWAYS,
            *self.headers,
        ]
        if self.status == HTTPStatus.UNAUTHORIZED and "WWW-Authenticate" not in dict(self.headers):
            # HTTP requires a challenge. This one makes no browser open its own dialog.
            headers.append(("WWW-Authenticate", 'Cookie realm="authmw"'))
        return self.edit_headers(headers) if self.edit_headers else headers, [body]

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        headers, body = self.parts()
        start_response(f"{self.status} {HTTPStatus(self.status).phrase}", headers)
        return [] if environ.get("REQUEST_METHOD") == "HEAD" else body


class HttpError(Exception):
    """An HTTP error from one of our routes. `message` is a message id."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message


class Refusal(Exception):
    """Credentials in a request were refused, and `reply` says why."""

    def __init__(self, reply: Reply) -> None:
        super().__init__(reply.status)
        self.reply = reply
