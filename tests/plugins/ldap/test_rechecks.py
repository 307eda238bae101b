"""Periodic rechecks against the directory, which end the sessions of removed users."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.plugins.htpasswd.conftest import line
from tests.plugins.ldap.helpers import attempt, status, user
from tests.support.servers.slapd import GROUPS, MIRA, PEOPLE, STAFF, SUFFIX

REMOVALS = {
    "deleted": lambda slapd: slapd.delete(MIRA),
    "replaced": lambda slapd: (
        slapd.delete(MIRA),
        slapd.change(STAFF, member=slapd.add_person("mira")),
    ),
    "moved away": lambda slapd: slapd.rename(MIRA, "uid=mira", SUFFIX),
    "filtered out": lambda slapd: slapd.change(STAFF, member=f"uid=noor,{PEOPLE}"),
    "nsAccountLock": lambda slapd: slapd.change(MIRA, nsAccountLock="true"),
    "locked for good": lambda slapd: slapd.change(MIRA, pwdAccountLockedTime="000001010000Z"),
}


@pytest.mark.parametrize("removal", REMOVALS)
def test_removal_ends_sessions_and_remember_me_tokens_after_recheck(
    ldap_site, slapd, clock, removal
):
    site = ldap_site(user_filter=f"(memberOf={STAFF})")
    browser, remembered = site.signed_in(), site.signed_in(remember=True)
    remembered.forget()
    REMOVALS[removal](slapd)
    clock.advance(59)
    assert browser.who() == "mira"
    clock.advance(1)
    assert (browser.who(), remembered.who()) == (None, None)
    assert attempt(site) in (401, 403)


def test_removal_does_not_fall_through_to_a_stored_password(ldap_site, slapd):
    site = ldap_site({"method": "ldap db"}, store_password=True)
    assert attempt(site) == 200
    slapd.delete(MIRA)
    assert attempt(site) == 401


def test_a_session_from_the_plugin_that_had_the_name_before_ends(make_site, slapd, tmp_path):
    (tmp_path / "users").write_text(line("mira"))
    before = make_site(method="staff", staff={"plugin": "htpasswd", "file": tmp_path / "users"})
    cookie = before.signed_in().cookie()
    after = make_site(method="staff", staff=slapd.settings(plugin="ldap"))
    assert after.who(cookie) is None


def test_a_lock_out_after_failed_attempts_ends_no_session(site, slapd, clock):
    browser = site.signed_in()
    slapd.change(MIRA, pwdAccountLockedTime="20270115080000Z")
    clock.advance(60)
    assert (browser.who(), slapd.rechecks()) == ("mira", 1)


def test_changes_take_effect_on_the_request_that_finds_them(site, slapd, clock):
    browser = site.signed_in()
    slapd.change(MIRA, mail="okafor@example.test")
    slapd.delete(STAFF)
    slapd.add_group(f"cn=alumni,{GROUPS}", MIRA)
    clock.advance(60)
    seen = user(browser)
    assert (seen["groups"], seen["user_email"]) == (["alumni"], "okafor@example.test")


def test_the_directory_is_asked_once_for_all_of_a_users_requests(site, slapd, clock):
    browsers = [site.signed_in() for _ in range(4)]
    assert ([one.who() for one in browsers], slapd.rechecks()) == (["mira"] * 4, 0)
    slapd.delete(STAFF)
    clock.advance(60)
    with ThreadPoolExecutor(4) as pool:
        assert [seen["groups"] for seen in pool.map(user, browsers)] == [[]] * 4
    clock.advance(59)
    assert (browsers[0].who(), slapd.rechecks()) == ("mira", 1)


def test_with_no_interval_every_request_asks(ldap_site, slapd):
    browser = ldap_site(recheck=0).signed_in()
    assert browser.who() == "mira"
    slapd.delete(MIRA)
    assert browser.who() is None


def test_a_clock_that_is_set_back_prolongs_nothing(site, slapd, clock):
    browser = site.signed_in()
    slapd.delete(MIRA)
    clock.advance(-5)
    assert status(browser) == 401


def test_a_sign_in_under_a_fast_clock_skips_no_recheck_when_the_clock_catches_up(
    ldap_site, slapd, clock
):
    clock.advance(hours=10)
    cookie = ldap_site().signed_in().cookie()
    # The clock is corrected, and ten hours later it shows that time again.
    slapd.delete(MIRA)
    assert ldap_site().who(cookie) is None


def test_an_answer_under_a_fast_clock_does_not_become_fresh_again(site, slapd, clock, monkeypatch):
    clock.advance(hours=10)
    mira, noor = site.signed_in(), site.signed_in("noor")
    # The clock is corrected, and ten hours later it shows that time again.
    monkeypatch.setattr("authmw.plugins.recheck_cache.monotonic", lambda: time.monotonic() + 36_000)
    slapd.delete(MIRA)
    assert status(mira) == 401
    monkeypatch.setattr("authmw.plugins.recheck_cache.monotonic", lambda: time.monotonic() + 72_000)
    slapd.stop()
    assert status(noor) == 503


def test_an_answer_from_the_future_gives_no_outage_grace(ldap_site, slapd, clock):
    browser = ldap_site({"session_idle": "30d", "session_lifetime": "30d"}).signed_in()
    clock.advance(hours=10)
    assert status(browser) == 200
    slapd.stop()
    assert status(browser) == 200
    clock.advance(hours=-10, minutes=15)
    assert status(browser) == 503
    slapd.start()
    clock.advance(10)
    assert status(browser) == 200


def test_one_workers_old_rejection_does_not_end_a_newer_sign_in(ldap_site, slapd, clock):
    first, second = ldap_site(), ldap_site()
    old = first.signed_in()
    slapd.change(MIRA, nsAccountLock="true")
    clock.advance(60)
    assert old.who() is None
    slapd.change(MIRA, nsAccountLock=[])
    clock.advance(1)
    assert first.who(second.signed_in().cookie()) == "mira"


def test_one_workers_old_groups_do_not_overwrite_newer_ones(ldap_site, slapd, clock):
    first, second = ldap_site(), ldap_site()
    browser = first.signed_in()
    slapd.delete(STAFF)
    clock.advance(10)
    second.signed_in()
    assert user(browser)["groups"] == []


def test_the_cache_of_users_is_bounded(site, slapd, clock, monkeypatch):
    monkeypatch.setattr("authmw.plugins.recheck_cache.MAX_USERS", 1)
    mira, noor = site.signed_in(), site.signed_in("noor")
    clock.advance(60)
    assert [one.who() for one in (mira, mira, noor, mira)] == ["mira", "mira", "noor", "mira"]
    assert slapd.rechecks() == 3
