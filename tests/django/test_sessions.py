"""Signing out under Django, and which user Django's own session belongs to."""

import pytest
from django.test import Client

from authmw import Auth
from authmw.testing import environ_for
from tests.django.conftest import MIDDLEWARE, visit_as

PROVIDER = "https://provider.example.test/logout"
SIGNED_OUT = [None, None, False]


@pytest.fixture(params=["db", "signed_cookies"])
def any_engine(request, make_project):
    engine = f"django.contrib.sessions.backends.{request.param}"
    return make_project({"SESSION_ENGINE": engine}, bypass="/open")


def sign_out_by(browser, page):
    form = browser.get("/wiki/admin/").forms["logout-form"]
    form.action = f"/wiki/{page}"
    return form.submit()


@pytest.mark.parametrize("page", ["log-out", "log-out-async", "log-out-view", "admin/logout/"])
def test_each_of_djangos_ways_to_sign_out_ends_our_session(site, page):
    browser = visit_as(site, "mira", admin=True)
    cookie = browser.cookie()
    sign_out_by(browser, page)
    assert site.browser().seen("/who", headers={"Cookie": cookie})["pk"] is None


@pytest.mark.parametrize(
    ("page", "location"),
    [("log-out-view", PROVIDER), ("admin/logout/", PROVIDER), ("log-out", None)],
)
def test_a_browser_goes_on_to_the_providers_sign_out(site, monkeypatch, page, location):
    monkeypatch.setattr(Auth, "sign_out", lambda self: PROVIDER)
    assert sign_out_by(visit_as(site, "mira", admin=True), page).location == location


@pytest.mark.parametrize("app_cookies", ["", "sessionid"])
def test_what_a_view_stores_after_logout_belongs_to_the_guest(make_project, app_cookies):
    browser = visit_as(make_project(app_cookies=app_cookies), "mira")
    browser.seen("/basket?add=pear")
    browser.get("/wiki/log-out?farewell")
    assert browser.seen("/basket") == ["farewell"]


@pytest.mark.parametrize(
    ("out", "seen"),
    [("", ["mira", "mira", True]), ("logout", SIGNED_OUT), ("sign_out", SIGNED_OUT)],
)
def test_the_keys_in_meta_follow_a_sign_out(site, out, seen):
    assert visit_as(site, "mira").seen(f"/keys?out={out}") == seen


def test_the_test_clients_logout_does_not_crash():
    client = Client(**environ_for("mira"))
    client.get("/basket?add=pear")
    client.logout()
    assert client.get("/basket").json() == []


@pytest.mark.parametrize("query", ["add=pear", "clear&add=pear"])
def test_a_session_does_not_pass_to_the_next_user(any_engine, query):
    browser = visit_as(any_engine, "mira")
    assert browser.seen(f"/basket?{query}") == ["pear"]
    assert visit_as(any_engine, "noor", browser).seen("/basket") == []
    assert visit_as(any_engine, "mira", browser).seen("/basket") == []


def test_a_session_does_not_pass_to_a_guest(any_engine):
    browser = visit_as(any_engine, "mira")
    browser.seen("/basket?add=pear")
    any_engine.users.end_sessions("mira")
    assert browser.seen("/basket") == []
    assert browser.seen("/basket?add=fig") == browser.seen("/basket") == ["fig"]


def test_a_guests_session_carries_on_under_a_new_key_and_becomes_the_users(any_engine):
    browser = any_engine.browser()
    browser.seen("/basket?add=pear")
    key = browser.cookies["sessionid"]
    assert visit_as(any_engine, "mira", browser).seen("/basket") == ["pear"]
    assert browser.cookies["sessionid"] != key
    assert visit_as(any_engine, "noor", browser).seen("/basket") == []


def test_the_csrf_token_changes_when_the_user_changes(make_project):
    site = make_project({"MIDDLEWARE": ["django.middleware.csrf.CsrfViewMiddleware", *MIDDLEWARE]})
    browser = visit_as(site, "mira", admin=True)
    browser.get("/wiki/admin/")
    browser.seen("/basket?add=pear")
    token = browser.cookies["csrftoken"]
    visit_as(site, "noor", browser).seen("/basket")
    assert browser.cookies["csrftoken"] != token


def test_a_bypass_path_neither_sees_the_session_nor_ends_it(any_engine):
    browser = visit_as(any_engine, "mira")
    browser.seen("/basket?add=pear")
    assert browser.seen("/open/basket") == []
    assert browser.seen("/basket") == ["pear"]


@pytest.mark.parametrize(
    ("name", "source_id", "kept"), [("mira", "7", ["pear"]), ("noor", None, [])]
)
def test_a_session_from_before_authmw_stays_with_its_user(people, name, source_id, kept):
    client = Client(**environ_for(name, source_id=source_id))
    client.force_login(people.create(pk=7, username="mira"))
    session = client.session
    session["basket"] = ["pear"]
    session.save()
    assert client.get("/basket").json() == kept


@pytest.mark.parametrize(("way_out", "left"), [("/notices?leave=1&add=bye", ["bye"]), ("/who", [])])
def test_waiting_messages_do_not_pass_to_the_next_user(make_project, way_out, left):
    site = make_project(app_cookies="sessionid messages")
    browser = visit_as(site, "mira")
    browser.seen("/notices?add=private")
    browser.seen(way_out)
    assert visit_as(site, "noor", browser).seen("/notices") == left
