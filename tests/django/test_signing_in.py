"""The redirect to authmw's sign-in form, and Django's own ways of signing in."""

import pytest
from django.test import Client, SimpleTestCase

from authmw import ConfigError
from authmw.testing import environ_for
from tests.django.conftest import MIDDLEWARE, visit_as
from tests.support.htmx import HTMX, assert_is_sent_to_sign_in
from tests.support.site import PASSWORD

SESSIONS, DJANGOS, OURS, MESSAGES = MIDDLEWARE
PROTECTED = ["private", "private-async", "private-class", "private-elsewhere", "admin/"]


@pytest.mark.parametrize("page", PROTECTED)
def test_a_guest_is_sent_to_the_form_and_back(make_project, page):
    site = make_project(prefix="/account")
    site.users.add("mira", PASSWORD, admin=True)
    browser = site.browser()
    answer = browser.get(f"/wiki/{page}?a=1", status=302)
    assert answer.headers["Location"] == f"/wiki/account/login?next=/wiki/{page}%3Fa%3D1"
    form = answer.follow().forms[0]
    form["username"], form["password"] = "mira", PASSWORD
    assert form.submit().maybe_follow(status="*").request.path_qs.endswith(f"/{page}?a=1")


@pytest.mark.parametrize("login_url", ["/auth/login", "door", "/elsewhere/?theme=dark"])
def test_login_url_may_be_anything(make_project, login_url):
    answer = make_project({"LOGIN_URL": login_url}).browser().get("/wiki/private")
    assert answer.headers["Location"] == "/wiki/auth/login?next=/wiki/private"


def test_login_required_middleware(make_project):
    requiring = "django.contrib.auth.middleware.LoginRequiredMiddleware"
    site = make_project({"MIDDLEWARE": [*MIDDLEWARE, requiring]})
    site.browser().get("/wiki/who", status=200)
    answer = site.browser().get("/wiki/unmarked")
    assert answer.headers["Location"] == "/wiki/auth/login?next=/wiki/unmarked"
    assert visit_as(site, "mira").seen("/unmarked")["name"] == "mira"


def test_a_script_gets_401_and_other_redirects_are_left_alone(site):
    site.browser().get("/wiki/private", headers={"Accept": "application/json"}, status=401)
    assert site.browser().get("/wiki/onward").headers["Location"] == "/wiki/who?next=/wiki/onward"


def test_the_views_cookies_go_out_with_our_redirect(site):
    answer = site.browser().get("/wiki/turn-away")
    assert answer.headers["Location"].startswith("/wiki/auth/login")
    assert "theme=dark" in answer.headers["Set-Cookie"]


def test_an_expired_post_leads_back_to_the_page_that_held_the_form(site):
    answer = site.browser().post("/wiki/private", headers={"Referer": "http://localhost/wiki/who"})
    assert answer.headers["Location"] == "/wiki/auth/login?next=/wiki/who"


@pytest.mark.parametrize("page", ["admin/", "admin/auth/user/", "permitted"])
def test_a_user_without_the_permission_gets_403(site, page):
    visit_as(site, "mira").get(f"/wiki/{page}", status=403)


@pytest.mark.parametrize(
    ("page", "onward"),
    [("admin/login/", "/wiki/admin/"), ("door", "/home"), ("door?next=/wiki/who", "/wiki/who")],
)
def test_djangos_login_pages_lead_to_ours_and_check_no_password(make_project, people, page, onward):
    people.create_superuser("root", password=PASSWORD)
    browser = make_project({"LOGIN_REDIRECT_URL": "/home"}).browser()
    sent = browser.post(f"/wiki/{page}", {"username": "root", "password": PASSWORD})
    for answer in (sent, browser.get(f"/wiki/{page}")):
        assert answer.headers["Location"] == f"/wiki/auth/login?next={onward}"
    assert browser.seen("/who")["pk"] is None


@pytest.mark.parametrize(("name", "chosen"), [("", "root"), ("mira", "root"), ("mira", "mira")])
def test_djangos_login_signs_nobody_in(site, people, caplog, name, chosen):
    people.create_superuser("root")
    browser = visit_as(site, name) if name else site.browser()
    assert browser.seen(f"/log-in/{chosen}")["name"] == name
    assert browser.seen("/who")["name"] == name
    assert browser.seen("/session-user")["name"] == ""
    assert "login() signs nobody in" in caplog.text


def test_neither_a_header_nor_a_django_session_names_the_user(people):
    client = Client(**environ_for(), REMOTE_USER="root", headers={"Remote-User": "root"})
    client.force_login(people.create_superuser("root"))
    assert client.get("/who").json()["pk"] is None
    assert client.get("/session-user").json()["name"] == ""


def test_a_request_that_missed_authmw_is_an_error():
    with pytest.raises(ConfigError, match=r"wsgi\.py.*environ_for"):
        Client(REMOTE_USER="root").get("/who")


@pytest.mark.parametrize(
    ("listed", "remedy"),
    [
        ([SESSIONS, OURS, DJANGOS], "directly after"),
        ([SESSIONS, OURS], "directly after"),
        ([*MIDDLEWARE, DJANGOS], "directly after"),
        ([*MIDDLEWARE, "django.contrib.auth.middleware.PersistentRemoteUserMiddleware"], "Remove"),
    ],
)
def test_middleware_that_would_replace_our_user_stops_the_start(make_project, listed, remedy):
    with pytest.raises(ConfigError, match=remedy):
        make_project({"MIDDLEWARE": listed})


def test_djangos_own_assertion_of_a_redirect_works():
    response = Client(**environ_for()).get("/private")
    expected = "/auth/login?next=/private"
    SimpleTestCase().assertRedirects(response, expected, fetch_redirect_response=False)


@pytest.mark.parametrize("path", ["private", "private-class", "admin/"])
def test_htmx_is_sent_to_sign_in(site, path):
    assert_is_sent_to_sign_in(site.browser().get(f"/wiki/{path}", headers=HTMX, status="*"))


def test_a_response_that_depends_on_the_user_is_not_stored(site):
    browser = visit_as(site, "mira")
    for path in ("private", "private-class", "private-async"):
        assert browser.get(f"/wiki/{path}").headers["Cache-Control"] == "no-store"
    assert "Cache-Control" not in browser.get("/wiki/basket").headers
    assert "Cache-Control" not in site.browser().get("/wiki/who").headers


@pytest.mark.fixed_database
@pytest.mark.parametrize("page", ["log-out", "log-out-async"])
def test_logout_drops_the_cookies_while_the_database_is_locked(make_project, locked, page):
    browser = visit_as(make_project({"DEBUG_PROPAGATE_EXCEPTIONS": False}), "mira")
    browser.get("/wiki/basket?add=pears")
    with locked():
        browser.get(f"/wiki/{page}", status=503).mustcontain("This browser is signed out")
    assert (browser.seen("/who")["pk"], browser.seen("/basket")) == (None, [])
