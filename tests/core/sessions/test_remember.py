"""Remember-me tokens: rotation, reuse detection, expiry and revocation."""

from functools import partial

import pytest

from authmw import Profile
from authmw.core.sessions import remember
from tests.support.fakes import Directory, count, together
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


@pytest.fixture
def browser(site):
    return site.signed_in(remember=True)


def restart(browser):
    """Close and reopen a browser, load two pages, and return the user it is signed in as."""
    browser.forget()
    browser.who()
    return browser.who()


@pytest.mark.parametrize(("lifetime", "asked"), [("30d", False), ("0", True)])
def test_no_remember_me_token_is_made_unless_it_is_asked_for_and_allowed(
    make_site, foo, database_url, lifetime, asked
):
    browser = make_site(method=foo, remember_for=lifetime).browser()
    browser.sign_in_json(remember=asked)
    assert (browser.cookie("remember"), count(database_url, "keys")) == (None, 0)


def test_signing_in_again_ends_the_earlier_session_and_remember_me_token(site, browser):
    earlier = [browser.cookie(), browser.cookie("remember")]
    browser.sign_in_json()
    assert browser.cookie("remember") is None
    assert [site.who(cookie) for cookie in earlier] == [None, None]


def test_a_browser_is_remembered_only_if_it_asked(site, browser):
    assert (restart(browser), restart(site.signed_in())) == ("mira", None)


def test_the_remember_me_token_opens_a_new_session_when_the_old_one_has_expired(browser, clock):
    before = browser.cookie()
    clock.advance(days=2)
    assert browser.who() == "mira"
    assert browser.cookie() != before


def test_the_remember_me_token_rotates_on_use_and_only_then(browser, clock):
    keys = set()
    for _ in range(3):
        keys.add(browser.cookie("remember"))
        clock.advance(minutes=5)
        browser.who()
        keys.add(browser.cookie("remember"))
        assert restart(browser) == "mira"
    assert len(keys) == 3


def test_six_parallel_requests_with_one_remember_me_token_are_all_signed_in(
    site, make_site, browser, clock, log
):
    sites, key = [site, make_site()] * 3, browser.cookie("remember")
    tabs = [one.browser() for one in sites]
    assert together([partial(tab.who, headers={"Cookie": key}) for tab in tabs]) == ["mira"] * 6
    assert [tab.who() for tab in tabs] == ["mira"] * 6
    # Whichever response the browser stored last, it holds the same token.
    assert len({tab.cookie("remember") for tab in tabs}) == 1
    clock.advance(days=1)
    assert restart(tabs[0]) == "mira"
    assert "key_reused" not in log.text


def test_a_remember_me_token_still_works_while_responses_with_its_successor_are_lost(
    site, browser, clock, log
):
    for _ in range(3):
        assert site.who(browser.cookie("remember")) == "mira"
        clock.advance(days=1)
    assert restart(browser) == restart(browser) == "mira"
    assert "key_reused" not in log.text


@pytest.mark.parametrize(("seconds", "who"), [(60, "mira"), (61, None)])
def test_the_previous_remember_me_token_works_for_a_minute_once_its_successor_is_seen(
    site, browser, clock, seconds, who
):
    previous = browser.cookie("remember")
    restart(browser)
    clock.advance(seconds)
    assert site.who(previous) == browser.who() == who


def test_real_reuse_ends_that_device_s_remember_me_token_and_sessions_and_no_other(
    site, browser, clock, log
):
    laptop, thief = site.signed_in(remember=True), site.browser()
    assert thief.who(headers={"Cookie": browser.cookie("remember")}) == thief.who() == "mira"
    clock.advance(minutes=2)
    first_session = browser.cookie()
    browser.forget()
    assert (browser.who(), thief.who(), site.who(first_session)) == (None, None, None)
    assert laptop.who() == restart(laptop) == "mira"
    assert log.text.count("key_reused") == 1


def test_a_remember_me_token_two_generations_old_has_no_grace(site, browser):
    oldest = browser.cookie("remember")
    restart(browser), restart(browser)
    assert (site.who(oldest), browser.who()) == (None, None)


@pytest.mark.parametrize("order", [1, -1])
def test_an_old_remember_me_token_sent_beside_the_new_one_is_no_theft(site, browser, clock, order):
    old = browser.cookie("remember")
    restart(browser)
    clock.advance(minutes=5)
    assert site.who("; ".join([old, browser.cookie("remember")][::order])) == "mira"


def test_a_remember_me_token_with_an_edited_counter_is_a_guest_s_and_ends_nothing(site, browser):
    assert site.who(browser.cookie("remember").replace(":1.", ":2.")) is None
    assert restart(browser) == "mira"


def test_a_remember_me_token_saved_before_sign_out_is_a_guest_s(site, browser):
    saved = browser.cookie("remember")
    browser.sign_out()
    assert (site.who(saved), browser.cookie("remember")) == (None, None)


def test_signing_in_as_someone_else_ends_the_browser_s_remember_me_token(site, browser):
    site.users.add("tomas", PASSWORD)
    saved = browser.cookie("remember")
    browser.sign_in("tomas")
    assert (site.who(saved), restart(browser)) == (None, None)


def test_use_does_not_carry_a_key_beyond_remember_for(browser, clock):
    clock.advance(days=29, hours=23)
    assert restart(browser) == "mira"
    clock.advance(hours=1)
    assert restart(browser) is None


def test_remember_for_0_gives_no_remember_me_token_and_honours_none(make_site, browser):
    forgetful = make_site(remember_for=0)
    fresh = forgetful.browser()
    fresh.sign_in_json(remember=True)
    assert (fresh.cookie("remember"), forgetful.who(browser.cookie("remember"))) == (None, None)


def test_remember_me_tokens_for_each_user_are_capped(foo_site, clock, database_url, monkeypatch):
    monkeypatch.setattr(remember, "MAX_KEYS", 2)
    browsers = []
    for _ in range(3):
        clock.advance(1)
        browsers.append(foo_site.signed_in(remember=True))
    assert count(database_url, "keys") == 2
    assert [restart(browser) for browser in browsers] == [None, "mira", "mira"]


@pytest.mark.parametrize("restarted", [False, True])
def test_a_failed_validation_ends_that_device_s_remember_me_token(foo_site, foo, restarted):
    browser, laptop = foo_site.signed_in(remember=True), foo_site.signed_in(remember=True)
    if restarted:
        browser.forget()
    foo.answers["validate_session"] = False
    assert browser.who() is None
    foo.answers.clear()
    assert (browser.who(), restart(laptop)) == (None, "mira")


def test_a_failed_validation_ends_the_remember_me_token_even_if_autologin_opened_the_session(
    foo_site, foo
):
    browser = foo_site.signed_in(remember=True)
    foo.answers["autologin"] = Profile("mira", session_data="revoked later")
    assert restart(browser) == "mira"
    foo.answers = {"validate_session": lambda row: row.session_data is None}
    assert browser.who() is None


@pytest.mark.parametrize(("owner_agrees", "who"), [(True, "mira"), (False, None)])
def test_a_remember_me_token_from_a_stored_password_must_pass_the_owner_s_validation(
    make_site, foo, owner_agrees, who
):
    make_site(method=foo, foo={"store_password": True}).signed_in()
    key = make_site(method="db").signed_in(remember=True).cookie("remember")
    owner = Directory(validate_session=owner_agrees)
    assert make_site(method=[owner, "db"]).who(key) == who
    [(row,)] = owner.called("validate_session")
    assert (row.external_id, row.session_method, row.session_id) == ("mira", "db", None)
