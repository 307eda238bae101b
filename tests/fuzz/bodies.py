"""Fuzz targets for the request bodies that are posted to authmw's own routes."""

import io
import json
from urllib.parse import urlencode

from authmw.config.settings import Settings
from authmw.core.proxies import Proxies
from authmw.core.request import RequestInfo
from authmw.web.forms import parsing
from authmw.web.reply import HttpError
from tests.fuzz.target import Target, fields, quickly, stretched

_PROXIES = Proxies(Settings())
_JSON, _FORM = "application/json", "application/x-www-form-urlencoded"
_PARTS = "multipart/form-data; boundary=b"
_PART = '--b\r\nContent-Disposition: form-data; name="a"'


def bodies(data):
    kind, body, length = fields(stretched(data, 20_000), 3)
    sent = _read(kind.decode("latin-1"), body, length.decode("latin-1"))
    if sent:
        # JSON needs no CSRF token, since no other site can send that type without a preflight.
        says_json = kind.partition(b";")[0].decode("latin-1").strip().lower() == _JSON
        assert sent.is_json == (says_json and len(kind) <= parsing.MAX_HEADER_BYTES)
        assert all(isinstance(name, str) for name in sent.fields)
        for name in list(sent.fields)[:10]:
            assert isinstance(quickly(sent.text, name, refusal=HttpError), str | None)
            assert sent.is_json or isinstance(sent.fields[name], str)
    text = body[:200].decode(errors="ignore")
    assert _read(_FORM, urlencode({"a": text}).encode()).fields == {"a": text}
    assert _read(_JSON, json.dumps({"a": text}).encode()).fields == {"a": text}
    query = parsing.query(RequestInfo({"QUERY_STRING": body[:2000].decode("latin-1")}, _PROXIES))
    "".join([*query, *query.values()]).encode()


def _read(kind, body, length=""):
    def submission():
        stream = io.BytesIO(body + b"the next request")
        environ = {"CONTENT_TYPE": kind, "CONTENT_LENGTH": length or str(len(body))}
        try:
            return parsing.submission(RequestInfo({**environ, "wsgi.input": stream}, _PROXIES))
        finally:
            assert stream.tell() <= (parsing.MAX_BODY_BYTES if length else len(body))

    return quickly(submission, refusal=HttpError)


BODIES = Target(
    bodies,
    [
        f"{_FORM}||username=zo%C3%AB&password=a+b&remember",
        f'{_JSON}; charset=utf-8||{{"username": "mira", "remember": true, "a": [1]}}',
        f"{_JSON}||<<[>>",
        f"{_FORM}||a=b||-1",
        f"text/plain; {_JSON}||{{}}",
        f"{_PARTS}||{_PART}\r\n\r\nmira\r\n--b--\r\n",
        f'{_PARTS}||{_PART}; filename="a"\r\n\r\nmira\r\n--b--\r\n',
        f"{_PARTS}||{_PART}\r\nContent-Transfer-Encoding: base64\r\n\r\nbWlyYQ==\r\n--b--",
    ],
    [
        *("\r\n", "--b", _PART, "; charset=", "; filename=", "Content-Type: ", "Content-Length: "),
        *(_FORM, "quoted-printable", "\\ud800", "%ff", "||", "<<", ">>"),
    ],
)
