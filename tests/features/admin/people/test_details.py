"""Changing a user's username, e-mail address and display name in the panel."""

import pytest

from tests.features.admin.people.helpers import USERS, error, forms, notice, page_of, post, submit

pytestmark = pytest.mark.every_database


def details(user):
    return user["username"], user["user_email"], user["display_name"]


def test_all_three_change_and_the_session_stays(site, admin):
    mira, typed = site.signed_in(), {"email": "holm@example.test", "display_name": "Mira Holm"}
    saved = submit(admin.get(page_of(site, "mira")), "edit", username="holm", **typed)
    assert notice(saved) == "The changes have been saved."
    assert details(mira.seen()["user"]) == ("holm", *typed.values())
    assert "nothing to change" in notice(submit(saved.follow(), "edit"))
    submit(saved.follow(), "edit", email="", display_name="")
    assert details(mira.seen()["user"]) == ("holm", "", "")


def test_an_old_tab_does_not_undo_another_change(site, admin):
    page = admin.get(page_of(site, "mira"))
    site.users.edit("mira", email="new@example.test")
    refused = submit(page, "edit", 400, username="root", display_name="Mira")
    assert "is taken" in error(refused)
    submit(refused, "edit", username="mira")
    assert details(site.users.find("mira")) == ("mira", "new@example.test", "Mira")


def test_an_email_address_that_mail_cannot_reach_is_refused(site, admin):
    page = submit(admin.get(page_of(site, "mira")), "edit", 400, email="a,b@example.test")
    assert forms(page, "edit")[0]["email"].value == "a,b@example.test"


def test_the_page_names_those_who_share_the_email_address(site, admin):
    assert "have it too" not in admin.get(page_of(site, "mira"))
    site.users.add("noor", email="MIRA@example.test")
    assert admin.get(page_of(site, "mira")).html.select_one("p.account").text.endswith("too: noor")


def test_the_page_warns_of_a_username_that_is_someone_s_email_address(site, admin):
    site.users.add("noor")
    page = submit(admin.get(page_of(site, "noor")), "edit", username="mira@example.test").follow()
    assert page.html.select_one("p.account").text.endswith("cannot sign in with it: mira")


def test_another_method_s_fields_say_so_and_cannot_be_posted(site, admin):
    site.users.link("mira", "ldap")
    page = admin.get(path := page_of(site, "mira"))
    assert "belong to the user's sign-in method: Directory (LDAP)" in page.html.main.text
    assert not forms(page, "edit")
    assert "comes from Directory (LDAP)" in error(post(admin, path, "edit", 400, username="x"))


def test_a_new_user_gets_a_display_name(site, admin):
    submit(admin.get(f"{USERS}/new"), "add", username="jg", display_name="José García")
    assert site.users.find("jg").display_name == "José García"
