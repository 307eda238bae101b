"""Refusals that must be logged, or notified to the account's owner."""

import logging

import pytest

from authmw import EventKind
from tests.features.admin.audit.helpers import exported
from tests.support.actions import AUTH, bearer, enter_code, make_token, set_up_app
from tests.support.site import PASSWORD


@pytest.fixture
def site(make_site):
    site = make_site(require_group={"staff": "/staff"})
    site.users.add("mira", PASSWORD, "mira@example.test")
    site.users.add("root", PASSWORD, admin=True)
    return site


def logged(site, kind):
    rows = exported(site.signed_in("root"), kind=kind)
    return [(row["username"], row["address"], row["detail"]) for row in reversed(rows)]


def test_refused_access_is_logged_without_its_query(site):
    browser = site.signed_in()
    browser.get("/wiki/staff/pay;id=1?key=private", status=403)
    browser.get(f"{AUTH}/admin/users", status=403)
    browser.get(f"{AUTH}/verify", headers={"X-Forwarded-Uri": "/wiki/staff#key=a"}, status=403)
    browser.get("/wiki/staff/" + "a" * 3000, status=403)
    browser.get("/wiki/about", status=200)
    site.browser().get("/wiki/staff", status=302)
    paths = ["/wiki/staff/pay", f"{AUTH}/admin/users", "/wiki/staff", "/wiki/staff/" + "a" * 188]
    assert logged(site, "access_refused") == [("mira", "192.0.2.1", path) for path in paths]


def test_a_flood_of_refusals_is_aggregated(site):
    browser = site.signed_in()
    for _ in range(40):
        browser.get("/wiki/staff", xhr=True, status=403)
    site.auth._services.audit.flush()
    rows = exported(site.signed_in("root"), kind="access_refused")
    assert sorted(int(row["count"]) for row in rows) == [1] * 10 + [30]


def subjects(site):
    return [(mail["To"], mail["Subject"]) for mail in site.inbox.take()]


def test_the_owner_hears_once_an_hour_that_the_password_may_be_known(site, clock):
    app = set_up_app(site.signed_in(), clock)
    site.inbox.take()

    def fail(times):
        stranger = site.browser("192.0.2.9", HTTP_ACCEPT_LANGUAGE="de")
        stranger.sign_in()
        for _ in range(times):
            enter_code(stranger, app.wrong_code(), 401)
        sent = subjects(site)
        clock.advance(minutes=20)
        return sent

    warning = [("mira@example.test", "Someone may know your password for localhost")]
    assert [fail(times) for times in (2, 2, 1, 2, 1, 1)] == [[], [], warning, [], [], warning]
    assert logged(site, "factor_failed") == [("mira", "192.0.2.9", "")] * 5


def test_the_owner_hears_of_a_copied_key(site, clock):
    browser, thief = site.signed_in(remember=True), site.browser()
    assert thief.who(headers={"Cookie": browser.cookie("remember")}) == thief.who() == "mira"
    clock.advance(minutes=2)
    browser.forget()
    assert browser.who() is None
    assert subjects(site) == [
        ("mira@example.test", "Your sign-in at localhost may have been copied")
    ]


def test_an_owner_who_mistypes_and_then_signs_in_raises_no_alarm(site, clock):
    app = set_up_app(site.signed_in(), clock)
    for _ in range(5):
        enter_code(browser := site.signed_in(), app.wrong_code(), 401)
        enter_code(browser, app.code())
    assert logged(site, "factor_failed") == []


def test_a_new_password_starts_a_new_count(site, clock):
    app = set_up_app(site.signed_in(), clock)
    for _ in range(2):
        browser = site.signed_in()
        for _ in range(3):
            enter_code(browser, app.wrong_code(), 401)
        site.users.set_password("mira", PASSWORD)
    assert logged(site, "factor_failed") == []


def test_a_lost_site_secret_does_not_count_as_a_failed_attempt(site, make_site, clock):
    app = set_up_app(site.signed_in(), clock)
    browser = make_site(secret="another secret, which opens no seed").signed_in()
    for _ in range(5):
        enter_code(browser, app.code(), 401)
    assert logged(site, "factor_failed") == []


def test_a_warning_that_could_not_be_sent_still_arrives_within_the_hourly_limit(site, make_site):
    def fail(message):
        raise ConnectionError

    for one in (make_site(mailer=fail), site):
        one.auth._services.context.report(EventKind.KEY_REUSED, "mira")
        sent = one.inbox.take()
        if one is not site:
            one.auth.close()
            site.clock.advance(60)
    assert len(sent) == 1


@pytest.mark.wsgi_only
def test_each_sign_in_is_logged_with_its_method_and_factor(site, make_site, clock):
    app = set_up_app(browser := site.signed_in(), clock)
    site.browser().get("/wiki/staff", headers=bearer(make_token(browser)), status=403)
    enter_code(browser := site.signed_in(), app.wrong_code(), 401)
    enter_code(browser, app.code())
    proxied = make_site(method="remote_user db")
    assert proxied.browser(REMOTE_USER="noor").who() == "noor"
    proxied.users.deactivate("noor")
    assert proxied.browser(REMOTE_USER="noor").who() is None
    rows = exported(site.signed_in("root"))
    assert {(row["kind"], row["username"], row["method"], row["detail"]) for row in rows} >= {
        ("signed_in", "mira", "db", "login"),
        ("signed_in", "mira", "db", "login totp"),
        ("sign_in_failed", "mira", "db", "LOGIN_ERROR_PASSWORD WRONG_CODE"),
        ("access_refused", "mira", "token", "/wiki/staff"),
        ("signed_in", "noor", "remote_user", "autologin"),
        ("sign_in_failed", "noor", "remote_user", "LOGIN_ERROR_ACTIVE autologin"),
    }


def test_a_visitors_text_cannot_forge_a_line_or_a_field(site, caplog):
    browser, forged = site.signed_in(), "/wiki/staff/\nsigned_in username='root'"
    with caplog.at_level(logging.INFO, "authmw.events"):
        browser.get(f"{AUTH}/verify", extra_environ={"HTTP_X_FORWARDED_URI": forged}, status=403)
    assert caplog.messages[-1].endswith(f" detail={forged!r}")
