"""The list of users, its bulk changes, a group's page and the first page of the panel."""

import pytest
from playwright.sync_api import expect

from tests.support.site import PASSWORD
from tests.system.browser.full_site import ADMIN, give_password, serve
from tests.system.browser.test_in_chromium import NARROW_PHONE, assert_is_presentable, press

__all__ = ["serve"]

DESKTOP = {"width": 1200, "height": 800}


@pytest.fixture
def site(serve):
    site = serve(require_group={"staff": "/staff"})
    for name, shown in (("jg", "José García"), ("mira.holm", "")):
        site.users.add(name, PASSWORD, f"{name}@example.test", ["staff"], display_name=shown)
    return site


def at_the_list(chromium, site, **options):
    tab = chromium.start(**options)
    give_password(tab, site, ADMIN)
    tab.goto(f"{site.url}/auth/admin/users")
    return tab


def ticked(tab):
    return [box.get_attribute("aria-label") for box in tab.locator("tbody :checked").all()]


@pytest.mark.parametrize("javascript", [True, False], ids=["script", "no script"])
def test_users_are_found_and_deactivated_by_keyboard(chromium, site, javascript):
    tab = at_the_list(chromium, site, viewport=NARROW_PHONE, java_script_enabled=javascript)
    keys = tab.keyboard
    tab.get_by_role("searchbox").fill("garcia, jose")
    with tab.expect_navigation():
        keys.press("Enter")
    assert tab.get_by_role("checkbox", name="Select this page").count() == javascript
    tab.get_by_role("link", name="Export as CSV").focus()
    for key in (*["Tab"] * (2 + javascript), "D"):
        keys.press(key)
    # Past the group's field, which a script hides, the button and the five headings that sort.
    for key in (*["Tab"] * (8 - javascript), "Space"):
        keys.press(key)
    assert ticked(tab) == ["Select jg"]
    with tab.expect_navigation():
        keys.press("Enter")
    tab.get_by_role("button", name="Deactivate").focus()
    with tab.expect_navigation():
        keys.press("Enter")
    expect(tab.get_by_role("status")).to_have_text("Done for 1 user.")
    assert site.users.find("jg").user_type == 1


def test_everyone_found_but_one_includes_the_other_pages(chromium, site):
    for number in range(55):
        site.users.add(f"temp{number:02}")
    tab = at_the_list(chromium, site, viewport=DESKTOP)
    everyone = tab.get_by_role("checkbox", name="Select everyone found")
    everyone.check()
    assert len(ticked(tab)) == 50
    tab.get_by_role("checkbox", name="Select this page").uncheck()
    assert (ticked(tab), everyone.is_checked()) == ([], False)
    everyone.check()
    tab.get_by_role("checkbox", name="Select lena").uncheck()
    tab.get_by_label("Action").select_option("delete")
    assert [press(tab, "Continue"), press(tab, "Delete the accounts")] == [409, 200]
    assert [user.username for user in site.users.all()] == ["lena", ADMIN]


@pytest.mark.parametrize(("locale", "width"), [("en", 1200), ("de", 320), ("fr", 720), ("es", 980)])
def test_the_pages_are_accessible_and_fit(chromium, site, locale, width):
    tab = chromium.start(viewport={"width": width, "height": 800}, locale=locale)
    tab.request.post(f"{site.url}/auth/login", data={"username": ADMIN, "password": PASSWORD})
    for page in (
        "",
        "/users?status=active&sort=-last_sign_in",
        "/users/4",
        "/groups/view?group=staff",
    ):
        assert tab.goto(f"{site.url}/auth/admin{page}").status == 200
        assert_is_presentable(tab, page)
    tab.locator("[name=all]").check()
    tab.locator("select[name=action]").select_option("sign_out")
    for form, status in ((".bulk", 409), ("main form", 200)):
        assert press(tab, tab.locator(f"{form} button").inner_text()) == status
        assert_is_presentable(tab, form)
