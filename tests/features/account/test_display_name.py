"""The display name on the account page."""

from authmw import Profile
from tests.support.actions import error, form, submit
from tests.support.fakes import Directory
from tests.support.site import SAME_ORIGIN

ACCOUNT = "/wiki/auth/account"


def shown(page):
    return page.html.find("dt", string="Display name").find_next("dd").get_text(" ")


def test_the_owner_of_a_local_account_sets_and_removes_it(site):
    browser, events = site.signed_in(), []
    site.auth.add_listener(events.append)
    page = submit(browser.get(ACCOUNT), display_name=" <b>Mira</b>  Holm").follow()
    page.mustcontain("Your display name has been saved.", no="<b>")
    assert shown(page) == form(page, "display_name")["display_name"].value == "<b>Mira</b> Holm"
    assert browser.seen()["user"]["display_name"] == "<b>Mira</b> Holm"
    assert [(one.kind, one.actor) for one in events] == [("display_name_changed", "mira")]
    assert shown(submit(page, display_name="").follow()) == "No name given"


def test_a_refused_name_stays_in_the_form(site):
    page = submit(site.signed_in().get(ACCOUNT), 400, display_name="n" * 256)
    assert error(page) == "A name needs 1 to 255 characters."
    assert form(page, "display_name")["display_name"].value == "n" * 256
    assert site.users.find("mira").display_name == ""


def test_it_can_be_saved_after_signing_in_again(site, clock):
    browser = site.signed_in()
    clock.advance(minutes=20)
    submit(browser.get(ACCOUNT), 302, display_name="Mira Holm")
    browser.sign_in()
    page = browser.get(ACCOUNT)
    page.mustcontain("Save the display name")
    assert shown(page.form.submit().follow()) == "Mira Holm"


def test_an_outside_method_owns_its_accounts_names(make_site):
    foo = Directory()
    foo.people["mira"] = Profile("mira", display_name="Mira Holm")
    browser = make_site(method=foo, foo={"label": "Staff directory"}).signed_in()
    page = browser.get(ACCOUNT)
    assert shown(page) == "Mira Holm It comes from Staff directory, and cannot be changed here."
    assert not page.html.find(id="display_name")
    token = browser.seen()["csrf_token"]
    fields = {"action": "set_display_name", "display_name": "The boss", "csrf_token": token}
    assert "comes from foo" in error(browser.post(ACCOUNT, fields, SAME_ORIGIN, status=400))
    assert browser.seen()["user"]["display_name"] == "Mira Holm"
