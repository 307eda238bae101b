"""Throttling of failed sign-in attempts, and the failure delay."""

from collections import Counter
from functools import partial

import pytest

from authmw import LoginResult, Profile
from authmw.core.throttling import throttle
from authmw.store import throttle as tallies
from tests.support.fakes import Directory, attempt, together
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

ELSEWHERE = "198.51.100.1"


def guess(site, times, username="mira", **options):
    return [attempt(site, username, **options) for _ in range(times)]


def known_browser(site, number):
    return site.signed_in(address=f"203.0.113.{number}")


def guess_from(browser, times):
    for _ in range(times):
        browser.sign_in_json(password="a guess", status=401)


def retry_after(browser):
    return int(browser.sign_in_json(status=429).headers["Retry-After"])


def test_after_ten_failed_attempts_not_even_the_right_password_is_checked(foo_site, foo):
    assert guess(foo_site, 11) == [401] * 10 + [429]
    assert attempt(foo_site, "mira", PASSWORD) == 429
    assert len(foo.called("login")) == 10
    assert attempt(foo_site, "mira", PASSWORD, address=ELSEWHERE) == 200
    assert attempt(foo_site, "tomas") == 401


def test_retry_after_is_exact_and_refused_attempts_do_not_lengthen_it(foo_site, clock):
    guess(foo_site, 10)
    clock.advance(minutes=5)
    assert foo_site.browser().sign_in(status=429).headers["Retry-After"] == "600"
    clock.advance(599)
    assert foo_site.browser().sign_in_json(status=429).headers["Retry-After"] == "1"
    clock.advance(1)
    assert attempt(foo_site, "mira", PASSWORD) == 200


def test_parallel_guesses_at_two_sites_are_judged_ten_times(make_site):
    plugins = [Directory(), Directory()]
    sites = [make_site(method=plugin) for plugin in plugins]
    statuses = together([partial(attempt, site) for site in sites * 12])
    assert Counter(statuses) == {401: 10, 429: 14}
    assert sum(len(plugin.called("login")) for plugin in plugins) == 10


def test_an_attempt_counts_against_the_limit_while_it_is_being_checked(foo_site, foo, monkeypatch):
    monkeypatch.setattr(throttle, "MAX_WAIT_SECONDS", 0.01)
    guess(foo_site, 8)

    def slow_login(username, password):
        foo.answers.clear()
        assert guess(foo_site, 2) == [401, 429]
        return LoginResult.wrong_password()

    foo.answers["login"] = slow_login
    assert attempt(foo_site) == 401
    assert len(foo.called("login")) == 10


def test_an_attempt_that_loses_the_race_for_the_last_allowance_is_not_checked(
    foo_site, foo, monkeypatch
):
    monkeypatch.setattr(throttle, "MAX_WAIT_SECONDS", 0.01)
    read, lock = tallies.read, tallies.lock
    # Only under the lock does an attempt see the true count.
    monkeypatch.setattr(tallies, "read", lambda *_: {})
    monkeypatch.setattr(tallies, "lock", lambda *given: lock(*given) | read(*given))
    guess(foo_site, 9)

    def slow_login(username, password):
        foo.answers.clear()
        assert attempt(foo_site) == 429
        return LoginResult.wrong_password()

    foo.answers["login"] = slow_login
    assert attempt(foo_site) == 401


def test_parallel_right_passwords_all_succeed(make_site):
    sites = [make_site(method=Directory()) for _ in range(2)]
    guess(sites[0], 9)
    assert together([partial(attempt, site, "mira", PASSWORD) for site in sites * 8]) == [200] * 16


def test_one_address_has_a_hundred_guesses_and_an_own_account_buys_no_more(foo_site):
    assert {attempt(foo_site, f"user{number}") for number in range(99)} == {401}
    assert attempt(foo_site, "mira", PASSWORD) == 200
    assert [attempt(foo_site, name) for name in ("tomas", "zoe")] == [401, 429]
    assert attempt(foo_site, "zoe", address=ELSEWHERE) == 401


def test_one_account_has_a_hundred_attempts_which_do_not_lock_out_a_known_browser(foo_site):
    own = foo_site.signed_in(address=ELSEWHERE)
    own.sign_out()
    assert {attempt(foo_site, address=f"192.0.2.{number}") for number in range(100)} == {401}
    assert attempt(foo_site, "mira", PASSWORD, address=ELSEWHERE) == 429
    own.sign_in()
    assert own.who() == "mira"


def test_a_stranger_at_the_same_ip_address_does_not_lock_out_a_known_browser(foo_site):
    own = foo_site.signed_in()
    assert guess(foo_site, 11)[-1] == 429
    own.sign_in()
    assert attempt(foo_site) == 429


def test_a_known_browser_has_ten_attempts_and_gains_none_by_deleting_its_cookie(foo_site):
    own = foo_site.signed_in()
    for status in [401] * 10 + [429]:
        own.sign_in_json("mira", "a guess", status=status)
    own.forget("device")
    own.sign_in_json(status=429)


def test_many_known_browsers_at_one_ip_address_share_ten_attempts(foo_site):
    browsers = [foo_site.signed_in() for _ in range(11)]
    for browser, status in zip(browsers, [401] * 10 + [429], strict=True):
        browser.sign_in_json("mira", "a guess", status=status)


@pytest.mark.parametrize("change", ["password", "owner"])
def test_a_browser_known_under_a_former_password_or_account_counts_as_unknown(site, change):
    former, new_password = site.signed_in(), "quince harbour velvet anchor"
    if change == "password":
        site.users.set_password("mira", new_password)
    else:
        site.users.delete("mira")
        site.users.add("mira", new_password)
    own = site.signed_in("mira", new_password)
    for status in [401] * 10 + [429]:
        former.sign_in_json(status=status)
    own.sign_in_json("mira", new_password)


def test_the_counts_per_ip_address_and_per_account_last_their_whole_window(foo_site):
    for number in range(100):
        attempt(foo_site, f"name {number}")
        attempt(foo_site, address=f"203.0.113.{number}")
    assert retry_after(foo_site.browser(ELSEWHERE)) == 3600
    foo_site.users.unlock("mira")
    assert retry_after(foo_site.browser()) == 900


def test_a_known_browser_gains_no_attempts_by_changing_ip_address_or_by_sharing_one(foo_site):
    moving, twin = known_browser(foo_site, 1), known_browser(foo_site, 1)
    guess_from(moving, 10)
    moving.extra_environ["REMOTE_ADDR"] = ELSEWHERE
    assert (retry_after(moving), retry_after(twin)) == (900, 900)


def test_all_known_browsers_share_a_hundred_attempts_an_hour(foo_site):
    *guessers, last = (known_browser(foo_site, number) for number in range(11))
    for browser in guessers:
        guess_from(browser, 10)
    assert retry_after(last) == 3600


def test_each_known_browser_has_a_count_of_its_own(foo_site):
    stolen, own = foo_site.signed_in(), foo_site.signed_in(address=ELSEWHERE)
    guess_from(stolen, 10)
    stolen.sign_in_json(status=429)
    own.sign_in_json(status=200)


def test_a_browser_known_for_one_name_is_unknown_for_another(foo_site, foo):
    foo.people["tomas"] = Profile("tomas")
    his = foo_site.signed_in("tomas")
    guess(foo_site, 10)
    his.sign_in_json("mira", status=429)


def test_unknown_names_are_throttled_alike(site):
    for name in ("mira", "nobody"):
        assert guess(site, 10, name) == [401] * 10
    known, unknown = (site.browser().sign_in_json(name, status=429) for name in ("mira", "nobody"))
    assert (known.body, known.headerlist) == (unknown.body, unknown.headerlist)


def test_other_spellings_of_a_name_share_its_count(foo_site):
    for spelling in ("mira", "MIRA", " Mira ", "ｍｉｒａ", "mi\u200dra"):
        assert guess(foo_site, 2, spelling) == [401, 401]
    assert attempt(foo_site, "miRa") == 429


@pytest.mark.parametrize(
    ("guesser", "neighbour", "stranger"),
    [
        ("2001:db8:0:1::1", "2001:DB8:0:1:ffff::2", "2001:db8:0:2::1"),
        ("::ffff:192.0.2.1", "192.0.2.1", "::ffff:192.0.2.2"),
    ],
)
def test_an_ipv6_subscriber_counts_as_one_ip_address(foo_site, guesser, neighbour, stranger):
    guess(foo_site, 10, address=guesser)
    assert [attempt(foo_site, address=one) for one in (neighbour, stranger)] == [429, 401]


def test_the_right_password_resets_the_failed_attempts(foo_site):
    guess(foo_site, 9)
    assert attempt(foo_site, "mira", PASSWORD) == 200
    assert guess(foo_site, 11) == [401] * 10 + [429]


@pytest.mark.parametrize(("namesake", "status"), [("mira", 403), ("mallory", 200)])
def test_a_success_for_the_same_name_at_another_method_resets_no_failed_attempts(
    make_site, namesake, status
):
    obliging = Directory("open", login=LoginResult.success(Profile(namesake)))
    site = make_site(method=["db", obliging])
    site.users.add("mira", PASSWORD)
    browser = site.browser()
    for expected in [status] * 10 + [429]:
        browser.sign_in_json("mira", "a guess", status=expected)
    assert browser.cookie("device") is None


def test_an_earlier_method_s_rejection_does_not_count_against_the_account_s_own_user(
    make_site, foo
):
    site = make_site(method=[Directory("bar", login=LoginResult.wrong_password()), foo])
    assert {attempt(site, "mira", PASSWORD) for _ in range(12)} == {200}


@pytest.mark.parametrize(("name", "last"), [("nobody", 503), ("mira", 429)])
def test_an_outage_counts_only_if_some_method_found_the_password_wrong(make_site, foo, name, last):
    site = make_site(method=[Directory("down", login=OSError()), foo])
    assert guess(site, 11, name) == [503] * 10 + [last]


def test_unlock_clears_a_name_on_every_site_and_no_other_name(foo_site, make_site):
    guess(foo_site, 10), guess(foo_site, 10, "tomas")
    make_site().users.unlock("MIRA")
    assert (attempt(foo_site, "mira", PASSWORD), attempt(foo_site, "tomas")) == (200, 429)


def test_failures_are_delayed_but_a_success_and_a_429_are_not(foo_site, clock):
    foo_site.signed_in()
    attempt(foo_site, "nobody")
    guess(foo_site, 12)
    assert clock.slept == [0.25] * 11


@pytest.mark.parametrize(("seconds", "delayed_to"), [(1.5, 1.5), (30, 2)])
def test_a_quick_failure_is_delayed_to_the_slowest_check_within_a_bound(
    foo_site, foo, clock, seconds, delayed_to
):
    foo_site.signed_in()  # a quick check, which a slower one must replace
    foo.answers["login"] = lambda *_: clock.advance(seconds) or LoginResult.wrong_password()
    attempt(foo_site)
    foo.answers.clear()
    attempt(foo_site, "nobody")
    assert clock.slept == [delayed_to]
