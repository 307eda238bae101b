"""Linking an account to another method, on the user's page."""

import pytest

from authmw import LoginResult, Profile
from tests.features.admin.people.helpers import error, forms, notice, page_of, post, submit
from tests.support.fakes import Directory, attempt
from tests.support.site import PASSWORD

AT_FOO = "walnut ferry quiet lantern"


@pytest.fixture
def foo():
    return Directory(people=("mira", "root", "noor"), password=AT_FOO)


@pytest.fixture
def site(make_site, foo):
    provider = Directory("provider")
    provider.takes_password = provider.links_by_name = False
    site = make_site(method=[foo, provider, "db"], admin_group="wardens")
    site.users.add("root", PASSWORD, admin=True)
    site.users.add("mira", PASSWORD)
    return site


def link(site, browser, username, method, status=409, **typed):
    return submit(browser.get(page_of(site, username)), "link", status, method=method, **typed)


def test_an_account_is_linked_after_a_question_that_says_what_will_happen(site, admin):
    mira, heard = site.signed_in(), []
    question = link(site, admin, "mira", "foo")
    question.mustcontain("through foo as mira will get this account", "mira will be signed out")
    assert (mira.who(), attempt(site, "mira", AT_FOO)) == ("mira", 403)
    site.auth.add_listener(heard.append)
    assert notice(question.form.submit(status=303)) == "The account has been linked."
    assert (heard[-1].kind, heard[-1].actor) == ("user_linked", "root")
    assert mira.who() is None
    assert (attempt(site, "mira", AT_FOO), attempt(site, "mira", PASSWORD)) == (200, 401)


def test_the_question_names_lost_groups_and_a_missing_password(site, admin, foo):
    foo.people["noor"] = Profile("noor", groups=["staff"])
    site.signed_in("noor", AT_FOO)
    link(site, admin, "noor", "db").mustcontain("granted: staff.", "no password here")


def test_a_mistake_is_refused_before_the_question(site, admin):
    assert "give the person's id" in error(link(site, admin, "mira", "provider", 400))
    for method, more in [
        ("ldap", {}),
        ("db", {"external_id": "7"}),
        ("foo", {"external_id": "\a"}),
    ]:
        post(admin, page_of(site, "mira"), "link", 400, method=method, **more)


def test_cancel_keeps_what_was_typed(site, admin):
    question = link(site, admin, "mira", "provider", external_id="<17>")
    question.mustcontain("the id &lt;17&gt; at provider")
    [form] = forms(question.form.submit("cancelled", status=200), "link")
    assert (form["method"].value, form["external_id"].value) == ("provider", "<17>")
    assert attempt(site, "mira", PASSWORD) == 200


def test_a_site_with_db_alone_offers_no_link(site, make_site):
    admin = make_site().signed_in("root")
    assert not forms(admin.get(page_of(site, "mira")), "link")


def test_the_last_administrator_must_show_that_the_method_accepts_them(site, admin, foo):
    foo.people["root"] = Profile("root", external_id="17")
    for message, method, typed in [
        ("Type your password at foo", "foo", {}),
        ("did not confirm", "foo", {"link_password": PASSWORD}),
        ("is 17, and not", "foo", {"link_password": AT_FOO, "external_id": "18"}),
        ("no active administrator", "provider", {"link_password": AT_FOO, "external_id": "17"}),
    ]:
        path = page_of(site, "root")
        assert message in error(post(admin, path, "link", 400, method=method, confirmed=1, **typed))
    question = link(site, admin, "root", "foo", link_password=AT_FOO)
    page = question.form.submit("cancelled", status=200)
    assert "walnut" not in question.text + page.text
    submit(page, "link", 409).form.submit(status=303)
    assert admin.who() is None
    assert site.signed_in("root", AT_FOO).seen()["user"]["is_admin"]


def test_a_success_for_the_local_account_is_no_proof(site, admin, foo):
    foo.answers["login"] = LoginResult.success({"user_id": site.users.find("root").user_id})
    link(site, admin, "root", "foo", 400, link_password=PASSWORD)


def test_password_attempts_on_the_link_form_are_limited(site, admin):
    for _ in range(11):
        page = post(admin, page_of(site, "root"), "link", 400, method="foo", link_password="no")
    assert "Too many" in error(page)


def test_the_last_administrator_cannot_link_their_rights_away(site, foo):
    foo.people["noor"] = Profile("noor", groups=["wardens"])
    noor = site.signed_in("noor", AT_FOO)
    link(site, noor, "noor", "db").mustcontain("granted: wardens.", "You will be signed out")
    site.users.deactivate("root")
    assert "no active administrator" in error(link(site, noor, "noor", "db", 400))
