"""`check` names the layers that wrap outside authmw."""

import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

SITE = """
import functools, bottle, flask, flask_socketio, socketio
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.middleware.proxy_fix import ProxyFix
from werkzeug.middleware.shared_data import SharedDataMiddleware
from authmw import AuthMiddleware

def protect(inner):
    global auth
    auth = AuthMiddleware(inner, database_url={url!r}, require_login="/")
    return auth

def timed(inner):
    @functools.wraps(inner)
    def timing(environ, start_response):
        return inner(environ, start_response)
    return timing

def relay(inner, environ, start_response):
    return inner(environ, start_response)

class Private:
    def __init__(self, inner):
        self._next = inner
    def __call__(self, environ, start_response):
        return self._next(environ, start_response)

app = flask.Flask("layered")
"""
PROTECT = "app.wsgi_app = protect(app.wsgi_app)\n"


@pytest.fixture
def check(authmw, make_site, database_url):
    make_site().users.add("mira", admin=True)

    def run(code, address="layered:app", status=0):
        Path("layered.py").write_text(SITE.format(url=database_url) + code)
        return authmw("--app", address, "check", status=status).output

    yield run
    sys.modules.pop("layered").auth.close()


@pytest.mark.parametrize(
    "code",
    [
        PROTECT,
        "app = protect(app)",
        "app = bottle.Bottle()\napp.wsgi = protect(app.wsgi)",
        f"flask_socketio.SocketIO(app)\napp.wsgi_app = timed(app.wsgi_app)\n{PROTECT}",
    ],
)
def test_the_object_that_holds_the_middleware_and_what_is_inside_are_no_layers(check, code):
    assert check(code) == "All is well.\n"


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("app = DispatcherMiddleware(app, {'/open': timed(None)})", ".DispatcherMiddleware"),
        ("app = DispatcherMiddleware(timed(None), {'/wiki': app})", ".DispatcherMiddleware"),
        ("app.wsgi_app = SharedDataMiddleware(app.wsgi_app, {})", ".SharedDataMiddleware"),
        ("app.wsgi_app = timed(app.wsgi_app)", "layered.timed.<locals>.timing"),
        ("app = timed(app)", "layered.timed.<locals>.timing"),
        ("site = app\ndef app(environ, start): return site(environ, start)", "layered.app"),
        ("app = functools.partial(relay, app)", "layered.relay"),
        ("app = Private(app)", "layered.Private"),
        ("app = Private(app).__call__", "layered.Private"),
    ],
)
def test_a_layer_outside_is_named(check, code, name):
    output = check(PROTECT + code)
    assert f"{name} wraps outside authmw, so authmw does not protect what it answers" in output
    assert output.endswith("wrap AuthMiddleware around it.\nFound 0 problems and 1 warning.\n")


@pytest.mark.parametrize(
    "code", ["flask_socketio.SocketIO(app)", "app = socketio.WSGIApp(socketio.Server(), app)"]
)
def test_socket_io_outside_is_a_problem(check, code):
    assert "so guests can connect" in check(PROTECT + code, status=1)


def test_proxy_fix_is_left_where_it_belongs(check):
    output = check(f"{PROTECT}app.wsgi_app = ProxyFix(app.wsgi_app)")
    assert "ProxyFix wraps outside authmw, which is its right place." in output
    assert output.startswith("note: ")
    assert output.endswith(".\nAll is well.\n")


def test_every_layer_in_a_module_is_named_from_the_outside_in(check):
    code = f"{PROTECT}app.wsgi_app = Private(app.wsgi_app)\napplication = ProxyFix(timed(app))"
    output = check(code, "layered")
    assert output.index("ProxyFix") < output.index("timing") < output.index("Private")


def test_a_middleware_that_an_application_only_holds_is_not_taken_to_protect_it(check):
    assert "found no AuthMiddleware" in check("app.extensions['auth'] = protect(None)", status=1)


def test_routes_that_the_prefix_hides_are_named(check):
    routes = "".join(
        f"app.add_url_rule({path!r}, {path!r})\n" for path in ("/auth/join", "/authors")
    )
    assert "are never reached: /auth/join\n" in check(PROTECT + routes)


def test_the_suggested_prefix_is_not_the_one_in_use(check, monkeypatch):
    monkeypatch.setenv("AUTHMW_PREFIX", "/account")
    assert "prefix = /sign-in" in check(PROTECT + "app.add_url_rule('/account/billing', 'b')")
