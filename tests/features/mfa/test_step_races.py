"""Races of the second step with a cancellation, a removal, or a duplicate request."""

import pytest

from authmw import EventKind
from authmw.store.accounts import users
from tests.support.actions import (
    AUTH,
    App,
    add_passkey,
    enter_code,
    passkey_options,
    set_up_app,
    submit,
    use_passkey,
)
from tests.support.fakes import Directory, count
from tests.support.races import meanwhile
from tests.support.site import SAME_ORIGIN

pytestmark = pytest.mark.every_database(mysql=True)


@pytest.fixture
def site(make_site, foo):
    return make_site(method=foo)


@pytest.fixture
def strict(make_site, foo):
    return make_site(method=foo, require_mfa="everyone")


def waiting(site):
    browser = site.browser()
    assert browser.sign_in_json(status=401).json["status"] == "LOGIN_CONTINUE"
    return browser


def test_one_second_step_token_with_two_good_codes_at_once_opens_one_session(site, clock):
    app = set_up_app(site.signed_in(), clock)
    browser, twin = waiting(site), site.browser()
    ticket = {"Cookie": browser.cookie("step")}

    @site.auth.add_listener
    def overtake(event):
        if event.kind is EventKind.RECOVERY_CODE_USED:
            twin.post_json(f"{AUTH}/mfa/totp", {"code": app.code()}, headers=ticket)

    enter_code(browser, app.recovery_codes[0], 401)
    assert (browser.who(), twin.who()) == (None, "mira")


def test_someone_removed_at_the_source_cannot_finish_the_step(site, foo, clock):
    app, browser = set_up_app(site.signed_in(), clock), waiting(site)
    foo.answers["validate_session"] = False
    enter_code(browser, app.code(), 403)
    assert browser.cookie() is None


def test_a_step_ends_when_its_method_is_no_longer_configured(site, make_site, clock):
    app = set_up_app(site.signed_in(), clock)
    ticket = {"Cookie": waiting(site).cookie("step")}
    browser = make_site(method=Directory("bar")).browser()
    browser.post_json(f"{AUTH}/mfa/totp", {"code": app.code()}, headers=ticket, status=403)
    assert browser.cookie() is None


def test_someone_removed_at_the_source_cannot_finish_enrolling(strict, foo, clock, database_url):
    browser = waiting(strict)
    page = browser.get(f"{AUTH}/mfa/totp/new")
    foo.answers["validate_session"] = False
    submit(page, 403, code=App(clock, page).code())
    assert (browser.cookie(), count(database_url, "factors")) == (None, 0)


@pytest.mark.parametrize("how", ["cancelled", "revoked"])
def test_an_enrolment_whose_second_step_token_ends_meanwhile_stores_nothing(
    strict, foo, clock, database_url, how
):
    browser = waiting(strict)
    page, headers = browser.get(f"{AUTH}/mfa/totp/new"), {"Cookie": browser.cookie("step")}
    ends = {
        "cancelled": lambda: strict.browser().post(f"{AUTH}/mfa", {}, headers | SAME_ORIGIN),
        "revoked": lambda: strict.users.end_sessions("mira"),
    }
    meanwhile(foo, ends[how])
    submit(page, 401, code=App(clock, page).code())
    assert (browser.who(), count(database_url, "factors")) == (None, 0)


def test_a_passkey_in_use_during_a_link_does_not_regain_the_right_to_sign_in_alone(site, foo):
    key, browser = add_passkey(site.signed_in()), waiting(site)
    meanwhile(foo, lambda: site.users.link("mira", "foo"))
    use_passkey(browser, key, "/mfa", 401)
    use_passkey(site.browser(), key, status=403)


def test_a_passkey_that_is_demoted_just_as_it_is_read_does_not_sign_in_alone(site, monkeypatch):
    key, by_id = add_passkey(site.signed_in()), users.by_id

    def overtaken(connection, user_id):
        monkeypatch.setattr(users, "by_id", by_id)
        site.users.link("mira", "foo")
        return by_id(connection, user_id)

    monkeypatch.setattr(users, "by_id", overtaken)
    use_passkey(site.browser(), key, status=403)


def test_a_copied_passkey_whose_counter_falls_behind_meanwhile_is_refused(site, foo):
    key, browser = add_passkey(site.signed_in()), waiting(site)
    page = browser.get(f"{AUTH}/mfa")
    earlier = key.get(passkey_options(page))
    meanwhile(foo, lambda: use_passkey(site.browser(), key))
    submit(page, 401, credential=earlier)
    assert browser.who() is None
