"""Signing out while the database is locked or down."""

import pytest

from authmw import Unavailable
from tests.support.actions import set_up_app
from tests.support.fakes import outage
from tests.support.redirect_plugin import BASE_URL, Tickets
from tests.support.site import PASSWORD, echo

pytestmark = pytest.mark.fixed_database

LOGOUT = "/wiki/auth/logout"
WHAT_IS_LEFT = "could not reach its database to end the session"


@pytest.fixture(params=["locked", "down"])
def trouble(request, locked, database_url):
    return locked if request.param == "locked" else lambda: outage(database_url)


def app(environ, start_response):
    if environ["PATH_INFO"] == "/cart":
        start_response("200 OK", [("Content-Type", "text/plain"), ("Set-Cookie", "cart=1; Path=/")])
        return [b""]
    if environ["PATH_INFO"] == "/leave":
        environ["authmw.auth"].sign_out()
    if environ["PATH_INFO"] == "/leave-carefully":
        with pytest.raises(Unavailable):
            environ["authmw.auth"].sign_out()
    return echo(environ, start_response)


@pytest.fixture
def site(make_site):
    site = make_site(app=app, app_cookies="cart", features="totp")
    site.users.add("mira", PASSWORD)
    return site


@pytest.fixture
def browser(site):
    browser = site.signed_in(remember=True)
    browser.get("/wiki/cart")
    return browser


def assert_holds_nothing(browser):
    assert [browser.cookies.get("cart"), browser.cookie("remember"), browser.who()] == [None] * 3


def test_the_page_deletes_the_cookies_and_says_what_is_left(site, browser, trouble, caplog):
    copy = browser.cookie()
    with trouble():
        page = browser.get(LOGOUT).form.submit(status=503)
    page.mustcontain("This browser is signed out", WHAT_IS_LEFT, no="another service")
    assert_holds_nothing(browser)
    assert site.who(copy) == "mira"
    assert "its session could not be ended" in caplog.text


def test_a_json_sign_out_deletes_the_cookies_and_says_what_is_left(browser, trouble):
    with trouble():
        answer = browser.post_json(LOGOUT, {}, status=503)
    assert answer.json["error_msg"] == "SESSION_NOT_ENDED"
    assert "Retry-After" not in answer.headers
    assert_holds_nothing(browser)


def test_a_pending_second_step_is_dropped(site, clock, trouble):
    set_up_app(site.signed_in(), clock)
    browser = site.signed_in()
    assert browser.cookie("step")
    with trouble():
        browser.post_json(LOGOUT, {}, status=503)
    assert browser.cookie("step") is None


def test_a_guest_is_not_told_of_a_session(site, trouble):
    with trouble():
        site.browser().post_json(LOGOUT, {}, status=200)


def test_a_provider_that_was_not_told_is_mentioned(make_site, locked):
    browser = make_site(method=(tickets := Tickets()), base_url=BASE_URL).browser()
    browser.get(tickets.approve(browser.get("/wiki/auth/login").location))
    with locked():
        browser.get(LOGOUT).form.submit(status=503).mustcontain("still signed in there")


def test_an_application_that_lets_the_error_through_gets_the_page(browser, locked):
    with locked():
        browser.get("/wiki/leave", status=503).mustcontain(WHAT_IS_LEFT)
    assert_holds_nothing(browser)


def test_an_application_that_catches_it_goes_on_with_a_guest(browser, locked):
    with locked():
        assert browser.seen("/leave-carefully")["user"] is None
    assert_holds_nothing(browser)


def test_the_503_page_offers_to_sign_out_in_place_of_the_application(browser, database_url):
    with outage(database_url):
        browser.get("/wiki/leave", status=503).click("Sign out").form.submit(status=503)
    assert_holds_nothing(browser)
