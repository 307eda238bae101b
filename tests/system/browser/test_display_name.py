"""The display name on the account page."""

from playwright.sync_api import expect

from tests.system.browser.full_site import IN_DIRECTORY, LOCAL, expect_notice, give_password, send


def test_a_local_user_changes_it_and_a_directory_user_cannot(serve, tab, look):
    site = serve()
    give_password(tab, site, LOCAL)
    tab.goto(f"{site.url}/auth/account")
    send(tab, "Display name", "Zoë Berg", "Save")
    expect_notice(tab, "has been saved")
    look("account-display-name")

    tab.context.clear_cookies()
    give_password(tab, site, IN_DIRECTORY)
    tab.goto(f"{site.url}/auth/account")
    expect(tab.get_by_text("cannot be changed here")).to_be_visible()
    look("account-display-name-outside")
