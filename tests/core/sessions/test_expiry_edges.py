"""Expiry edge cases: no setting revives an expired session or an old remember-me token."""

import pytest

from authmw.core.sessions import remember

pytestmark = pytest.mark.every_database(mysql=True)


@pytest.mark.parametrize("setting", ["session_idle", "session_lifetime"])
@pytest.mark.parametrize("was_used", [False, True])
def test_a_lengthened_setting_revives_no_session(make_site, foo, clock, setting, was_used):
    browser = make_site({setting: "5m"}, method=foo).signed_in()
    if was_used:
        clock.advance(minutes=2)
        assert browser.who() == "mira"
    clock.advance(minutes=3 if was_used and setting == "session_lifetime" else 5)
    assert make_site(method=foo).who(browser.cookie()) is None


def test_a_longer_remember_for_revives_no_remember_me_token(make_site, foo, clock):
    key = make_site(method=foo, remember_for="1d").signed_in(remember=True).cookie("remember")
    clock.advance(days=1)
    assert make_site(method=foo).who(key) is None


def test_a_remember_me_token_two_generations_old_has_no_grace_while_the_newest_is_in_transit(
    foo_site,
):
    browser = foo_site.signed_in(remember=True)
    oldest = browser.cookie("remember")
    for _ in range(2):
        browser.forget()
        assert browser.who() == "mira"
    assert (foo_site.who(oldest), browser.who()) == (None, None)


def test_a_remember_me_token_s_minute_of_grace_counts_from_its_use(foo_site, clock):
    browser = foo_site.signed_in(remember=True)
    previous = browser.cookie("remember")
    clock.advance(days=2)
    assert browser.who() == browser.who() == "mira"
    clock.advance(60)
    assert foo_site.who(previous) == "mira"


def test_at_the_cap_the_remember_me_token_used_longest_ago_goes(foo_site, clock, monkeypatch):
    monkeypatch.setattr(remember, "MAX_KEYS", 2)
    used, abandoned = (foo_site.signed_in(remember=True) for _ in range(2))
    clock.advance(days=2)
    used.who()
    foo_site.signed_in(remember=True)
    assert (used.who(), abandoned.who()) == ("mira", None)
