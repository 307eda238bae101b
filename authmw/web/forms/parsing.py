"""Parsing query strings and request bodies (forms, multipart and JSON), with size limits."""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import WSGIEnvironment

from webob import Request

from authmw.core.request import RequestInfo
from authmw.web.reply import JSON, HttpError

MAX_BODY_BYTES = 64 * 1024
# WebOb's parser takes time that grows with the square of a header's length.
MAX_HEADER_BYTES = 500
MAX_PARTS = 100

_URLENCODED = "application/x-www-form-urlencoded"
_MULTIPART = "multipart/form-data"
_PART_HEADERS = re.compile(rb".{0,%d}?\n\r?\n" % MAX_HEADER_BYTES, re.DOTALL)
_NOT_PLAIN_UTF8 = re.compile(
    rb'multipart/|charset\s*=(?!("?)utf-?8\1(;|\r?\n(?![ \t])))', re.IGNORECASE
)
_ID = re.compile(r"[1-9][0-9]{0,17}")  # within every database's integers
_FALSE_VALUES = ("", "0", "false", "no", "off")
# A comma before three digits may separate thousands, so it is not taken for a decimal mark.
_NUMBER = re.compile(r"(\d{1,5})(?:[.\u066b\uff0e](\d{1,9})|,(\d{1,2}))?")


@dataclass(frozen=True)
class Submission:
    is_json: bool
    fields: Mapping[str, Any] = field(repr=False)

    def text(self, name: str) -> str:
        value = self.fields.get(name)
        if value is not None and not isinstance(value, str):
            raise HttpError(400, "BAD_REQUEST")
        return value or ""

    def flag(self, name: str) -> bool:
        value = self.fields.get(name)
        if isinstance(value, int):
            return bool(value)
        return self.text(name).lower() not in _FALSE_VALUES


def read_number(text: str) -> float | None:
    """Parse a number that a user typed, in the decimal digits of any writing system."""
    found = _NUMBER.fullmatch(text.strip())
    return float(f"{found[1]}.{found[2] or found[3] or 0}") if found else None


def read_id(text: str) -> int | None:
    return int(text) if _ID.fullmatch(text) else None


def sends_json(info: RequestInfo) -> bool:
    return _content_type(info)[0] == JSON


def query(info: RequestInfo) -> dict[str, str]:
    """Return the query's fields. WebOb would raise for one bad byte in any of them."""
    sent = info.environ.get("QUERY_STRING", "").encode("latin-1", "replace")
    return dict(parse_qsl(sent.decode(errors="replace")))


def submission(info: RequestInfo) -> Submission:
    """Parse the request body. Raises HttpError."""
    kind, parameters = _content_type(info)
    body = _body(info)
    if not body:  # of any type, since wsgiref's server calls a missing one text/plain
        return Submission(kind == JSON, {})
    charset = parameters.get("charset", "").lower()
    if kind not in (JSON, _URLENCODED, _MULTIPART) or charset not in ("", "utf-8", "utf8"):
        raise HttpError(415, "UNSUPPORTED_BODY")
    # Hooks that ask for the request may want to read the body too.
    info.environ.update({"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))})
    if kind == JSON:
        return Submission(True, _json(body))
    if kind == _MULTIPART:
        return Submission(False, _multipart(body, parameters.get("boundary", "")))
    return Submission(False, _form(body, kind))


def _content_type(info: RequestInfo) -> tuple[str, dict[str, str]]:
    header = info.environ.get("CONTENT_TYPE", "")
    if len(header) > MAX_HEADER_BYTES:
        return "", {}
    kind, *parameters = header.split(";")
    pairs = (parameter.partition("=") for parameter in parameters)
    return kind.strip().lower(), {name.strip().lower(): one.strip(' "') for name, _, one in pairs}


def stated_length(environ: WSGIEnvironment) -> int | None:
    """Return the Content-Length, if any. Raises HttpError if it is invalid or over the limit."""
    if not (stated := environ.get("CONTENT_LENGTH", "").strip()):
        return None
    if not (stated.isascii() and stated.isdigit()):
        raise HttpError(400, "BAD_REQUEST")
    if len(stated) > 20 or int(stated) > MAX_BODY_BYTES:
        raise HttpError(413, "BODY_TOO_LARGE")
    return int(stated)


def _body(info: RequestInfo) -> bytes:
    environ = info.environ
    if (length := stated_length(environ)) is None:
        if "HTTP_TRANSFER_ENCODING" in environ:
            raise HttpError(411, "LENGTH_REQUIRED")
        return b""
    body = b""
    while missing := length - len(body):
        try:
            chunk = environ["wsgi.input"].read(missing)
        except OSError:
            chunk = b""
        if not chunk:
            raise HttpError(400, "BAD_REQUEST")
        body += chunk
    return body


def _json(body: bytes) -> Mapping[str, Any]:
    try:
        value = json.loads(body.decode("utf-8-sig", "replace"))
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise HttpError(400, "BAD_REQUEST")
    return value


def _multipart(body: bytes, boundary: str) -> Mapping[str, Any]:
    """Give WebOb only short headers and UTF-8 parts, since it would run any codec that is named."""
    if not re.fullmatch(r"[\w'()+,./:=? -]+", boundary, re.ASCII):
        raise HttpError(400, "BAD_REQUEST")
    *pieces, end = body.split(f"--{boundary}".encode())
    headers = [_PART_HEADERS.match(part) for part in pieces[1:]]
    if (
        end.strip() != b"--"
        or len(headers) > MAX_PARTS
        or not all(one and not _NOT_PLAIN_UTF8.search(one[0]) for one in headers)
    ):
        raise HttpError(400, "BAD_REQUEST")
    return _form(body, f'{_MULTIPART}; boundary="{boundary}"')


def _form(body: bytes, content_type: str) -> Mapping[str, Any]:
    request = Request.blank("/", method="POST", body=body)
    request.environ["CONTENT_TYPE"] = content_type
    try:
        fields = dict(request.POST.items())
    except Exception:  # WebOb and cgi raise many kinds
        raise HttpError(400, "BAD_REQUEST") from None
    # Refuse a file or a nameless part now, since a route might read it only after it has acted.
    if not all(isinstance(one, str) for pair in fields.items() for one in pair):
        raise HttpError(400, "BAD_REQUEST")
    return fields
