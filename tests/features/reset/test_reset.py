import logging
from contextvars import ContextVar
from functools import partial

import pytest
import sqlalchemy as sa

from tests.support.actions import (
    AUTH,
    ORIGIN,
    bearer,
    enter_code,
    error,
    make_token,
    set_up_app,
    submit,
)
from tests.support.fakes import Directory, attempt, count, sql, together
from tests.support.mail import (
    NEW_PASSWORD,
    ask,
    choose,
    is_expired,
    on_every_database,
    reset_link,
    sent,
)
from tests.support.site import PASSWORD, SAME_ORIGIN

MIRA = "mira@example.test"


def test_a_link_sets_the_password_signs_in_and_ends_all_other_sessions(site):
    before = site.signed_in(remember=True)
    token = make_token(before)
    browser = site.browser()
    asking = browser.get(f"{AUTH}/login").click("Forgot your password?")
    submit(asking, email=MIRA).follow().mustcontain("a message is on its way")
    link, other = site.inbox.link(), reset_link(site)
    assert before.who() == "mira"
    choose(browser.get(link))
    assert (browser.who(), before.who()) == ("mira", None)
    site.browser().get("/wiki/about", headers=bearer(token), status=401)
    assert (attempt(site, password=PASSWORD), attempt(site, password=NEW_PASSWORD)) == (401, 200)
    assert is_expired(browser, link)
    assert is_expired(browser, other)
    assert sent(site) == [(MIRA, "Your password for localhost has been changed")]


@pytest.mark.parametrize("path", ["", "/wiki"])
@pytest.mark.parametrize("route", ["/reset", "/register"])
def test_a_link_comes_from_base_url_alone(make_site, caplog, route, path):
    site = make_site(base_url=ORIGIN + path, trusted_proxies="192.0.2.1")
    site.users.add("mira", PASSWORD, MIRA)
    headers = {"Host": "evil.test", "X-Forwarded-Host": "evil.test"}
    email = MIRA if route == "/reset" else "noor@example.test"
    browser = site.browser(mount="/uploads")
    browser.post_json(f"/uploads/auth{route}", {"email": email}, headers=headers, status=303)
    assert site.inbox.link().startswith(f"{path}/auth{route}?token=")
    assert ("add the path to base_url" in caplog.text) == (not path)


def test_a_link_survives_a_scanner_and_bad_passwords_for_an_hour(site, clock):
    link, scanner = reset_link(site), site.browser()
    scanner.head(link, status=200)
    page = scanner.get(link, status=200)
    assert page.html.find("meta", {"name": "referrer"})["content"] == "strict-origin"
    assert "no-store" in page.headers["Cache-Control"]
    assert "characters" in error(choose(page, 400, "short"))
    submit(page, 400, new_password=NEW_PASSWORD, repeat_password=PASSWORD)
    fields = {"new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}
    scanner.post(link, fields, headers={"Sec-Fetch-Site": "cross-site"}, status=403)
    clock.advance(3599)
    assert not is_expired(scanner, link)
    clock.advance(1)
    assert "has expired" in error(choose(page, 400))
    assert (scanner.who(), attempt(site, password=PASSWORD)) == (None, 200)


@pytest.mark.parametrize("token", ["x", "%C3%A9", "x" * 5000], ids=["short", "accented", "long"])
def test_a_made_up_link_is_shown_as_expired(site, token):
    assert is_expired(site.browser(), f"{AUTH}/reset?token={token}")


@on_every_database
def test_of_parallel_uses_of_an_accounts_links_one_wins(site):
    links = [reset_link(site), reset_link(site)] * 2
    pages = [site.browser().get(link) for link in links]
    passwords = [f"{NEW_PASSWORD} {number}" for number in range(4)]
    answers = together(
        [partial(choose, page, "*", one) for page, one in zip(pages, passwords, strict=True)]
    )
    statuses = [answer.status_int for answer in answers]
    assert sorted(statuses) == [303, 400, 400, 400]
    assert attempt(site, password=passwords[statuses.index(303)]) == 200


def change_address(site, *addresses):
    browser = site.signed_in()
    for address in addresses:
        ask(browser, "/account/email", address)
        browser.get(site.inbox.link()).form.submit(status=303)


@pytest.mark.parametrize(
    "change",
    [
        lambda site: site.users.set_password("mira", "another password entirely"),
        lambda site: site.users.deactivate("mira"),
        lambda site: (site.users.deactivate("mira"), site.users.activate("mira")),
        lambda site: site.users.link("mira", "foo"),
        lambda site: (site.users.link("mira", "foo"), site.users.link("mira", "db")),
        lambda site: (site.users.delete("mira"), site.users.add("mira", PASSWORD, MIRA)),
        lambda site: change_address(site, "new@example.test"),
        lambda site: change_address(site, "new@example.test", MIRA),
    ],
)
def test_a_link_dies_with_a_change_to_the_account(site, change):
    page = site.browser().get(reset_link(site))
    change(site)
    assert "has expired" in error(choose(page, 400))
    assert attempt(site, password=NEW_PASSWORD) == 401


def test_a_link_serves_one_purpose(site):
    browser = site.signed_in()
    asked = {
        "/reset": ("/reset", MIRA),
        "/register": ("/register", "noor@example.test"),
        "/account/email/confirm": ("/account/email", "new@example.test"),
    }
    for own, request in asked.items():
        ask(browser, *request)
        token = site.inbox.link().partition("=")[2]
        for route in asked:
            assert is_expired(browser, f"{AUTH}{route}?token={token}") == (route != own)


@pytest.mark.parametrize("route", ["/reset", "/register", "/account/email"])
def test_an_unknown_address_gets_the_same_answer_after_the_same_work(site, clock, route):
    site.users.add("noor", PASSWORD)
    browser, statements = site.signed_in("noor"), []
    in_request = ContextVar("in_request", default=False)  # the thread that sends mail lacks it

    def note(connection, cursor, statement, *_):
        if in_request.get():
            statements.append(statement)

    def observed(email):
        page = browser.get(AUTH + route)
        statements.clear()
        clock.slept.clear()
        answer = submit(page, email=email)
        seen = (answer.headerlist, answer.body, [*statements], [*clock.slept])
        site.inbox.flush()
        return seen

    observed("first@example.test")
    in_request.set(True)
    sa.event.listen(site.auth._services.database.engine, "before_cursor_execute", note)
    known = observed(MIRA)
    assert known == observed("nobody@example.test")
    assert known[2]
    assert known[3] == [0.25]


def test_no_mail_goes_to_an_unknown_address_or_an_inactive_account(site):
    site.users.deactivate("mira")
    for email in (MIRA, "nobody@example.test"):
        ask(site.browser(), "/reset", email)
    assert sent(site) == []


@pytest.mark.parametrize("email", [MIRA, "nobody@example.test"])
def test_an_email_address_gets_at_most_five_messages_an_hour(site, clock, email):
    for number in range(5):
        ask(site.browser(f"192.0.2.{number}"), "/reset", email)
    refused = ask(site.browser("192.0.2.9"), "/reset", email.upper(), 429)
    assert refused.headers["Retry-After"] == "3600"
    assert "60 minutes" in error(refused)
    assert len(sent(site)) == (5 if email == MIRA else 0)
    clock.advance(hours=1)
    ask(site.browser(), "/reset", email)


@pytest.mark.parametrize(
    ("route", "email"), [("/reset", "m.ira+x@example.test"), ("/register", MIRA)]
)
def test_requests_that_bring_the_owner_no_link_do_not_use_up_their_limit(site, route, email):
    for _ in range(5):
        ask(site.browser("192.0.2.66"), route, email)
    assert reset_link(site)


def test_a_network_asks_ten_times_in_a_quarter_of_an_hour(site):
    for number in range(10):
        ask(site.browser(f"2001:db8::{number}"), "/reset", f"{number}@example.test")
    ask(site.browser("2001:db8::ff"), "/register", "noor@example.test", 429)
    assert attempt(site, password=PASSWORD, address="2001:db8::ff") == 200
    assert reset_link(site)


@pytest.mark.parametrize("is_configured", [True, False])
def test_an_external_account_never_gets_a_local_password(make_site, database_url, is_configured):
    site = make_site(method=[Directory(), "db"] if is_configured else "db")
    site.users.add("mira", PASSWORD, MIRA)
    site.users.link("mira", "foo")
    ask(site.browser(), "/reset", MIRA)
    [message] = site.inbox.take()
    assert "cannot reset it" in message.get_content()
    assert count(database_url, "tickets") == 0


def test_an_account_without_a_password_gets_none(site, database_url):
    site.users.add("noor", None, "noor@example.test")
    ask(site.browser(), "/reset", "noor@example.test")
    assert sent(site) == [("noor@example.test", "Your password for localhost")]
    assert count(database_url, "tickets") == 0


def test_without_db_there_is_no_reset_and_no_registration(site, make_site):
    link, browser = reset_link(site), make_site(method=[Directory()]).browser()
    browser.get(f"{AUTH}/login").mustcontain(no=["/reset", "/register"])
    for path in (link, f"{AUTH}/reset", f"{AUTH}/register"):
        browser.get(path, status=404)
        browser.post(path, {"email": MIRA}, headers=SAME_ORIGIN, status=404)


def test_a_link_does_not_get_round_a_second_factor(site, clock):
    app, browser = set_up_app(site.signed_in(), clock), site.browser()
    assert choose(browser.get(reset_link(site))).location.startswith(f"{AUTH}/mfa")
    assert (browser.who(), browser.cookie("device")) == (None, None)
    enter_code(browser, app.code())
    assert browser.who() == "mira"


def test_a_link_does_not_bypass_a_second_factor_that_is_switched_off(site, make_site, clock):
    set_up_app(site.signed_in(), clock)
    browser = make_site(features="reset").browser()
    choose(browser.get(reset_link(site)), 403)
    assert browser.who() is None


def test_a_link_does_not_bypass_required_mfa_enrolment(site, make_site):
    browser = make_site(require_mfa="everyone").browser()
    assert choose(browser.get(reset_link(site))).location.startswith(f"{AUTH}/mfa")
    assert browser.who() is None


@on_every_database
def test_an_email_address_matches_in_any_case_but_not_by_lookalike_characters(site):
    site.users.add("kai", PASSWORD, "Kai@example.test")
    site.users.add("zoë", PASSWORD, "zoë@example.test")
    for alike in (
        "mïra@example.test",
        "mıra@example.test",
        "mira@exämple.test",
        "zoe@example.test",
    ):
        ask(site.browser(), "/reset", alike)
    assert sent(site) == []
    for typed in (" kAI@EXAMPLE.test ", "Zoe\u0308@example.test"):
        ask(site.browser(), "/reset", typed)
    assert [to for to, _ in sent(site)] == ["Kai@example.test", "zoë@example.test"]


def test_each_account_at_an_address_gets_its_own_link(site):
    site.users.add("robot", PASSWORD, MIRA)
    ask(site.browser(), "/reset", MIRA)
    first, second = (message.get_content() for message in site.inbox.take())
    assert ("account mira" in first, "account robot" in second) == (True, True)


def test_no_token_or_password_is_logged_or_stored(site, database_url, caplog):
    caplog.set_level(logging.DEBUG, "authmw")
    events = []
    site.auth.add_listener(events.append)
    link = reset_link(site, address="192.0.2.7")
    stored = sql(database_url, "SELECT * FROM authmw_tickets")
    site.browser().post(
        link, {"new_password": NEW_PASSWORD}, {"Origin": "http://x.test"}, status=403
    )
    choose(site.browser().get(link))
    site.inbox.flush()
    assert [(event.kind, event.username, event.address) for event in events] == [
        ("reset_sent", "mira", "192.0.2.7"),
        ("password_changed", "mira", "192.0.2.1"),
        ("signed_in", "mira", "192.0.2.1"),
    ]
    for secret in (link.partition("=")[2], NEW_PASSWORD):
        assert secret not in f"{caplog.text}{events}{stored}"
