"""Links that arrive by mail, and API tokens."""

from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from playwright.sync_api import expect

from tests.system.browser.full_site import (
    ADMIN,
    IN_DIRECTORY,
    LOCAL,
    address_of,
    come_as_a_guest,
    expect_error,
    expect_notice,
    follow,
    for_both,
    give_password,
    open_from_account,
    send,
)
from tests.system.browser.test_in_chromium import heading, press

NEW_PASSWORD = "quince harbour violin moss"
NEW_USER = "nadia"


def ask_for_link(tab, address):
    return send(tab, "E-mail", address, "Send the link")


def choose_password(tab, button, repeated=NEW_PASSWORD):
    tab.locator("#new_password").fill(NEW_PASSWORD)
    tab.locator("#repeat_password").fill(repeated)
    return press(tab, button)


def test_a_reset_gives_a_local_user_a_link_and_a_directory_user_none(serve, tab, look):
    site = serve()
    give_password(tab, site, IN_DIRECTORY)
    for username in (IN_DIRECTORY, LOCAL):
        come_as_a_guest(tab, site)
        follow(tab, "Forgot your password?")
        ask_for_link(tab, address_of(username))
        expect_notice(tab, "If an account has that e-mail address")
    look("reset-asked")
    mail = site.inbox.read(address_of(IN_DIRECTORY), "password")
    assert "does not keep your password" in mail
    assert site.url not in mail

    link = site.inbox.link(address_of(LOCAL), "Choose a new password")
    tab.goto(link)  # as a mail scanner would
    tab.context.clear_cookies()
    tab.goto(link)
    assert choose_password(tab, "Save and sign in", repeated="a slip") == 400
    look("reset-password")
    choose_password(tab, "Save and sign in")
    assert heading(tab) == f"Hello, {LOCAL}"
    site.inbox.read(address_of(LOCAL), "has been changed")

    tab.goto(link)
    expect_error(tab, "has been used")
    look("reset")
    assert give_password(tab, site, LOCAL) == 401
    assert give_password(tab, site, LOCAL, NEW_PASSWORD) == 200


def test_an_invited_user_chooses_their_own_password(serve, tab, look):
    site = serve()
    give_password(tab, site, ADMIN)
    tab.goto(f"{site.url}/auth/admin/users/new")
    tab.get_by_label("Username").fill(NEW_USER)
    tab.locator("#email").fill(address_of(NEW_USER))
    tab.get_by_label("Send an invitation").check()
    look("invitation")
    press(tab, "Add a user")
    expect_notice(tab, "invited")

    tab.context.clear_cookies()
    tab.goto(site.inbox.link(address_of(NEW_USER), "Your account"))
    choose_password(tab, "Save and sign in")
    assert heading(tab) == f"Hello, {NEW_USER}"


def test_a_registration_waits_for_email_confirmation_and_then_for_approval(serve, tab, look):
    site = serve(registration={"approval": True, "allowed_domains": "example.test"})
    come_as_a_guest(tab, site)
    follow(tab, "Create an account")
    assert ask_for_link(tab, "nadia@elsewhere.test") == 400
    look("registration")
    ask_for_link(tab, address_of(NEW_USER))
    tab.goto(site.inbox.link(address_of(NEW_USER), "Create your account"))
    look("registration-account")
    tab.get_by_label("Username").fill(NEW_USER)
    choose_password(tab, "Create my account")
    expect_notice(tab, "is waiting for an administrator")
    assert give_password(tab, site, NEW_USER, NEW_PASSWORD) == 403

    give_password(tab, site, ADMIN)
    tab.goto(site.inbox.link(address_of(ADMIN), "awaits approval"))
    press(tab, "Approve")
    site.inbox.read(address_of(NEW_USER), "is active")
    give_password(tab, site, NEW_USER, NEW_PASSWORD)
    assert heading(tab) == f"Hello, {NEW_USER}"


def test_a_local_user_changes_their_email_address_and_a_directory_user_cannot(serve, tab, look):
    site, new_address = serve(), "lena@new.example.test"
    give_password(tab, site, LOCAL)
    open_from_account(tab, site, "Change e-mail address")
    look("address")
    send(tab, "New e-mail address", new_address, "Send the link")
    tab.goto(site.inbox.link(new_address, "Confirm your new e-mail address"))
    look("address-confirmation")
    assert site.users.find(LOCAL).user_email == address_of(LOCAL)
    press(tab, "Use this e-mail address")
    expect(tab.get_by_role("main")).to_contain_text(new_address)
    assert new_address in site.inbox.read(address_of(LOCAL), "has been changed")

    give_password(tab, site, IN_DIRECTORY)
    tab.goto(f"{site.url}/auth/account/email")
    expect(tab.get_by_role("main")).to_contain_text("cannot be changed here")


@for_both
def test_an_api_token_is_shown_once_and_works_until_it_is_revoked(serve, tab, look, username):
    site = serve()
    give_password(tab, site, username)
    open_from_account(tab, site, "Manage tokens")
    send(tab, "Name", "Nightly backup", "Create token")
    look("token")
    token = tab.locator("#token").inner_text()

    def fetch_by_script():
        request = Request(f"{site.url}/private", headers={"Authorization": f"Bearer {token}"})
        with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
            return response.read().decode()

    assert f"Hello, {username}" in fetch_by_script()
    open_from_account(tab, site, "Manage tokens")
    assert token not in tab.content()
    expect(tab.get_by_role("row").last).to_contain_text("127.0.0.1")
    press(tab, "Revoke : Nightly backup")
    with pytest.raises(HTTPError, match="401") as refusal:
        fetch_by_script()
    refusal.value.close()
