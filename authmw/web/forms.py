"""Reading what was sent to one of our routes, within limits."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

from webob import Request

from authmw.core.visitor import Visitor
from authmw.web.reply import Refusal

MAX_BODY_BYTES = 64 * 1024

_JSON = "application/json"
_FORMS = ("application/x-www-form-urlencoded", "multipart/form-data")
_NO = ("", "0", "false", "no", "off")


@dataclass(frozen=True)
class Submission:
    is_json: bool
    fields: Mapping[str, Any] = field(repr=False)

    def text(self, name: str) -> str:
        value = self.fields.get(name)
        if value is not None and not isinstance(value, str):
            raise Refusal(400, "BAD_REQUEST")
        return value or ""

    def flag(self, name: str) -> bool:
        value = self.fields.get(name)
        if isinstance(value, int):
            return bool(value)
        return self.text(name).lower() not in _NO


def sends_json(visitor: Visitor) -> bool:
    return _content_type(visitor)[0] == _JSON


def query(visitor: Visitor) -> dict[str, str]:
    """Return the query's fields. WebOb would raise for one bad byte in any of them."""
    sent = visitor.environ.get("QUERY_STRING", "").encode("latin-1", "replace")
    return dict(parse_qsl(sent.decode(errors="replace")))


def submission(visitor: Visitor) -> Submission:
    """Raises Refusal."""
    kind, charset = _content_type(visitor)
    body = _body(visitor)
    if not body and kind in ("", _JSON, *_FORMS):
        return Submission(kind == _JSON, {})
    if kind not in (_JSON, *_FORMS) or charset not in ("", "utf-8", "utf8"):
        raise Refusal(415, "UNSUPPORTED_BODY")
    # Hooks that ask for the request may want to read the body too.
    visitor.environ.update({"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))})
    return Submission(kind == _JSON, _json(body) if kind == _JSON else _form(visitor, body))


def _content_type(visitor: Visitor) -> tuple[str, str]:
    kind, *parameters = visitor.environ.get("CONTENT_TYPE", "").lower().split(";")
    pairs = (parameter.partition("=") for parameter in parameters)
    charsets = [value.strip(' "') for name, _, value in pairs if name.strip() == "charset"]
    return kind.strip(), charsets[-1] if charsets else ""


def _body(visitor: Visitor) -> bytes:
    environ = visitor.environ
    stated = environ.get("CONTENT_LENGTH", "").strip()
    if not stated:
        if "HTTP_TRANSFER_ENCODING" in environ:
            raise Refusal(411, "LENGTH_REQUIRED")
        return b""
    if not (stated.isascii() and stated.isdigit()):
        raise Refusal(400, "BAD_REQUEST")
    if len(stated) > 20 or int(stated) > MAX_BODY_BYTES:
        raise Refusal(413, "BODY_TOO_LARGE")
    body = b""
    while missing := int(stated) - len(body):
        try:
            chunk = environ["wsgi.input"].read(missing)
        except OSError:
            chunk = b""
        if not chunk:
            raise Refusal(400, "BAD_REQUEST")
        body += chunk
    return body


def _json(body: bytes) -> Mapping[str, Any]:
    try:
        value = json.loads(body.decode("utf-8-sig", "replace"))
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise Refusal(400, "BAD_REQUEST")
    return value


def _form(visitor: Visitor, body: bytes) -> Mapping[str, Any]:
    request = Request.blank("/", method="POST", body=body)
    kind, separator, parameters = visitor.environ["CONTENT_TYPE"].partition(";")
    request.environ["CONTENT_TYPE"] = kind.strip().lower() + separator + parameters
    try:
        return dict(request.POST.items())
    except Exception:  # WebOb and cgi raise many kinds, a DeprecationWarning among them
        raise Refusal(400, "BAD_REQUEST") from None
