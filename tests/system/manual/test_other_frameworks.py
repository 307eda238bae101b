"""The manual's Bottle and Dash sections, run as they are written."""

import re
import sys
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import flask
import pytest
from webtest import TestApp

from authmw.testing import login_as
from tests.support.examples import ROOT

MANUAL = "".join((ROOT / "docs" / page).read_text() for page in ("frameworks.md", "testing.md"))


def snippets(heading):
    section = MANUAL.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"^```python\n(.*?)^```", section, re.M | re.S)


@pytest.fixture
def load(monkeypatch):
    monkeypatch.setenv("AUTHMW_DATABASE_URL", "sqlite://")

    def load(heading):
        names = {"__name__": __name__}
        exec(snippets(heading)[0], names)
        return SimpleNamespace(**names)

    return load


def test_bottle(load):
    app = load("Bottle").app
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
    server = load("Dash").app.server
    with closing(server.wsgi_app) as auth:
        client = server.test_client()
        as_dash = {"headers": {"Accept": "application/json"}, "json": {}}
        login_as(client, "mira")
        assert client.post("/_dash-update-component", **as_dash).text == "Hello, mira."
        auth.users.end_sessions("mira")
        assert client.post("/_dash-update-component", **as_dash).status_code == 401


def test_the_manuals_test_passes_on_its_flask_application(load, monkeypatch):
    module = load("Flask")
    monkeypatch.setitem(sys.modules, "app", module)
    with closing(module.app.wsgi_app):
        load("Signing a test client in").test_only_staff_read_the_reports()
        load("Requests that skip the middleware").test_the_current_user()
