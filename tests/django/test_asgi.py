"""What is particular to ASGI. The other tests of `site` run under both interfaces."""

import asyncio
import threading

import pytest
import sqlalchemy as sa
from asgiref.sync import sync_to_async
from django.db import connections

from authmw.django.testing import AsyncClient
from authmw.testing import environ_for
from tests.django.bridge import as_wsgi
from tests.django.conftest import visit_as
from tests.support.site import PASSWORD, Browser

FORGED = {"Remote-User": "root", "Remote_User": "root", "authmw.user": "root"}


@pytest.fixture
def interface():
    return "asgi"


@pytest.fixture
def async_client():
    """Outside a server, Django leaves the connection of asgiref's thread open."""
    yield AsyncClient()
    asyncio.run(sync_to_async(connections.close_all)())


def test_a_header_signs_nobody_in(site, people):
    people.create_superuser("root")
    site.users.add("root", PASSWORD)
    assert site.browser().seen("/who", headers=FORGED)["pk"] is None
    assert site.browser().seen("/keys", headers=FORGED) == [None, None, False]


def test_a_request_that_missed_authmw_is_an_error(make_project, caplog):
    unwrapped = make_project({"DEBUG_PROPAGATE_EXCEPTIONS": False}).asgi.app
    Browser(as_wsgi(unwrapped)).get("/wiki/who", headers=FORGED, status=500)
    assert "End asgi.py with: application = authmw.asgi.AuthMiddleware(application)" in caplog.text


def test_an_async_view_runs_on_the_event_loop_and_can_read_request_user(site):
    seen = visit_as(site, "mira").seen("/thread")
    assert seen == {"thread": threading.get_ident(), "name": "mira"}


@pytest.mark.parametrize("page", ["log-out", "log-out-async", "recheck"])
def test_the_event_loop_never_waits_for_our_database(site, page):
    """Django itself raises an error if the loop uses Django's."""
    browser, threads = visit_as(site, "mira"), set()

    def note(*_):
        threads.add(threading.get_ident())

    sa.event.listen(sa.Engine, "engine_connect", note)
    try:
        browser.get(f"/wiki/{page}", status=200)
    finally:
        sa.event.remove(sa.Engine, "engine_connect", note)
    assert threads
    assert threading.get_ident() not in threads


@pytest.mark.parametrize("strip_mount", [False, True])
def test_force_script_name_is_the_mount(make_project, strip_mount):
    site = make_project({"FORCE_SCRIPT_NAME": "/wiki"}, require_group={"staff": "/who"})
    site.users.add("mira", PASSWORD)
    browser = Browser(as_wsgi(site.asgi, strip_mount))
    for page in ("private", "admin/"):
        assert browser.get(f"/wiki/{page}").location == f"/wiki/auth/login?next=/wiki/{page}"
    browser.sign_in()
    assert browser.seen("/private")["name"] == "mira"
    browser.get("/wiki/who", status=403)


def test_our_async_client_takes_environ_for(async_client, people):
    people.create(pk=7, username="mira")
    async_client.defaults.update(environ_for())
    response = asyncio.run(async_client.get("/private-async?a=1"))
    assert response.url == "/auth/login?next=/private-async%3Fa%3D1"
    async_client.defaults.update(environ_for("mira", source_id=7))
    assert asyncio.run(async_client.post("/private", {"a": "1"})).json()["pk"] == 7
    assert asyncio.run(async_client.get("/permitted")).status_code == 403
    assert asyncio.run(async_client.get("/recheck")).json() == ["mira", False]


def test_our_async_client_still_sends_other_defaults_as_headers(async_client):
    async_client.defaults.update(environ_for("mira"), ACCEPT_LANGUAGE="sv")
    headers = asyncio.run(async_client.get("/who")).asgi_request.headers
    assert headers["Accept-Language"] == "sv"
    assert "Remote-User" not in headers
