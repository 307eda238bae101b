"""Asking for a recent sign-in, through the user's own method."""

import pytest

from authmw import Profile
from tests.support.fakes import Directory
from tests.support.redirect_plugin import BASE_URL, Tickets
from tests.support.site import PASSWORD, echo

pytestmark = pytest.mark.every_database

KEYS = "/wiki/keys?id=7"


def app(environ, start_response):
    auth = environ["authmw.auth"]
    must_reauthenticate = environ["PATH_INFO"] == "/keys" and not auth.is_fresh
    return (auth.reauthenticate if must_reauthenticate else echo)(environ, start_response)


@pytest.fixture
def tickets():
    return Tickets()


@pytest.fixture
def site(make_site, tickets):
    site = make_site(app=app, method=["db", tickets], base_url=BASE_URL)
    site.users.add("mira", PASSWORD)
    return site


def test_a_sign_in_is_recent_for_fifteen_minutes_however_busy_the_session(site, clock):
    browser = site.signed_in()
    clock.advance(899)
    browser.get(KEYS, status=200)
    clock.advance(1)
    browser.get(KEYS, status=302)
    refusal = browser.get(KEYS, headers={"Accept": "application/json"}, status=401).json
    assert refusal["error_msg"] == "REAUTH_REQUIRED"
    assert refusal["login_url"] == "/wiki/auth/login?reauth=1"


def test_a_remembered_user_types_the_password_and_stays_remembered(site):
    browser = site.signed_in(remember=True)
    browser.forget()
    page = browser.get(KEYS, status=302).follow()
    page.mustcontain("Confirm it is you", no=["Example ID", "Continue"])
    former, form = browser.cookie(), page.form
    form["password"] = "a guess"
    form = form.submit(status=401).form
    assert (form["username"].value, form["reauth"].value) == ("mira", "1")
    browser.get(KEYS, status=302)
    form["password"] = PASSWORD
    assert form.submit().location == KEYS
    browser.get(KEYS, status=200)
    assert site.who(former) is None
    browser.forget()
    assert browser.who() == "mira"


def test_a_provider_is_told_to_ask_again(site, tickets, clock):
    browser = site.browser()
    browser.get(tickets.approve(browser.get("/wiki/auth/login/tickets").location, "noor"))
    clock.advance(minutes=15)
    page = browser.get(KEYS).follow()
    assert not page.forms
    assert browser.get(tickets.approve(page.click("Example ID").location, "noor")).location == KEYS
    browser.get(KEYS, status=200)
    assert [flow.reauthenticate for flow in tickets.begun] == [False, True]


def test_an_autologin_is_repeated_while_it_recognises_the_visitor(make_site, clock):
    foo = Directory(autologin=Profile("mira"))
    site = make_site(app=app, method=foo)
    browser = site.browser()
    browser.get(KEYS, status=200)
    former = browser.cookie()
    clock.advance(minutes=15)
    assert browser.get(KEYS, status=302).follow().location == KEYS
    browser.get(KEYS, status=200)
    foo.answers.clear()
    assert site.who(former) is None
    clock.advance(minutes=15)
    assert "password" in browser.get(KEYS, status=302).follow().form.fields
