"""The Outbox page, with a real mail server that refuses."""

import pytest
from playwright.sync_api import expect

from authmw import Unavailable
from tests.system.browser import full_site
from tests.system.browser.test_in_chromium import (
    NARROW_PHONE,
    assert_is_presentable,
    press,
    sign_in,
)
from tests.system.browser.test_panel import DESKTOP

serve = full_site.serve

LONG = "bartholomew.featherstonehaugh@research.subdivision.example.test"


@pytest.mark.parametrize("viewport", [NARROW_PHONE, DESKTOP], ids=["phone", "desktop"])
def test_an_administrator_sees_what_failed_and_tries_it_again(chromium, serve, viewport):
    site = serve()
    for name, address, refusal in (
        ("bart", LONG, f"550 5.1.1 <{LONG}>: <img src=x> User unknown in virtual mailbox table"),
        ("gina", "gina@example.test", "451 4.7.1 Greylisted, please try again later"),
    ):
        site.inbox.refusal = refusal
        with pytest.raises(Unavailable):
            site.users.invite(site.users.add(name, email=address))
    tab = chromium.start(viewport=viewport)
    tab.goto(f"{site.url}/auth/admin/mail")
    sign_in(tab, full_site.ADMIN)
    assert_is_presentable(tab, "the outbox")
    tab.get_by_role("link", name=LONG).click()
    expect(tab.get_by_role("main")).to_contain_text("<img src=x> User unknown")
    assert_is_presentable(tab, "a user with a failed invitation")
    tab.go_back()
    site.inbox.refusal = None
    assert press(tab, "Try now : gina@example.test") == 200
    assert site.inbox.link("gina@example.test", "Your account")
