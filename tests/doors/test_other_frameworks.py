"""The manual's Bottle, Django and Dash sections, run as they are written."""

import json
import re
import sys
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import flask
import pytest
from webtest import TestApp

from authmw.testing import login_as
from tests.doors.visiting import ROOT, run

pytestmark = pytest.mark.every_database

MANUAL = (ROOT / "docs/frameworks.md").read_text()

DJANGO_URLS = """
from django.contrib.auth.decorators import login_required
from django.http import JsonResponse

def who(request):
    return JsonResponse([request.user.username, request.META["authmw.user"].username], safe=False)

urlpatterns += [path("", login_required(who))]
"""
# In a process of its own, since Django's settings are global.
DJANGO_VISIT = """
import json
from django.core.management import call_command
from webtest import TestApp
from authmw.testing import login_as
from mysite.wsgi import application

call_command("migrate", verbosity=0)
client = TestApp(application)
seen = [client.get("/").location]
for name in ("zo\\u00eb", "mira"):
    login_as(client, name)
    seen.append(client.get("/").json)
application.users.end_sessions("mira")
print(json.dumps([*seen, client.get("/").location]))
"""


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


@pytest.mark.system
def test_django(tmp_path):
    run(sys.executable, "-m", "django", "startproject", "mysite", ".", cwd=tmp_path)
    additions = {re.search(r"mysite/\w+\.py", one)[0]: one for one in snippets("Django")}
    for name, text in {**additions, "mysite/urls.py": DJANGO_URLS}.items():
        with (tmp_path / name).open("a", encoding="utf-8") as file:
            file.write(text)
    guest, *users, revoked = json.loads(run(sys.executable, "-c", DJANGO_VISIT, cwd=tmp_path))
    assert users == [["zoë", "zoë"], ["mira", "mira"]]
    assert guest == revoked == "/auth/login?next=/"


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
        load("Testing your application").test_only_staff_read_the_reports()
