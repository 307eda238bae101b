"""Session lifetime, idle timeout and revocation."""

import pytest

from authmw import ANONYMOUS, LoginResult, Profile
from authmw.core import cleanup
from authmw.core.sessions import sessions
from tests.support.fakes import Directory, administering, attempt, count, outage, sql
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database(mysql=True)

NEW_PASSWORD = "walnut ferry quiet lantern"


def test_use_keeps_a_session_alive_and_an_idle_hour_ends_it(site, clock):
    browser = site.signed_in()
    for _ in range(3):
        clock.advance(3599)
        assert browser.who() == "mira"
    clock.advance(3600)
    assert browser.who() is None


def test_no_use_keeps_a_session_beyond_its_lifetime(site, clock):
    browser = site.signed_in()
    for _ in range(47):
        clock.advance(minutes=30)
        assert browser.who() == "mira"
    clock.advance(minutes=30)
    assert browser.who() is None


@pytest.mark.parametrize("setting", ["session_idle", "session_lifetime"])
def test_a_shortened_setting_holds_for_sessions_that_are_open(site, make_site, clock, setting):
    cookie = site.signed_in().cookie()
    clock.advance(minutes=5)
    assert make_site({setting: "5m"}).who(cookie) is None


def test_last_seen_is_written_at_most_once_a_minute(site, clock, database_url):
    browser, start, written = site.signed_in(), clock.now, set()
    for _ in range(15):
        clock.advance(10)
        browser.who()
        written.add(sql(database_url, "SELECT last_seen_at FROM authmw_sessions")[0][0] - start)
    assert written == {0, 60, 120}


def test_an_idle_time_below_a_minute_is_still_renewed_by_use(make_site, foo, clock):
    browser = make_site(method=foo, session_idle="20s").signed_in()
    for _ in range(10):
        clock.advance(15)
        assert browser.who() == "mira"


def test_each_sign_in_issues_a_new_token_and_ends_the_one_before(site):
    browser = site.signed_in()
    before = browser.cookie()
    browser.sign_in()
    assert (site.who(before), browser.who()) == (None, "mira")


def test_a_failed_sign_in_leaves_the_session_as_it_was(site):
    browser = site.signed_in()
    browser.sign_in("mira", "a slip", status=401)
    assert browser.who() == "mira"


def test_a_cookie_saved_before_sign_out_is_a_guest_s_and_other_browsers_carry_on(site):
    browser, other = site.signed_in(), site.signed_in()
    saved = browser.cookie()
    browser.sign_out()
    assert (site.who(saved), other.who()) == (None, "mira")


def test_at_the_cap_the_session_used_longest_ago_goes(foo_site, clock, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_SESSIONS", 3)
    browsers = [foo_site.signed_in() for _ in range(3)]
    for index in (1, 0, 2):
        clock.advance(minutes=2)
        browsers[index].who()
    browsers.append(foo_site.signed_in())
    assert [browser.who() for browser in browsers] == ["mira", None, "mira", "mira"]


@pytest.mark.parametrize("hook", ["login", "autologin"])
def test_a_client_that_discards_cookies_evicts_no_browser_session(
    foo_site, foo, clock, database_url, monkeypatch, hook
):
    monkeypatch.setattr(sessions, "MAX_SESSIONS", 3)
    browser = foo_site.signed_in()
    clock.advance(minutes=2)
    browser.who()
    foo.answers[hook] = {"login": LoginResult.success, "autologin": dict}[hook](
        {"username": "mira"}
    )
    for _ in range(6):
        clock.advance(1)
        attempt(foo_site) if hook == "login" else foo_site.browser().who()
    foo.answers.clear()
    assert (count(database_url, "sessions"), browser.who()) == (3, "mira")


def test_expired_rows_are_pruned_in_batches_as_people_sign_in(
    foo_site, clock, database_url, monkeypatch
):
    monkeypatch.setattr(cleanup, "BATCH", 2)
    for number in range(3):
        foo_site.signed_in(remember=True)
        attempt(foo_site, f"nobody{number}")
    clock.advance(days=31)
    for _ in range(4):
        foo_site.signed_in()
    assert [count(database_url, one) for one in ("sessions", "keys", "throttle")] == [4, 0, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda users: users.end_sessions("mira"),
        lambda users: users.set_password("mira", NEW_PASSWORD),
        lambda users: (users.deactivate("mira"), users.activate("mira")),
        lambda users: (users.delete("mira"), users.add("mira", PASSWORD)),
    ],
    ids=["revocation", "password", "deactivation", "deletion"],
)
def test_a_change_on_one_site_ends_the_user_s_sessions_and_keys_on_another(site, make_site, change):
    site.users.add("tomas", PASSWORD)
    mira, tomas = site.signed_in(remember=True), site.signed_in("tomas")
    assert mira.who() == "mira"
    change(make_site().users)
    assert (mira.who(), tomas.who()) == (None, "tomas")


def test_an_administrator_can_end_one_session_with_its_remember_me_token_or_all(
    site, database_url, clock
):
    first, second = site.signed_in(remember=True), site.signed_in(remember=True)
    with administering(database_url, clock) as services:
        (_, session), _ = services.sessions.live()
        assert services.revocation.revoke(session.session_id)
        assert not services.revocation.revoke(session.session_id)
        assert (first.who(), second.who()) == (None, "mira")
        assert services.revocation.revoke_all() == 1
    assert second.who() is None


def test_a_sign_in_that_races_with_a_password_change_opens_no_session(make_site, foo):
    def overtaken(username, password):
        verdict = foo.site.check_stored_password(username, password)
        site.users.set_password("mira", NEW_PASSWORD)
        return verdict

    site = make_site(method=foo)
    site.users.add("mira", PASSWORD)
    foo.answers["login"] = overtaken
    assert attempt(site, "mira", PASSWORD) == 401


def test_a_session_ends_when_its_method_is_no_longer_configured(foo_site, make_site):
    cookie = foo_site.signed_in().cookie()
    assert make_site(method=Directory("bar")).who(cookie) is None
    assert foo_site.who(cookie) is None


def test_user_ids_are_never_reused(make_site):
    users, ids = make_site().users, []
    for _ in range(3):
        ids.append(users.add("mira").user_id)
        users.delete("mira")
    assert len({ANONYMOUS, *ids}) == 4


def test_neither_the_database_nor_the_log_holds_a_token_or_password(site, database_url, log):
    browser = site.signed_in(remember=True)
    attempt(site, "mira", NEW_PASSWORD)
    cookies = [browser.cookie(purpose) for purpose in ("", "remember", "device")]
    tokens = [cookie.partition("=")[2][:43] for cookie in cookies]
    tables = ("users", "sessions", "keys", "throttle")
    rows = [sql(database_url, f"SELECT * FROM authmw_{table}") for table in tables]
    assert all(rows)
    assert [one for one in (*tokens, PASSWORD, NEW_PASSWORD) if one in f"{rows}{log.text}"] == []


def test_a_database_outage_is_503_and_signs_nobody_out(site, database_url, log):
    browser, restarted = site.signed_in(), site.signed_in(remember=True)
    restarted.forget()
    with outage(database_url):
        for one in (browser, restarted):
            headers = one.get("/wiki/about", status=503).headers
            assert "Retry-After" in headers
            assert "Set-Cookie" not in headers
        assert attempt(site, "mira", PASSWORD) == 503
    assert "The database at" in log.text
    assert browser.who() == restarted.who() == "mira"


def test_a_guest_reads_public_pages_during_a_database_outage(site, database_url, clock):
    clock.advance(minutes=1)
    with outage(database_url, "saved_settings"):
        assert site.browser().who() is None


def test_a_guest_gets_no_cookie_and_no_row(site, database_url, clock):
    browser = site.browser()
    for _ in range(100):
        clock.advance(1)
        assert "Set-Cookie" not in browser.get("/wiki/about").headers
    assert [count(database_url, one) for one in ("sessions", "keys", "throttle")] == [0, 0, 0]


def test_a_session_is_opened_only_once_for_a_browser_that_autologin_knows(
    foo_site, foo, database_url
):
    foo.answers["autologin"] = Profile("mira")
    browser = foo_site.browser()
    assert [browser.who() for _ in range(3)] == ["mira"] * 3
    assert count(database_url, "sessions") == 1
