"""Users who are locked out, invited or awaiting approval are each told how to go on."""

import re

import pytest

from authmw.base.signing import digest
from authmw.core.accounts.accounts import require_account
from authmw.core.throttling import throttle
from tests.features.reset.test_invitations import add_and_invite, administrator, page_of
from tests.support.actions import AUTH, BASE_URL, enter_code, error, set_up_app
from tests.support.fakes import Directory, attempt, count, sql
from tests.support.mail import (
    NEW_PASSWORD,
    ask,
    choose,
    command_line,
    on_every_database,
    refuse_mail,
    reset_link,
    sent,
)
from tests.support.site import PASSWORD

NOOR = "noor@example.test"
WAITS = "waiting for an administrator's approval"


def lock_out(site, username="mira", browser=None):
    browser = browser or site.browser()
    for _ in range(10):
        browser.sign_in_json(username, "not the password", status=401)
    browser.sign_in_json(username, PASSWORD, status=429)


def register(site, username="noor", email=NOOR):
    ask(site.browser(), "/register", email)
    return choose(site.browser().get(site.inbox.link()), username=username)


def status_of(site, username="noor"):
    return require_account(site.auth._services.context, username).status


def only_mail(site):
    [message] = site.inbox.take()
    return message.get_content()


@on_every_database
def test_a_reset_ends_a_lockout_in_every_browser(site):
    known = site.signed_in()
    known.sign_out()
    lock_out(site)
    for _ in range(10):
        known.sign_in_json("mira", "not the password", status=401)
    link = reset_link(site)
    page = known.get(link)
    choose(page, 400, "short")
    assert attempt(site, password=PASSWORD) == 429
    choose(page)
    known.sign_out()
    known.sign_in(password=NEW_PASSWORD)
    assert attempt(site, password=NEW_PASSWORD) == 200


@pytest.mark.parametrize("way", ["panel", "command", "users", "account page"])
def test_any_new_password_ends_a_lockout(site, tmp_path, database_url, way):
    own = site.signed_in(address="192.0.2.7")
    lock_out(site)
    if way == "panel":
        site.users.add("root", PASSWORD, admin=True)
        choose(site.signed_in("root").get(page_of(site, "mira")))
    elif way == "command":
        run = command_line(tmp_path, database_url)
        run("user", "passwd", "mira", "--password-stdin", input=NEW_PASSWORD)
    elif way == "users":
        site.users.set_password("mira", NEW_PASSWORD)
    else:
        choose(own.get(f"{AUTH}/account/password"), old_password=PASSWORD)
    assert attempt(site, password=NEW_PASSWORD) == 200


@pytest.mark.parametrize("way", ["invitation", "registration", "added"])
def test_a_first_password_ends_a_lockout(site, way):
    if way == "invitation":
        add_and_invite(administrator(site))
    lock_out(site, "noor")
    if way == "invitation":
        choose(site.browser().get(site.inbox.link()))
    elif way == "registration":
        register(site)
    else:
        site.users.add("noor", NEW_PASSWORD)
    assert attempt(site, "noor", NEW_PASSWORD) == 200


def test_a_reset_leaves_the_limits_on_other_names_and_on_the_network(site, monkeypatch):
    monkeypatch.setattr(throttle, "ADDRESS", throttle.ADDRESS._replace(guesses=11))
    lock_out(site, "noor")
    choose(site.browser().get(reset_link(site)))
    assert attempt(site, "noor") == 429
    assert [attempt(site, "kai") for _ in range(2)] == [401, 429]


@pytest.mark.parametrize("is_from_0_1", [False, True])
@pytest.mark.parametrize("limit", ["SECOND_FACTOR", "SHORT_CODES"])
def test_a_reset_leaves_the_limits_on_codes(
    site, clock, monkeypatch, database_url, limit, is_from_0_1
):
    monkeypatch.setattr(throttle, limit, getattr(throttle, limit)._replace(guesses=2))
    app, browser = set_up_app(site.signed_in(), clock), site.signed_in()
    for _ in range(2):
        enter_code(browser, app.wrong_code(), 401)
    if is_from_0_1:
        sql(database_url, "UPDATE authmw_throttle SET subject = :old", old=digest("name:mira"))
    choose(browser.get(reset_link(site)))
    assert enter_code(browser, app.code(), "*").status_int in (403, 429)


@pytest.mark.parametrize(("others", "status"), [([], 200), ([Directory(people=[])], 429)])
def test_the_hourly_limit_stays_if_a_namesake_could_be_the_target(
    make_site, monkeypatch, others, status
):
    monkeypatch.setattr(throttle, "ACCOUNT", throttle.ACCOUNT._replace(guesses=2))
    site = make_site(method=[*others, "db"])
    register(site)
    assert [attempt(site, "noor") for _ in range(3)] == [401, 401, 429]
    browser = site.browser()
    choose(browser.get(reset_link(site, NOOR)))
    assert (browser.who(), attempt(site, "noor", NEW_PASSWORD)) == ("noor", status)


def test_a_reset_does_not_unlock_another_account_whose_name_it_is_a_spelling_of(make_site):
    directory = Directory()
    directory.plain_name = lambda username: username.removesuffix("@corp")
    site = make_site(method=[directory, "db"])
    lock_out(site)
    register(site, "mira@corp")
    choose(site.browser().get(reset_link(site, NOOR)))
    assert attempt(site, password=PASSWORD) == 429


def test_a_reset_leaves_the_limits_on_a_namesakes_codes(make_site, clock, monkeypatch):
    monkeypatch.setattr(throttle, "SECOND_FACTOR", throttle.SECOND_FACTOR._replace(guesses=1))
    directory = Directory(people=[])
    directory.plain_name = lambda username: username.removesuffix("@corp")
    site = make_site(method=[directory, "db"])
    site.users.add("noor@corp", PASSWORD)
    app, browser = set_up_app(site.signed_in("noor@corp"), clock), site.signed_in("noor@corp")
    enter_code(browser, app.wrong_code(), 401)
    register(site, "noor")
    enter_code(browser, app.code(), 429)


@pytest.mark.parametrize("route", ["/reset", "/register"])
@pytest.mark.parametrize("fate", ["open", "expired", "cancelled", "never sent"])
def test_an_invited_user_can_ask_for_a_new_link(site, make_site, clock, route, fate):
    add_and_invite(administrator(make_site(mailer=refuse_mail) if fate == "never sent" else site))
    site.inbox.take()
    if fate == "expired":
        clock.advance(days=400)
    elif fate == "cancelled":
        site.users.end_sessions("noor")
    assert status_of(site) == "invited"
    browser = site.browser()
    ask(browser, route, NOOR)
    mail = only_mail(site)
    assert "the username noor" in mail
    choose(browser.get(re.search(r"/wiki/auth/reset\?token=\S+", mail)[0]))
    assert (browser.who(), status_of(site)) == ("noor", "active")


def test_an_invitation_does_not_outlast_a_link_to_another_method(site, database_url):
    add_and_invite(administrator(site))
    site.inbox.take()
    site.users.link("noor", "foo")
    site.users.link("noor", "db")
    ask(site.browser(), "/reset", NOOR)
    assert "cannot reset it" in only_mail(site)
    assert status_of(site) == "active"


def test_a_deactivated_invitee_gets_no_link(site):
    add_and_invite(administrator(site))
    site.inbox.take()
    site.users.deactivate("noor")
    ask(site.browser(), "/reset", NOOR)
    assert (sent(site), status_of(site)) == ([], "deactivated")
    ask(site.browser(), "/register", NOOR)
    assert "token=" not in only_mail(site)


def test_activating_does_not_bring_a_withdrawn_invitation_back(site):
    add_and_invite(administrator(site))
    site.inbox.take()
    site.users.deactivate("noor")
    site.users.activate("noor")
    ask(site.browser(), "/reset", NOOR)
    assert ("token=" in only_mail(site), status_of(site)) == (False, "active")


@on_every_database
def test_inviting_someone_who_has_a_password_leaves_them_active(site):
    services = site.auth._services
    services.account_mail.invite(require_account(services.context, "mira"), None)
    assert status_of(site, "mira") == "active"


def test_someone_awaiting_approval_is_told_so_everywhere(make_site, database_url):
    site = make_site(registration={"approval": True})
    assert WAITS in register(site).follow().html.text
    assert status_of(site) == "awaiting_approval"
    assert WAITS in error(site.browser().sign_in("noor", NEW_PASSWORD, status=403))
    assert "approval" not in site.browser().sign_in("noor", PASSWORD, status=401)
    for route in ("/reset", "/register"):
        assert "approval" not in ask(site.browser(), route, NOOR).follow()
        assert f"noor at localhost is {WAITS}" in only_mail(site)
    assert count(database_url, "tickets") == 0


@pytest.mark.parametrize("was_approved", [True, False])
def test_a_deactivated_account_is_not_said_to_await_approval(make_site, was_approved):
    site = make_site(registration={"approval": True})
    register(site)
    if was_approved:
        site.users.activate("noor")
        assert status_of(site) == "active"
    site.users.deactivate("noor")
    site.inbox.take()
    assert status_of(site) == "deactivated"
    assert "is not active" in error(site.browser().sign_in("noor", NEW_PASSWORD, status=403))
    ask(site.browser(), "/register", NOOR)
    assert "noor at localhost is not active" in only_mail(site)
    waiting = administrator(site).get(f"{AUTH}/admin/users?status=registered")
    assert not waiting.html.select("tbody th")


@pytest.mark.parametrize("features", ["registration", "registration reset"])
@pytest.mark.parametrize("route", ["/register", "/account/email"])
def test_the_owner_of_an_email_address_is_given_the_username_and_a_link(make_site, features, route):
    site = make_site(features=features)
    site.users.add("mira", PASSWORD)
    site.users.add("n.haddad", PASSWORD, NOOR)
    ask(site.signed_in(), route, NOOR)
    mail = only_mail(site)
    assert "n.haddad" in mail
    assert re.findall(r"http\S+", mail) == [f"{BASE_URL}/auth/login"]
