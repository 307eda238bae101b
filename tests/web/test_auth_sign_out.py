"""Signing out from the application's code, through `Auth.sign_out`."""

import json

import pytest

from authmw import EventKind, Profile
from tests.support.actions import bearer, make_token
from tests.support.fakes import Directory, count
from tests.support.redirect_plugin import BASE_URL, Tickets
from tests.support.site import PASSWORD, echo

pytestmark = [pytest.mark.every_database, pytest.mark.both_adapters]


def app(environ, start_response):
    if environ["PATH_INFO"] != "/leave":
        return echo(environ, start_response)
    onward = environ["authmw.auth"].sign_out()
    [after] = echo(environ, start_response)
    return [json.dumps({**json.loads(after), "onward": onward}).encode()]


@pytest.fixture
def site(make_site):
    site = make_site(app=app, features="tokens")
    site.users.add("mira", PASSWORD)
    return site


def test_sign_out_ends_the_session_and_remember_me_token_of_this_browser_alone(site):
    browser, elsewhere, heard = site.signed_in(remember=True), site.signed_in(), []
    copies = [browser.cookie(), browser.cookie("remember")]
    site.auth.add_listener(heard.append)
    after = browser.seen("/leave")
    assert after == dict.fromkeys(("user", "remote_user", "method", "onward")) | {"csrf_token": ""}
    assert (browser.cookie(), browser.cookie("remember")) == (None, None)
    assert [site.who(copy) for copy in copies] == [None, None]
    assert elsewhere.who() == "mira"
    assert [event.kind for event in heard] == [EventKind.SIGNED_OUT]


def test_sign_out_ends_a_session_that_remember_me_has_just_opened(site):
    browser = site.signed_in(remember=True)
    browser.forget()
    browser.seen("/leave")
    assert (browser.cookie(), browser.cookie("remember"), browser.who()) == (None, None, None)


def test_sign_out_ends_a_session_that_autologin_has_just_opened(make_site, database_url):
    method = Directory(autologin=Profile("mira"))
    browser = make_site(app=app, method=method).browser()
    browser.seen("/leave")
    assert (browser.cookie(), count(database_url, "sessions")) == (None, 0)
    assert len(method.called("logout")) == 1


def test_sign_out_returns_the_providers_sign_out_url(make_site):
    class Provider(Directory):
        def logout_redirect(self, user_row, return_url):
            return "https://id.example.test/logout"

    browser = make_site(app=app, method=Provider()).signed_in()
    assert browser.seen("/leave")["onward"] == "https://id.example.test/logout"


def test_sign_out_does_nothing_to_a_guest_or_a_token(site):
    assert "Set-Cookie" not in site.browser().get("/wiki/leave").headers
    token = bearer(make_token(browser := site.signed_in()))
    assert browser.seen("/leave", headers=token)["user"] is None
    assert (site.browser().who(headers=token), browser.who()) == ("mira", "mira")


def test_sign_out_leads_away_from_a_sole_provider_that_has_no_sign_out(make_site):
    class Provider(Tickets):
        def logout_redirect(self, user_row, return_url):
            return None

    browser = make_site(app=app, method=(provider := Provider()), base_url=BASE_URL).browser()
    assert browser.seen("/leave")["onward"] is None
    browser.get(provider.approve(browser.get("/wiki/auth/login").location))
    assert "Signed out" in browser.get(browser.seen("/leave")["onward"], status=200)
