"""The account page and the control panel. test_methods_panel.py switches methods."""

import pytest
from playwright.sync_api import expect

from tests.support.site import PASSWORD
from tests.system.browser.served import LONG_NAME, MARKUP
from tests.system.browser.test_in_chromium import (
    NARROW_PHONE,
    assert_is_presentable,
    heading,
    press,
    sign_in,
)

DESKTOP = {"width": 1200, "height": 800}
PAGES = [
    *("account", "account/password", "login?reauth=1", "admin", "admin/methods/ldap"),
    *("admin/users", "admin/users/new", "admin/users/unlock", "admin/users/5"),
    *("admin/groups", "admin/audit", "admin/sessions"),
]


def signed_in(chromium, server, username, **options):
    tab = chromium.start(**options)
    tab.goto(f"{server.url}/wiki/private")
    assert sign_in(tab, username) == 200
    return tab


@pytest.mark.parametrize("by", ["mira", "root"])
def test_a_session_ended_from_a_second_browser_is_signed_out(chromium, second_chromium, server, by):
    first = signed_in(chromium, server, "mira", user_agent=f"First for {by}")
    second = signed_in(second_chromium, server, by)
    second.goto(f"{server.url}/wiki/auth/{'account' if by == 'mira' else 'admin/users/2'}")
    first.reload()
    assert heading(first) == "Hello, mira"
    assert press(second, f"Sign out : First for {by}") == 200
    expect(second.get_by_role("status")).to_have_text("That device has been signed out.")
    first.reload()
    assert heading(first) == "Sign in"


@pytest.mark.parametrize("viewport", [NARROW_PHONE, DESKTOP], ids=["phone", "desktop"])
def test_every_page_is_accessible_and_shows_markup_as_text(chromium, server, viewport):
    tab = chromium.start(viewport=viewport)
    for username in (MARKUP, LONG_NAME):
        fields, headers = {"username": username, "password": PASSWORD}, {"User-Agent": MARKUP}
        assert tab.request.post(f"{server.url}/wiki/auth/login", data=fields, headers=headers).ok
        tab.context.clear_cookies()
    tab = signed_in(chromium, server, "root", viewport=viewport)
    showing = []
    for page in PAGES:
        assert tab.goto(f"{server.url}/wiki/auth/{page}").status == 200
        assert_is_presentable(tab, page)
        assert tab.locator("img").count() == 0
        showing += [page] if MARKUP in tab.get_by_role("main").inner_text() else []
    assert showing == [
        *("admin", "admin/methods/ldap"),  # among those whom a change of methods would sign out
        *("admin/users", "admin/users/5", "admin/groups", "admin/audit", "admin/sessions"),
    ]
    assert press(tab, "Sign everyone out") == 409
    assert_is_presentable(tab, "confirmation")
