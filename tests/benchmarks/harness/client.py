"""Requests made straight to a WSGI application, with as little as possible around them."""

import io
import json
import sys
from functools import partial
from itertools import cycle

from tests.benchmarks.harness.report import check
from tests.benchmarks.harness.timing import Job

PASSWORD = "a password that guards nothing"

_GET = {
    "REQUEST_METHOD": "GET",
    "SCRIPT_NAME": "",
    "PATH_INFO": "/",
    "QUERY_STRING": "",
    "SERVER_NAME": "localhost",
    "SERVER_PORT": "80",
    "SERVER_PROTOCOL": "HTTP/1.1",
    "HTTP_HOST": "localhost",
    "REMOTE_ADDR": "127.0.0.1",
    "wsgi.version": (1, 0),
    "wsgi.url_scheme": "http",
    "wsgi.errors": sys.stderr,
    "wsgi.multiprocess": True,
    "wsgi.multithread": True,
    "wsgi.run_once": False,
}


def page(environ, start_response):
    """A minimal application, which answers with the username."""
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [environ.get("REMOTE_USER", "").encode("latin-1")]


def send(app, cookie="", body=b"", **environ):
    """Return the status, headers and text. Like a browser, it sends another cookie too."""
    started = []
    cookies = f"theme=dark; {cookie}" if cookie else "theme=dark"
    chunks = app(
        {**_GET, "HTTP_COOKIE": cookies, "wsgi.input": io.BytesIO(body), **environ},
        lambda status, headers, exc_info=None: started.extend((status, headers)),
    )
    text = b"".join(chunks).decode()
    if hasattr(chunks, "close"):
        chunks.close()
    return int(started[0][:3]), started[1], text


def view(app, cookie, name):
    status, _, text = send(app, cookie)
    check("the page", (status, text), (200, name))


def viewing(app, cookie, name, bare=page):
    """Return a job that measures what a layer adds to one user's request."""
    return Job(partial(view, app, cookie, name), partial(view, bare, cookie, ""))


def in_turn(app, visitors):
    """Like `viewing`, for visitors who take turns. Each is a cookie and a name, and has a page."""
    requests = [(cookie, name, f"/wiki/page{n}") for n, (cookie, name) in enumerate(visitors)]

    def view_next(app, turns):
        cookie, name, path = next(turns)
        check("the page", send(app, cookie, PATH_INFO=path)[::2], (200, name))

    nameless = [(cookie, "", path) for cookie, _, path in requests]
    return Job(partial(view_next, app, cycle(requests)), partial(view_next, page, cycle(nameless)))


def post_login(app, name, password, **environ):
    body = json.dumps({"username": name, "password": password}).encode()
    environ |= {"CONTENT_TYPE": "application/json", "CONTENT_LENGTH": str(len(body))}
    return send(app, body=body, REQUEST_METHOD="POST", PATH_INFO="/auth/login", **environ)


def sign_in(app, name, **environ):
    """Sign in to authmw, and return the session's cookie."""
    status, headers, _ = post_login(app, name, PASSWORD, **environ)
    check("signing in", status, 200)
    return cookie_in(headers, "authmw")


def cookie_in(headers, name):
    given = [value for header, value in headers if header.lower() == "set-cookie"]
    [cookie] = [value.partition(";")[0] for value in given if value.startswith(f"{name}=")]
    return cookie
