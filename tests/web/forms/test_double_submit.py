"""Forms that are submitted twice, on the server's side. tests/system/browser tries every form."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from authmw.core import submissions
from authmw.web.forms import replay
from tests.features.admin.people import helpers as people
from tests.support import all_features
from tests.support.actions import (
    AUTH,
    App,
    enter_code,
    form,
    press,
    recovery_codes,
    set_up_app,
    submit,
)
from tests.support.fakes import Directory, count, sql
from tests.support.site import PASSWORD, SAME_ORIGIN

make_site, site = all_features.make_site, all_features.site

NEW_PASSWORD = "quartz meadow lantern river"
TOKENS = f"{AUTH}/account/tokens"


class Sent:
    """A filled-in form, with the cookies that its browser had at the time."""

    def __init__(self, site, browser, page, **typed):
        chosen = form(page, next(iter(typed)))
        self._site = site
        self.url = chosen.action or page.request.path_qs
        self.fields = dict(chosen.submit_fields()) | typed
        self.cookies = dict(browser.cookies)

    def send(self, status, cookies=None):
        """Return the reply, and a browser that has received it and no other."""
        browser, held = self._site.browser(), self.cookies if cookies is None else cookies
        headers = {"Cookie": "; ".join(map("=".join, held.items())), **SAME_ORIGIN}
        return browser.post(self.url, urlencode(self.fields), headers, status=status), browser


def changing_password(site):
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/password")
    new = {"new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}
    return Sent(site, browser, page, old_password=PASSWORD, **new)


def signing_in(site, password=PASSWORD):
    browser = site.browser()
    return Sent(site, browser, browser.get(f"{AUTH}/login"), username="mira", password=password)


def shown_token(page):
    return page.html.find(id="token").text


@pytest.mark.every_database(mysql=True)
def test_a_lost_reply_comes_again_from_any_process_with_its_cookie(site, make_site, database_url):
    sent = changing_password(site)
    first, _ = sent.send(303)
    sent._site = make_site()
    second, browser = sent.send(303)
    assert (second.location, browser.who()) == (first.location, "mira")
    assert "has been changed" in second.follow()
    assert count(database_url, "sessions") == 1


@pytest.mark.every_database(mysql=True)
def test_forms_that_arrive_together_act_once(site, database_url):
    browser = site.signed_in()
    sent, together = (
        Sent(site, browser, browser.get(TOKENS), days="1", name="x"),
        threading.Barrier(3),
    )

    def send(_):
        together.wait(10)
        return shown_token(sent.send(200)[0])

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(send, range(3)))) == 1
    assert count(database_url, "tokens") == 1


def test_other_values_on_the_same_page_act(site):
    page = site.signed_in().get(TOKENS)
    assert len({shown_token(submit(page, 200, days="1", name=name)) for name in "xy"}) == 2


def test_a_reply_too_large_to_keep_still_acts_once(site, database_url, monkeypatch):
    page = site.signed_in().get(TOKENS)
    monkeypatch.setattr(submissions, "MAX_REPLY_BYTES", 1000)
    submit(page, 200, days="1", name="x")
    submit(page, 409, days="1", name="x").mustcontain("was sent before")
    assert count(database_url, "tokens") == 1


def test_the_same_values_on_a_new_page_act_again(site, database_url):
    first = submit(site.signed_in().get(TOKENS), 200, days="1", name="x")
    assert shown_token(submit(first, 200, days="1", name="x")) != shown_token(first)
    assert count(database_url, "tokens") == 2


@pytest.mark.parametrize("missing", ["step", "form"])
def test_a_copy_of_the_form_gets_no_session_without_the_browser_s_cookies(site, clock, missing):
    app = set_up_app(site.signed_in(), clock)
    browser = site.signed_in()
    sent = Sent(site, browser, browser.get(f"{AUTH}/mfa"), code=app.code())
    assert sent.send(303)[1].who() == "mira"
    others = {name: value for name, value in sent.cookies.items() if not name.endswith(missing)}
    assert sent.send(401, others)[1].who() is None


@pytest.mark.parametrize(("seconds", "who"), [(59, "mira"), (60, None)])
def test_a_session_is_given_again_for_one_minute(site, clock, seconds, who):
    sent = changing_password(site)
    sent.send(303)
    clock.advance(seconds)
    assert sent.send("*")[1].who() == who


def test_a_session_that_has_ended_is_not_given_again(site):
    sent = signing_in(site)
    sent.send(303)[1].sign_out()
    assert sent.send(303)[1].who() == "mira"  # by a new sign-in
    site.users.deactivate("mira")
    sent.send(403)


def test_a_cancelled_second_step_is_not_given_again(site, clock):
    set_up_app(site.signed_in(), clock)
    sent = signing_in(site)
    sent.send(303)[0].follow().forms[1].submit(status=303)
    assert "Code" in sent.send(303)[0].follow(status=200)


@pytest.mark.parametrize("then", ["signs out", "is signed out", "hands over", "waits"])
def test_recovery_codes_are_not_shown_again_once_their_owner_is_signed_out(
    site, clock, database_url, then
):
    site.users.add("noor", PASSWORD)
    browser = site.signed_in()
    page = browser.get(f"{AUTH}/account/totp/new")
    code = App(clock, page).code()
    codes = recovery_codes(submit(page, 200, code=code))
    clock.advance(minutes=14)
    assert recovery_codes(submit(page, 200, code=code)) == codes
    {
        "signs out": browser.sign_out,
        "is signed out": lambda: site.users.end_sessions("mira"),
        "hands over": lambda: browser.sign_in("noor"),
        "waits": lambda: clock.advance(61),
    }[then]()
    submit(page, 409, code=code).mustcontain("was sent before", no=codes)
    assert count(database_url, "factors") == 11


def test_a_token_is_not_shown_again_once_it_has_been_revoked(site):
    page = site.signed_in().get(TOKENS)
    shown = submit(page, 200, days="1", name="x")
    press(shown, "revoke_token")
    submit(page, 409, days="1", name="x").mustcontain(no=shown_token(shown))


def test_recovery_codes_that_another_tab_has_replaced_are_not_shown_again(site, clock):
    set_up_app(browser := site.signed_in(), clock)
    tabs = [browser.get(f"{AUTH}/account/totp").forms[0].submit(status=409) for _ in range(2)]
    old, new = (recovery_codes(tab.form.submit(status=200)) for tab in tabs)
    tabs[0].form.submit(status=409).mustcontain(no=old)
    assert recovery_codes(tabs[1].form.submit(status=200)) == new


def test_a_page_is_not_shown_again_once_the_method_rejects_the_session(make_site):
    site = make_site(method=[directory := Directory()])
    page = site.signed_in().get(TOKENS)
    token = shown_token(submit(page, 200, days="1", name="x"))
    directory.answers["validate_session"] = False
    submit(page, 409, days="1", name="x").mustcontain(no=token)


def test_a_reload_hours_later_makes_no_second_token(site, clock, database_url):
    browser = site.signed_in()
    page = browser.get(TOKENS)
    submit(page, 200, days="2", name="x")
    clock.advance(hours=23)
    browser.sign_in()
    submit(page, 409, days="2", name="x").click("Continue").mustcontain("API tokens")
    assert count(database_url, "tokens") == 1


def test_a_reload_a_day_later_asks_before_it_acts_again(site, clock, database_url):
    browser = site.signed_in()
    sent = Sent(site, browser, browser.get(TOKENS), days="2", name="x")
    sent.send(200)
    clock.advance(days=1)
    browser.sign_in()
    question = browser.post(sent.url, sent.fields, SAME_ORIGIN, status=302).follow(status=200)
    question.mustcontain("more than a day old", no="has not been done")
    assert count(database_url, "tokens") == 1
    question.form.submit(status=200)
    assert count(database_url, "tokens") == 2


def test_a_reload_a_day_later_does_not_replace_recovery_codes(site, clock):
    app = set_up_app(browser := site.signed_in(), clock)
    confirmed = browser.get(f"{AUTH}/account/totp").forms[0].submit(status=409).form
    codes = recovery_codes(confirmed.submit(status=200))
    clock.advance(hours=25)
    browser.sign_in()
    enter_code(browser, app.code())
    browser.post(f"{AUTH}/account/totp", confirmed.submit_fields(), SAME_ORIGIN, status=302)
    enter_code(other := site.signed_in(), codes[0])
    assert other.who() == "mira"


def test_a_day_old_form_of_the_panel_asks_too(site, clock):
    site.users.add("root", PASSWORD, admin=True)
    browser = site.signed_in("root")
    sent = Sent(site, browser, browser.get(f"{AUTH}/admin/users/new"), username="noor")
    clock.advance(days=1)
    browser.sign_in("root")
    question = browser.post(sent.url, sent.fields, SAME_ORIGIN, status=409)
    question.mustcontain("more than a day old")
    assert (question.form["username"].value, site.users.find("noor")) == ("noor", None)


def test_a_change_whose_reply_was_lost_is_never_reported_as_not_applied(site, clock):
    sent = changing_password(site)
    sent.send(303)
    clock.advance(hours=23)
    sent.send(409)[0].mustcontain("was sent before")
    clock.advance(hours=1)
    prompt = sent.send(302)[0].follow()
    page = submit(prompt, username="mira", password=NEW_PASSWORD).follow()
    page.mustcontain("that still counts", no="nothing has been changed")


def test_a_notice_is_not_repeated_once_it_may_be_untrue(site, clock):
    site.signed_in()
    page = site.signed_in().get(f"{AUTH}/account")
    [button] = people.forms(page, "end_others")
    button.submit(status=303)
    clock.advance(60)
    button.submit(status=409).mustcontain("was sent before")


def test_a_page_of_the_panel_is_not_shown_again_to_a_former_administrator(site):
    for name in ("root", "deputy"):
        site.users.add(name, PASSWORD, admin=True)
    trial = site.signed_in("root").get(f"{AUTH}/admin/methods/db").forms[0]
    trial["try_username"], trial["try_password"] = "mira", PASSWORD
    trial.submit("action", value="try", status=200).mustcontain("mira")
    site.users.demote("root")
    trial.submit("action", value="try", status=409).mustcontain(no="mira")


def test_reloading_a_refusal_tries_again(site):
    sent = signing_in(site)
    site.users.deactivate("mira")
    sent.send(403)
    site.users.activate("mira")
    assert sent.send(303)[1].who() == "mira"


def test_a_sign_in_after_a_wrong_password_acts_once_too(site, database_url):
    refused, browser = signing_in(site, "wrong").send(401)
    sent = Sent(site, browser, refused, username="mira", password=PASSWORD)
    assert [sent.send(303)[1].who() for _ in range(2)] == ["mira", "mira"]
    assert count(database_url, "sessions") == 1


def test_an_application_s_own_form_may_be_sent_again_on_purpose(site, database_url):
    browser = site.signed_in()
    fields = {"action": "add", "name": "x", "days": "1", "csrf_token": browser.seen()["csrf_token"]}
    for _ in range(2):
        browser.post(TOKENS, fields, status=200)
    assert count(database_url, "tokens") == 2


@pytest.fixture
def held_up(site):
    """A sign-in with a wrong password, whose request blocks until `release` is called."""
    sent, arrived, released = signing_in(site, "wrong"), threading.Event(), threading.Event()
    sent.failures = []

    @site.auth.add_listener
    def hold(event):
        sent.failures.append(event.kind)
        arrived.set()
        released.wait(10)

    with ThreadPoolExecutor(2) as sent.pool:
        sent.pool.submit(sent.send, 401)
        assert arrived.wait(10)
        sent.release = released.set
        yield sent
        released.set()


def test_a_refusal_is_shared_with_the_request_that_waited_for_it(held_up, monkeypatch):
    waiting = SimpleNamespace(monotonic=time.monotonic, sleep=lambda seconds: held_up.release())
    monkeypatch.setattr(submissions, "time", waiting)
    held_up.send(401)
    assert held_up.failures == ["sign_in_failed"]


@pytest.mark.parametrize("limit", [("WAIT_SECONDS", 0.1), ("MAX_WAITERS", 0)])
def test_waiting_for_the_first_request_has_limits(held_up, monkeypatch, limit):
    monkeypatch.setattr(submissions, *limit)
    held_up.send(409)[0].mustcontain("its result is not known yet")
    assert held_up.failures == ["sign_in_failed"]


def test_a_form_whose_process_died_can_be_sent_again(site, clock, database_url, monkeypatch):
    sent = signing_in(site)
    with monkeypatch.context() as patches:
        patches.setattr(submissions.Submissions, "finish", lambda *arguments: None)
        sent.send(303)
    clock.advance(submissions.CLAIM_SECONDS)
    assert sent.send(303)[1].who() == "mira"


def test_a_flood_of_guests_forms_stops_costing_writes(site, database_url, monkeypatch):
    browser = site.signed_in()
    sql(database_url, "DELETE FROM authmw_submissions")
    monkeypatch.setattr(replay, "MAX_FORMS_A_MINUTE", 2)
    monkeypatch.setattr(replay, "monotonic", lambda: -60)
    for _ in range(4):
        site.signed_in()
    assert count(database_url, "submissions") == 2
    page = browser.get(TOKENS)
    assert len({shown_token(submit(page, 200, days="1", name="x")) for _ in range(2)}) == 1


def test_a_flood_with_an_old_cookie_does_not_affect_other_sessions(site, monkeypatch):
    page, flooder = site.signed_in().get(TOKENS), site.signed_in()
    sent = Sent(site, flooder, flooder.get(TOKENS), days="1", name="y")
    flooder.sign_out()
    monkeypatch.setattr(replay, "MAX_FORMS_A_MINUTE", 2)
    monkeypatch.setattr(replay, "monotonic", lambda: -60)
    for _ in range(3):
        sent.send("*")
    assert len({shown_token(submit(page, 200, days="1", name="x")) for _ in range(2)}) == 1


def test_the_database_holds_no_reply_that_can_be_read_and_is_cleaned_up(site, clock, database_url):
    browser = site.signed_in()
    token = shown_token(submit(browser.get(TOKENS), 200, days="1", name="x"))
    stored = sql(database_url, "SELECT * FROM authmw_submissions")
    assert len(stored) == 2
    assert not any(secret in str(stored) for secret in (token, PASSWORD, *browser.cookies.values()))
    clock.advance(days=1)
    site.signed_in()
    assert count(database_url, "submissions") == 1
