"""Races: a session or link ends while its request to change credentials is in progress."""

import pytest

from authmw import AccountError
from tests.support import all_features
from tests.support.actions import AUTH, App, operators_token, set_up_app, submit
from tests.support.fakes import Directory, attempt, count, sql
from tests.support.mail import NEW_PASSWORD, ask, choose, is_expired, reset_link
from tests.support.races import meanwhile
from tests.support.site import PASSWORD, SAME_ORIGIN

make_site = all_features.make_site

pytestmark = pytest.mark.every_database


@pytest.fixture
def site(make_site, foo):
    """mira is a local user, whose sessions foo opens and validates."""
    site = make_site(method=[foo, "db"])
    site.users.add("mira", PASSWORD, "mira@example.test")
    foo.answers["login"] = foo.site.check_stored_password
    return site


@pytest.fixture
def browser(site):
    return site.signed_in()


@pytest.fixture
def end_during_next_request(site, foo, browser):
    def sign_out():
        site.browser().post_json(f"{AUTH}/logout", {}, headers={"Cookie": browser.cookie()})

    return lambda: meanwhile(foo, sign_out)


def test_a_request_whose_session_ends_makes_no_api_token(
    browser, end_during_next_request, database_url
):
    page = browser.get(f"{AUTH}/account/tokens")
    end_during_next_request()
    submit(page, 400, days="30", name="late")
    assert count(database_url, "tokens") == 0


def test_a_request_whose_session_ends_adds_no_factor(
    browser, end_during_next_request, clock, database_url
):
    page = browser.get(f"{AUTH}/account/totp/new")
    end_during_next_request()
    submit(page, 401, code=App(clock, page).code())
    assert (browser.who(), count(database_url, "factors")) == (None, 0)


def test_a_request_whose_session_ends_removes_no_factor(
    browser, end_during_next_request, clock, database_url
):
    set_up_app(browser, clock)
    end_during_next_request()
    fields = {"action": "remove", "confirmed": "1"}
    browser.post(f"{AUTH}/account/totp", fields, SAME_ORIGIN, status=401)
    assert (browser.who(), count(database_url, "factors")) == (None, 11)


def test_a_request_whose_session_ends_changes_no_password(site, browser, end_during_next_request):
    page = browser.get(f"{AUTH}/account/password")
    end_during_next_request()
    choose(page, 403, old_password=PASSWORD)
    assert (browser.who(), attempt(site, password=PASSWORD)) == (None, 200)


def test_a_request_whose_session_ends_changes_no_email_address(
    site, browser, end_during_next_request
):
    ask(browser, "/account/email", "new@example.test")
    page = browser.get(site.inbox.link())
    end_during_next_request()
    page.form.submit(status=400)
    assert site.users.find("mira").user_email == "mira@example.test"


def test_a_session_that_has_shown_no_factor_cannot_remove_one(browser, clock, database_url):
    set_up_app(browser, clock)
    sql(database_url, "UPDATE authmw_sessions SET factor = ''")
    fields = {"action": "remove", "confirmed": "1"}
    browser.post(f"{AUTH}/account/totp", fields, SAME_ORIGIN, status=401)
    assert count(database_url, "factors") == 11


@pytest.mark.parametrize("change", ["user_email = 'new@example.test'", "active = FALSE"])
def test_a_reset_link_is_invalidated_by_a_direct_database_change(site, database_url, change):
    link = reset_link(site)
    sql(database_url, f"UPDATE authmw_users SET {change}")
    assert is_expired(site.browser(), link)


def test_a_reset_that_races_with_an_email_change_sets_no_password(site, database_url, monkeypatch):
    page, hasher = site.browser().get(reset_link(site)), site.auth._services.context.hasher
    hashed = hasher.hash(NEW_PASSWORD)

    def slow_hash(password):
        sql(database_url, "UPDATE authmw_users SET user_email = 'new@example.test'")
        return hashed

    monkeypatch.setattr(hasher, "hash", slow_hash)
    choose(page, 400)
    assert attempt(site, password=PASSWORD) == 200


def test_an_inactive_account_gets_no_token_to_use_later(site):
    site.users.deactivate("mira")
    with pytest.raises(AccountError, match="inactive"):
        operators_token(site)


def test_another_user_cannot_open_the_link_to_a_new_address(site):
    site.users.add("noor", PASSWORD)
    ask(site.signed_in(), "/account/email", "new@example.test")
    assert is_expired(site.signed_in("noor"), site.inbox.link())


def test_a_reset_link_sets_no_password_once_db_is_out_of_use(site, make_site):
    fields = {"new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}
    make_site(method=Directory()).browser().post_json(reset_link(site), fields, status=404)
    assert attempt(site, password=PASSWORD) == 200
