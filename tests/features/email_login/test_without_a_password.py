"""Someone who signs in only by link."""

import pytest

from authmw import AccountError
from authmw.core.events import Actor
from tests.support.actions import AUTH, App, submit
from tests.support.fakes import Directory
from tests.support.mail import NEW_PASSWORD, ask, choose, reset_link, sent
from tests.support.sign_in_links import MIRA, ROUTE, by_link, sign_in_link, use

NOOR = "noor@example.test"


@pytest.fixture
def noor(site):
    return site.users.add("noor", None, NOOR, admin=True)


@pytest.mark.parametrize("route", ["/account/totp/new", "/admin/users"])
def test_they_reauthenticate_by_link(site, noor, clock, route):
    browser = by_link(site, NOOR)
    clock.advance(minutes=16)
    page = browser.get(AUTH + route, status=302).follow()
    assert "Confirm it is you" in page
    submit(page.click("Get a sign-in link"), email=NOOR)
    assert use(browser, site.inbox.link()).follow(status=200).request.path == AUTH + route


def test_an_outside_methods_user_is_offered_no_link_to_reauthenticate(make_site):
    browser = make_site(method=["db", Directory()]).signed_in()
    assert ROUTE in browser.get(f"{AUTH}/login")
    assert ROUTE not in browser.get(f"{AUTH}/login?reauth=1")


def test_the_account_page_mentions_the_link_only_while_it_works(site, noor):
    browser, words = by_link(site, NOOR), f"with a link that is e-mailed to {NOOR}"
    assert words in browser.get(f"{AUTH}/account")
    site.users.add("twin", None, NOOR)
    assert words not in browser.get(f"{AUTH}/account")


def test_an_invited_user_is_then_active_and_can_still_choose_a_password(site, noor, clock):
    site.users.invite("noor")
    site.inbox.take()
    clock.advance(days=4)
    page = by_link(site, NOOR).get(f"{AUTH}/admin/users/{noor.user_id}")
    badges = [one.text for one in page.html.select(".badge")]
    assert ("Active" in badges, "Invited" in badges) == (True, False)
    choose(site.browser().get(reset_link(site, NOOR)))
    assert site.signed_in("noor", NEW_PASSWORD).who() == "noor"


def test_a_reset_gives_no_password_to_someone_who_gets_no_sign_in_link(site, noor):
    site.users.add("twin", None, NOOR)
    ask(site.browser(), "/reset", NOOR)
    assert sent(site) == [(NOOR, "Your password for localhost")] * 2


def in_panel(site, username):
    return site.auth._services.context.acting(Actor(username, in_panel=True))


@pytest.mark.every_database
def test_they_count_as_an_administrator_while_a_link_reaches_them(site, noor):
    site.users.promote("mira")
    twin = site.users.add("twin", None, NOOR)
    with in_panel(site, "mira"):
        with pytest.raises(AccountError, match="no active administrator"):
            site.users.demote("mira")
        site.users.delete(twin)
        site.users.demote("mira")


@pytest.mark.parametrize(("username", "email"), [("noor", ""), ("mira", NOOR)])
def test_the_last_administrator_cannot_edit_away_their_link(site, noor, username, email):
    with in_panel(site, "noor"):
        with pytest.raises(AccountError, match="no active administrator"):
            site.users.edit(username, email=email)
        site.users.edit("noor", email="new@example.test")


def test_correcting_the_email_address_ends_a_sign_in_that_its_link_began(make_site, clock):
    site = make_site(features="email_login reset totp", require_mfa="everyone")
    site.users.invite(site.users.add("noor", email="nor@example.test"))
    site.inbox.take()
    stranger = by_link(site, "nor@example.test")
    page = stranger.get(f"{AUTH}/mfa/totp/new")
    site.users.edit("noor", email="noor@example.test")
    submit(page, "*", code=App(clock, page).code())
    assert stranger.who() is None
    assert site.inbox.take() == []  # still invited, so the stranger learns nothing


def test_strangers_who_use_up_the_limit_do_not_outlast_the_links(site, clock):
    for _ in range(5):
        sign_in_link(site)
    ask(site.browser(), ROUTE, MIRA, 429)
    clock.advance(minutes=15)
    browser = by_link(site)
    assert "With an e-mailed link" in browser.get(f"{AUTH}/account")
