"""Authenticator apps, recovery codes and passkeys."""

import re
import time
from html import escape

import pyotp
import pytest
from playwright.sync_api import expect

from tests.support.chromium import VirtualAuthenticator
from tests.support.servers.slapd import MIRA
from tests.support.site import PASSWORD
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
    greeted,
    open_from_account,
    send,
)
from tests.system.browser.test_in_chromium import heading, press, sign_in


@pytest.fixture
def reader(tab):
    return VirtualAuthenticator(tab)


def app_for_the_shown_secret(tab):
    return pyotp.TOTP(tab.locator("#key").inner_text().replace(" ", ""))


def turn_on(tab, code):
    return send(tab, "The code that the app shows", code, "Turn on")


def enter(tab, code):
    return send(tab, "Code", code, "Continue")


def create_passkey(tab, reader, name="Laptop"):
    with reader.touched():
        assert send(tab, "Name", name, "Create the passkey") == 200


def add_passkey(tab, site, reader, username):
    give_password(tab, site, username)
    open_from_account(tab, site, "Add a passkey")
    create_passkey(tab, reader)
    codes = tab.locator("#codes li").all_inner_texts()
    follow(tab, "I have saved them")
    return codes


def use_passkey(tab, reader, button):
    with reader.touched():
        return press(tab, button)


@for_both
def test_totp_from_set_up_through_a_recovery_code_to_removal(serve, tab, look, username):
    site = serve()
    give_password(tab, site, username)
    open_from_account(tab, site, "Set up an authenticator app")
    app = app_for_the_shown_secret(tab)
    assert turn_on(tab, "12345") == 400
    expect_error(tab, "not right")
    look("app-set-up")
    first_code = app.now()
    assert turn_on(tab, first_code) == 200
    look("recovery-codes")
    recovery_codes = tab.locator("#codes li").all_inner_texts()
    assert len(set(recovery_codes)) == 10
    follow(tab, "I have saved them")
    look("app")
    site.inbox.read(address_of(username), "new second factor")

    give_password(tab, site, username)
    expect(tab.get_by_label("Code")).to_be_focused()
    assert enter(tab, first_code) == 401
    expect(tab.get_by_label("Code")).to_have_accessible_description(re.compile("used already"))
    assert greeted(tab, site) == "guest"
    enter(tab, app.at(time.time() + app.interval))
    assert (tab.url, heading(tab)) == (f"{site.url}/private", f"Hello, {username}")

    give_password(tab, site, username)
    enter(tab, recovery_codes[0])
    assert heading(tab) == f"Hello, {username}"
    site.inbox.read(address_of(username), "recovery code has been used")
    give_password(tab, site, username)
    assert enter(tab, recovery_codes[0]) == 401
    enter(tab, recovery_codes[1])

    open_from_account(tab, site, "Manage : Authenticator app")
    expect(tab.get_by_role("main")).to_contain_text("8 recovery codes are left")
    assert [press(tab, "Remove"), press(tab, "Remove")] == [409, 200]
    give_password(tab, site, username)
    assert heading(tab) == f"Hello, {username}"


@for_both
def test_a_passkey_from_creation_through_each_use_to_removal(serve, tab, reader, look, username):
    site = serve()
    add_passkey(tab, site, reader, username)
    expect(tab.get_by_role("rowheader")).to_contain_text("Laptop Signs in by itself")
    follow(tab, "Add a passkey")
    with reader.touched():
        tab.get_by_role("button", name="Create the passkey").click()
        expect_error(tab, "already holds a passkey")
    look("passkey-set-up")

    give_password(tab, site, username)
    assert greeted(tab, site) == "guest"
    use_passkey(tab, reader, "Use your passkey")
    assert (tab.url, heading(tab)) == (f"{site.url}/private", f"Hello, {username}")

    come_as_a_guest(tab, site)
    look("sign-in")
    tab.get_by_label("Keep me signed in").check()
    use_passkey(tab, reader, "Sign in with a passkey")
    assert (tab.url, heading(tab)) == (f"{site.url}/private", f"Hello, {username}")

    open_from_account(tab, site, "Manage : Passkeys")
    tab.locator("summary").click()
    look("passkeys")
    send(tab, "Name", "Work laptop", "Save")
    expect_notice(tab, "renamed")
    tab.goto(f"{site.url}/auth/account")
    expect(tab.get_by_role("row").filter(has_text="This device")).to_contain_text("Remembered")

    with reader.touched():  # it is picked from the browser's autofill list
        tab.context.clear_cookies()
        tab.goto(f"{site.url}/private", wait_until="commit")
        expect(tab.get_by_role("heading")).to_have_text(f"Hello, {username}")

    open_from_account(tab, site, "Manage : Passkeys")
    assert [press(tab, "Remove : Work laptop"), press(tab, "Remove")] == [409, 200]
    come_as_a_guest(tab, site)
    assert use_passkey(tab, reader, "Sign in with a passkey") == 401
    expect_error(tab, "not known here")
    sign_in(tab, username)  # on the page that refused the passkey
    assert heading(tab) == f"Hello, {username}"


def test_recovery_codes_stand_in_for_a_passkey_even_without_javascript(
    serve, chromium, tab, reader, look
):
    site = serve()
    codes = add_passkey(tab, site, reader, LOCAL)
    expect_notice(tab, "has been set up")
    give_password(tab, site, LOCAL)
    assert send(tab, "Recovery code", "not a code", "Use this code") == 401
    expect_error(tab, "not right")
    look("passkey-step")
    send(tab, "Recovery code", codes[0], "Use this code")
    site.inbox.read(address_of(LOCAL), "recovery code has been used")
    tab.goto(f"{site.url}/auth/account")
    expect(tab.get_by_role("main")).to_contain_text("9 recovery codes are left")
    look("account-with-codes")
    follow(tab, "Make new recovery codes")
    look("new-recovery-codes")
    assert [press(tab, "Make new recovery codes") for _ in range(2)] == [409, 200]
    new = tab.locator("#codes li").all_inner_texts()

    plain = chromium.start(java_script_enabled=False)
    give_password(plain, site, LOCAL)
    assert send(plain, "Recovery code", codes[1], "Use this code") == 401
    send(plain, "Recovery code", new[0], "Use this code")
    assert (plain.url, heading(plain)) == (f"{site.url}/private", f"Hello, {LOCAL}")


def test_a_passkey_fails_without_user_verification_and_for_a_removed_user(
    serve, slapd, tab, reader
):
    site = serve()
    add_passkey(tab, site, reader, IN_DIRECTORY)
    come_as_a_guest(tab, site)
    with reader.touched(is_recognised=False):
        tab.get_by_role("button", name="Sign in with a passkey").click()
        expect_error(tab, "No passkey was used")
    expect(tab.get_by_role("button", name="Sign in with a passkey")).to_be_focused()
    use_passkey(tab, reader, "Sign in with a passkey")
    assert greeted(tab, site) == IN_DIRECTORY

    slapd.delete(MIRA)
    come_as_a_guest(tab, site)
    assert use_passkey(tab, reader, "Sign in with a passkey") == 403
    assert greeted(tab, site) == "guest"


def test_required_enrolment_by_either_factor_and_clearing(serve, tab, reader, look):
    site = serve(require_mfa="staff")
    site.users.add_to_group(LOCAL, "staff")
    give_password(tab, site, IN_DIRECTORY)
    look("enrolment")
    follow(tab, "Set up an authenticator app")
    assert greeted(tab, site) == "guest"
    turn_on(tab, app_for_the_shown_secret(tab).now())
    follow(tab, "I have saved them")
    assert (tab.url, heading(tab)) == (f"{site.url}/private", f"Hello, {IN_DIRECTORY}")

    give_password(tab, site, LOCAL)
    follow(tab, "Add a passkey")
    assert greeted(tab, site) == "guest"
    create_passkey(tab, reader)
    expect(tab.locator("#codes li")).to_have_count(10)
    follow(tab, "I have saved them")
    assert (tab.url, heading(tab)) == (f"{site.url}/private", f"Hello, {LOCAL}")

    open_from_account(tab, site, "Set up an authenticator app")
    turn_on(tab, app_for_the_shown_secret(tab).now())
    tab.goto(f"{site.url}/auth/account")
    look("account")
    give_password(tab, site, LOCAL)
    look("second-step")
    press(tab, "Cancel")

    sign_in(tab, ADMIN)
    tab.goto(f"{site.url}/auth/admin/users/{site.users.find(LOCAL).user_id}")
    look("user-with-factors")
    assert [press(tab, "Clear second factors"), press(tab, "Clear second factors")] == [409, 200]
    give_password(tab, site, LOCAL)
    assert heading(tab) == "Set up two-factor authentication"


def test_without_javascript_there_is_no_dead_button(serve, chromium):
    site, tab = serve(), chromium.start(java_script_enabled=False)
    come_as_a_guest(tab, site)
    expect(tab.get_by_role("button")).to_have_text(["Sign in"])
    give_password(tab, site, LOCAL)
    open_from_account(tab, site, "Add a passkey")
    expect(tab.get_by_text("Passkeys need JavaScript")).to_be_visible()
    expect(tab.get_by_role("button")).to_have_count(0)


def test_an_old_tab_cannot_overwrite_the_passkey_that_another_has_made(serve, tab, reader):
    site = serve()
    give_password(tab, site, LOCAL)
    open_from_account(tab, site, "Add a passkey")
    before = tab.locator("form").get_attribute("data-passkey")
    create_passkey(tab, reader)
    [made] = reader.credentials()
    # The virtual authenticator belongs to one tab, so that tab is given the old page's options.
    old_page = f"{site.url}/auth/account/passkeys/new"
    stale = re.sub('(?<=data-passkey=")[^"]*', escape(before), tab.request.get(old_page).text())
    tab.route(old_page, lambda route: route.fulfill(body=stale, content_type="text/html"), times=1)
    tab.goto(old_page)
    with reader.touched():
        tab.get_by_role("button", name="Create the passkey").click()
        expect_error(tab, "already holds a passkey")
    assert [one["credentialId"] for one in reader.credentials()] == [made["credentialId"]]


def test_a_passkey_page_left_open_keeps_the_name_over_the_password_prompt(
    serve, tab, reader, clock
):
    site = serve(clock=clock)
    give_password(tab, site, LOCAL)
    open_from_account(tab, site, "Add a passkey")
    tab.get_by_label("Name").fill("Blue key")
    clock.advance(minutes=16)
    tab.get_by_role("button", name="Create the passkey").click()
    tab.get_by_label("Password").fill(PASSWORD)
    tab.get_by_label("Password").press("Enter")
    expect_error(tab, "nothing has been changed yet")
    expect(tab.get_by_label("Name")).to_have_value("Blue key")
    assert reader.credentials() == []


def test_the_second_click_of_a_double_click_does_not_act_on_the_next_page(serve, tab):
    site = serve()
    give_password(tab, site, LOCAL)
    open_from_account(tab, site, "Set up an authenticator app")
    turn_on(tab, app_for_the_shown_secret(tab).now())
    link = tab.get_by_role("link", name="I have saved them")
    link.hover()
    tab.evaluate("addEventListener('click', (event) => (window.ignored = event.defaultPrevented))")
    tab.mouse.down(click_count=2)
    tab.mouse.up(click_count=2)
    assert tab.evaluate("window.ignored") is True
    follow(tab, "I have saved them")
    expect_notice(tab, "has been set up")
    follow(tab, "Account")
    tab.go_back()
    expect(tab.get_by_role("status")).to_have_count(0)


@pytest.mark.parametrize("device", [{"java_script_enabled": False}, {"has_touch": True}], ids=str)
def test_nor_does_a_double_click_act_twice_without_javascript_or_by_touch(serve, chromium, device):
    site, tab = serve(), chromium.start(**device)
    give_password(tab, site, LOCAL)
    tab.goto(f"{site.url}/auth/account")
    assert tab.evaluate("document.getAnimations().length") == 0
    # Held at 400 ms after the page appeared, so that the machine's speed does not matter.
    devtools = tab.context.new_cdp_session(tab)
    devtools.send("Animation.enable")
    devtools.send("Animation.setPlaybackRate", {"playbackRate": 0})
    follow(tab, "Manage tokens")
    box = tab.get_by_role("link", name="Sign out").bounding_box()
    can_be_clicked = "([x, y]) => document.elementFromPoint(x, y).matches('a')"
    for milliseconds, expected in [(400, False), (501, True)]:
        tab.evaluate("(ms) => { document.getAnimations()[0].currentTime = ms; }", milliseconds)
        assert tab.evaluate(can_be_clicked, [box["x"] + 5, box["y"] + 5]) is expected
