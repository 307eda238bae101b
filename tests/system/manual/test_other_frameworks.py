"""The manual's examples for each framework, run as they are written."""

import sys
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import flask
import pytest
from webtest import TestApp

from authmw.testing import login_as
from tests.support.manual import blocks

PAGE = "how-to/other-frameworks.md"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.setenv("AUTHMW_DATABASE_URL", "sqlite://")

    def load(page, heading=None):
        names = {"__name__": __name__}
        exec(blocks(page, "python", heading)[0], names)
        return SimpleNamespace(**names)

    return load


def test_bottle(load):
    app = load(PAGE, "## Bottle").app
    with closing(app.wsgi):
        client = TestApp(app)
        assert client.get("/").location.endswith("/auth/login?next=/")
        login_as(client, "zoë")
        assert client.get("/").json == {"hello": "zoë"}


class Dash:
    """As much of Dash as authmw meets. The real one is 100 MB to install."""

    def __init__(self, name):
        self.server = flask.Flask(name)

    def callback(self, *_):
        return self.server.post("/_dash-update-component", defaults={"clicks": 1})


def test_dash(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "dash", Mock(Dash=Dash))
    server = load(PAGE, "## Dash").app.server
    with closing(server.wsgi_app) as auth:
        client = server.test_client()
        as_dash = {"headers": {"Accept": "application/json"}, "json": {}}
        login_as(client, "mira")
        assert client.post("/_dash-update-component", **as_dash).text == "Hello, mira."
        auth.users.end_sessions("mira")
        assert client.post("/_dash-update-component", **as_dash).status_code == 401


def test_plain_wsgi(load):
    with closing(load(PAGE, "## Plain WSGI").app) as app:
        client = TestApp(app)
        client.get("/", status=302)
        login_as(client, "zoë")
        assert client.get("/").text == "Hello, zoë."


def test_flasks_decorators(load):
    app = load("reference/flask.md").app
    with closing(app.wsgi_app):
        client = app.test_client()
        assert client.get("/notes").status_code == 302
        login_as(client, "mira", groups=["auditors"])
        assert client.get("/reports").status_code == 200
        login_as(client, "noor")
        assert client.get("/reports").status_code == 403
