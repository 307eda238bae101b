"""WSGI calls that WebTest would tidy up or refuse to make."""

import io
import json
import re
from typing import NamedTuple
from urllib.parse import urlencode
from wsgiref.headers import Headers
from wsgiref.util import setup_testing_defaults

from hypothesis import HealthCheck, settings

from tests.support.site import MOUNT, PASSWORD

FORM = "application/x-www-form-urlencoded"
JSON = "application/json"
MULTIPART = "multipart/form-data; boundary=cut"
MIRA = {"username": "mira", "password": PASSWORD}

# One site serves all of a test's examples.
seeded = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


class Answer(NamedTuple):
    status: int
    headers: Headers
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def environ_for(path="/about", **more):
    """A value of None leaves its key out."""
    environ = {"SCRIPT_NAME": MOUNT, "PATH_INFO": path, "REMOTE_ADDR": "192.0.2.1"}
    setup_testing_defaults(environ)
    return {key: value for key, value in {**environ, **more}.items() if value is not None}


def call(site, path="/about", **more):
    started = []
    body = b"".join(site.auth(environ_for(path, **more), lambda *sent: started.append(sent)))
    [(status, headers)] = started
    assert all(re.fullmatch("[ -~]*", value) for _, value in headers), headers
    return Answer(int(status[:3]), Headers(headers), body)


def post(site, body, content_type=FORM, path="/auth/login", **more):
    """Post as one of the site's own pages does. A dict is sent as a form."""
    if isinstance(body, dict):
        body = urlencode(body).encode()
    usual = {
        "REQUEST_METHOD": "POST",
        "CONTENT_TYPE": content_type,
        "CONTENT_LENGTH": str(len(body)),
        "HTTP_SEC_FETCH_SITE": "same-origin",
        "wsgi.input": io.BytesIO(body),
    }
    return call(site, path, **{**usual, **more})


def part(name, value, more_headers=""):
    head = f'--cut\r\nContent-Disposition: form-data; name="{name}"{more_headers}\r\n\r\n'
    return head.encode() + (value if isinstance(value, bytes) else value.encode()) + b"\r\n"


def multipart(*more_parts):
    """Return a body with mira's name and password, and then the other parts."""
    return b"".join([*(part(*field) for field in MIRA.items()), *more_parts, b"--cut--\r\n"])


def wsgi_text(text):
    return text.encode().decode("latin-1")


def assert_on_this_site(location):
    """Read it as a browser does, which drops tabs and line breaks and takes \\ for /."""
    assert re.match(r"/(?![/\\])", re.sub("[\t\r\n]", "", location)), location
