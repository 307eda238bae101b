"""Clock errors: a clock that was ten hours fast is corrected, or machines' clocks differ."""

import time

import pytest

from authmw.core import clock as rule
from authmw.core.accounts.accounts import require_account
from authmw.core.submissions import Form
from authmw.core.throttling.throttle import SHORT_CODES, Throttled
from authmw.files.watchedfile import WatchedFile
from authmw.store import clock as stored
from tests.support import all_features
from tests.support.actions import AUTH, bearer, enter_code, make_token, set_up_app, submit
from tests.support.fakes import attempt, count, outage, sql
from tests.support.mail import is_expired, reset_link
from tests.support.redirect_plugin import Tickets
from tests.support.site import PASSWORD, FakeClock

make_site, full_site = all_features.make_site, all_features.site

HOUR, DAY = 3600, 86400
ERROR = 10 * HOUR


@pytest.fixture
def site(full_site, clock):
    """A site whose clock is wrong."""
    clock.advance(ERROR)
    return full_site


def clock_at(now):
    clock = FakeClock()
    clock.now = now
    return clock


def holder(site, token):
    answer = site.browser().get("/wiki/about", headers=bearer(token), status="*")
    return answer.json["user"]["username"] if answer.status_int == 200 else None


def lock_out(site):
    assert [attempt(site) for _ in range(11)][-2:] == [401, 429]


def short_lived(site):
    """Return a function that tells which of a session, a link and a lockout are still valid."""
    cookie, link = site.signed_in().cookie(), reset_link(site)
    lock_out(site)

    def still_valid(at):
        found = {
            "session": at.who(cookie),
            "link": not is_expired(at.browser(), link),
            "lockout": attempt(at, password=PASSWORD) == 429,
        }
        return {name for name, is_valid in found.items() if is_valid}

    assert still_valid(site) == {"session", "link", "lockout"}
    return still_valid


@pytest.mark.parametrize("hours_later", [0, 2, 9])
@pytest.mark.parametrize("is_restarted", [False, True])
def test_short_lived_state_ends_when_the_clock_is_corrected(
    site, make_site, clock, hours_later, is_restarted
):
    still_valid = short_lived(site)
    clock.advance(-ERROR, hours=hours_later)
    assert still_valid(make_site() if is_restarted else site) == set()


@pytest.mark.parametrize("noticed_by", ["a guest", "a failed sign-in"])
def test_ended_state_does_not_come_back_when_the_clock_catches_up(
    site, make_site, clock, noticed_by
):
    still_valid = short_lived(site)
    clock.advance(-ERROR)
    site.browser().who() if noticed_by == "a guest" else attempt(site, "noor")
    clock.advance(ERROR)
    assert still_valid(make_site()) == set()


@pytest.mark.every_database
def test_ended_state_does_not_come_back_after_a_restart_with_the_right_time(
    make_site, clock, caplog
):
    clock.now = time.time() + ERROR
    site = make_site()
    site.users.add("mira", PASSWORD, "mira@example.test")
    still_valid = short_lived(site)
    attempt(make_site(clock=time), "noor")
    assert "A clock has been fast" in caplog.text
    assert still_valid(make_site()) == set()


def test_a_correction_that_fails_is_tried_again(site, make_site, clock, database_url, caplog):
    cookie = site.signed_in().cookie()
    clock.advance(-ERROR)
    with outage(database_url, "tickets"):
        assert site.who(cookie) is None
    assert "were not corrected" in caplog.text
    clock.advance(rule.RETRY_SECONDS)
    site.browser().who()
    clock.advance(ERROR)
    assert make_site().who(cookie) is None


@pytest.mark.parametrize("hours_later", [0, 5])
@pytest.mark.every_database
def test_remember_me_and_api_tokens_still_work_but_last_no_longer(site, clock, hours_later):
    browser = site.signed_in(remember=True)
    token = make_token(browser, days="30")
    clock.advance(-ERROR)
    corrected_at = clock.now
    for seconds, who in ((hours_later * HOUR, "mira"), (28 * DAY, "mira"), (30 * DAY, None)):
        clock.now = corrected_at + seconds
        assert (browser.who(), holder(site, token)) == (who, who)


def test_older_remember_me_and_api_tokens_keep_their_lifetime(make_site, clock, database_url):
    site = make_site()
    site.users.add("mira", PASSWORD)
    browser = site.signed_in(remember=True)
    token = make_token(browser, days="30")
    for step in (ERROR, -ERROR, 30 * DAY - 1):
        clock.advance(step)
        assert (browser.who(), holder(site, token)) == ("mira", "mira")
        assert sql(database_url, "SELECT last_seen_at FROM authmw_tokens")[0][0] <= clock.now


@pytest.mark.every_database
def test_a_long_session_is_not_recent_and_keeps_to_its_lifetime(make_site, clock):
    site = make_site(session_idle="3d", session_lifetime="4d")
    site.users.add("mira", PASSWORD, admin=True)
    browser = site.signed_in()
    clock.advance(-ERROR)
    for wait in (0, ERROR):
        clock.advance(wait)
        assert browser.who() == "mira"
        assert "reauth=1" in browser.get(f"{AUTH}/admin/users", status=302).location
    clock.advance(days=2)
    assert browser.who() == "mira"
    clock.advance(-ERROR, days=2)
    assert browser.who() is None


@pytest.mark.every_database
def test_an_invitation_still_works_but_lasts_no_longer(site, clock):
    site.users.add("noor", None, "noor@example.test")
    services = site.auth._services
    services.account_mail.invite(require_account(services.context, "noor"), None)
    link = site.inbox.link()
    clock.advance(-ERROR)
    assert not is_expired(site.browser(), link)
    clock.advance(days=3)
    assert is_expired(site.browser(), link)


def test_a_second_step_ends_and_the_next_code_works_once(site, clock):
    app = set_up_app(site.signed_in(), clock)
    waiting = site.signed_in()
    page = waiting.get(f"{AUTH}/mfa")
    clock.advance(-ERROR)
    submit(page, "*", code=app.recovery_codes[0])
    assert waiting.who() is None
    code = app.code()
    for who in ("mira", None):
        enter_code(browser := site.signed_in(), code, "*")
        assert browser.who() == who


@pytest.mark.every_database
def test_a_month_s_count_of_wrong_codes_is_kept_and_lasts_no_longer(site, clock):
    throttle, spent = site.auth._services.throttle, {SHORT_CODES._replace(guesses=1): "mira"}
    throttle.count(spent)
    clock.advance(-ERROR)
    with pytest.raises(Throttled):
        throttle.count(spent)
    clock.advance(days=30)
    throttle.count(spent)


def test_a_sign_in_at_a_provider_ends(make_site, clock):
    site = make_site(method=(provider := Tickets()))
    browser = site.browser()
    away = browser.get(f"{AUTH}/login/tickets").location
    clock.advance(-ERROR, minutes=10)
    browser.get(provider.approve(away), status="*")
    assert browser.who() is None


def test_a_stored_reply_is_not_shown_again_nor_its_form_acted_on(make_site, clock, database_url):
    site = make_site(session_idle="3d", session_lifetime="4d")
    site.users.add("mira", PASSWORD)
    page = site.signed_in().get(f"{AUTH}/account/tokens")
    token = submit(page, 200, days="30", name="backup").html.find(id="token").text
    clock.advance(-ERROR, hours=1)
    assert token not in submit(page, "*", days="30", name="backup")
    assert count(database_url, "tokens") == 1


def test_a_form_whose_worker_died_can_be_sent_again(site, clock):
    submissions, form = site.auth._runtime.submissions, Form("page", "fields")
    assert submissions.claim(form) is None
    clock.advance(-ERROR, minutes=2)
    assert submissions.claim(form) is None


def test_cleanup_goes_on(site, clock, database_url):
    site.signed_in()
    clock.advance(-ERROR)
    site.signed_in()
    clock.advance(hours=2)
    site.signed_in()
    assert count(database_url, "sessions") == 1


def test_a_watched_files_unchanged_time_keeps_counting(clock, tmp_path):
    (path := tmp_path / "users").write_text("mira")
    file = WatchedFile("file", path, str, clock, 100)
    for step in (0, -ERROR, 60):
        clock.advance(step)
        version = file.current()
    assert version.still_for == 60


def test_a_small_difference_between_machines_does_no_harm(site, make_site, clock, caplog):
    site.users.add("root", PASSWORD, admin=True)
    still_valid, behind = short_lived(site), make_site(clock=clock_at(clock.now - 240))
    assert still_valid(behind) == still_valid(site) == {"session", "link", "lockout"}
    cookie = site.signed_in("root").cookie()
    behind.browser().get(f"{AUTH}/admin/users", headers={"Cookie": cookie}, status=200)
    assert "future" not in caplog.text


def test_a_slow_machine_changes_nothing_of_the_others(site, make_site, clock, caplog):
    browser = site.signed_in()
    token, link = make_token(browser, days="1"), reset_link(site)
    slow = make_site(clock=clock_at(clock.now - ERROR))
    assert (slow.who(browser.cookie()), holder(slow, token)) == (None, None)
    slow.clock.advance(rule.RETRY_SECONDS)
    slow.signed_in()
    assert "This machine's clock may be slow" in caplog.text
    assert (browser.who(), holder(site, token)) == ("mira", "mira")
    assert not is_expired(site.browser(), link)


@pytest.mark.every_database
def test_the_database_tells_the_time(site):
    before = time.time()
    with site.auth._services.database.reading() as connection:
        assert before - 1 <= stored.now(connection) <= time.time() + 1


@pytest.mark.parametrize("error", [-ERROR, ERROR, 400 * DAY])
def test_a_machine_that_the_database_contradicts_destroys_nothing(
    make_site, database_url, monkeypatch, error
):
    """The wrong machine runs on the system's clock. The database and the other one are right."""
    clock = clock_at(time.time() - error)
    monkeypatch.setattr(stored, "now", lambda connection: clock.now)
    right = make_site(clock=clock)
    right.users.add("mira", PASSWORD, "mira@example.test")
    token = make_token(right.signed_in())
    still_valid, events = short_lived(right), count(database_url, "events")
    wrong = make_site(clock=time)
    assert "lockout" in still_valid(wrong)
    wrong.signed_in(address="192.0.2.9")
    assert still_valid(right) == {"session", "link", "lockout"}
    assert holder(right, token) == "mira"
    assert count(database_url, "events") > events


def test_a_boot_in_the_distant_past_ends_no_remember_me_or_api_token(site, clock):
    browser = site.signed_in(remember=True)
    token = make_token(browser)
    clock.advance(days=-700)
    site.browser().who()
    clock.advance(days=700)
    assert (holder(site, token), browser.who()) == ("mira", "mira")
