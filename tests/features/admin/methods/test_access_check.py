"""Changes that would lock out the administrator who makes them."""

import pytest

from tests.features.admin.methods.conftest import GATE
from tests.features.admin.methods.forms import (
    LIST,
    WORD,
    answered,
    choose,
    configure,
    page_of,
    send,
    try_login,
)
from tests.features.admin.people.helpers import submit
from tests.support.fakes import attempt, give_factor
from tests.support.servers.slapd import STAFF, make_slapd, slapd  # noqa: F401
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


@pytest.fixture
def noor(site, admin):
    """An administrator through a group that the test plugin `gate` grants."""
    configure(admin, {"set.groups": "wardens", "set.store_password": True}, place="2")
    return site.signed_in("noor", "open sesame")


def test_removing_ones_own_method_needs_a_confirmation(admin, stored):
    asked = choose(admin, 409, db="", gate=1)
    asked.mustcontain("removes the method that you signed in with", "authmw method reset")
    assert stored() == {}
    asked.form.submit(status=303)
    assert (stored(), admin.who()) == ({"method": "gate"}, None)


@pytest.mark.parametrize("change", [{"set.admits": "tomas"}, {"set.groups": "staff"}])
def test_settings_that_would_end_ones_session_or_rights_need_a_confirmation(noor, stored, change):
    before = stored()
    asked = configure(noor, change, status=409)
    asked.mustcontain("does not confirm you as an administrator")
    assert (stored(), noor.seen()["user"]["is_admin"]) == (before, True)
    asked.form.submit(status=303)
    assert noor.get(LIST, status="*").status_int in (302, 403)


def test_a_method_that_cannot_validate_the_session_needs_a_confirmation(noor, drop_in):
    drop_in(
        "gate", GATE.replace("    name = user", "    assert not config.groups[1:]\n    name = user")
    )
    configure(noor, {"set.groups": "wardens staff"}, status=409)


def test_harmless_changes_need_no_confirmation(site, noor):
    configure(noor, {"set.groups": "wardens staff"})
    site.users.add_to_group("noor", "wardens")
    choose(noor, db="")
    assert noor.seen()["user"]["is_admin"]


def test_a_method_that_needs_its_session_data_raises_no_false_alarm(site, admin, drop_in):
    source = GATE.replace("Profile(username,", "Profile(username, session_data=[1],")
    drop_in("gate", source.replace("return name in", "return user_row.session_data[0] and name in"))
    configure(admin, {"set.groups": "wardens"}, place="2")
    configure(site.signed_in("noor", "open sesame"), {"set.groups": "wardens staff"})


def test_bringing_back_the_method_that_owns_ones_account_needs_a_confirmation(site, admin, noor):
    choose(admin, gate="")
    by_stored_password = site.signed_in("noor", "open sesame")
    assert by_stored_password.seen()["method"] == "db"
    asked = configure(by_stored_password, {"secret.word": "another"}, place="2", status=409)
    asked.mustcontain("the method that owns your account")
    asked.form.submit(status=303)
    assert attempt(site, "noor", "open sesame") == 401


def test_ldap_is_asked_although_it_trusts_a_young_session(site, admin, slapd):  # noqa: F811
    given = slapd.settings(group_map=f"wardens = {STAFF}")
    fields = {"secret.bind_password": given.pop("bind_password")}
    fields |= {f"set.{key}": text for key, text in given.items()}
    configure(admin, fields, method="ldap", place="1")
    mira = site.signed_in("mira")
    assert answered(try_login(page_of(mira, "ldap"), password=PASSWORD))["groups"] == "wardens"
    configure(mira, {"set.user_filter": "(uid=noor)"}, method="ldap", status=409)
    configure(mira, {"set.group_map": f"staff = {STAFF}"}, method="ldap", status=409)
    configure(mira, {"set.user_filter": "(uid=*)"}, method="ldap")


def cancel(question):
    return question.form.submit("cancelled", status=200)


def test_cancel_brings_the_form_back_with_its_secret_unseen(site, admin, stored):
    typed = {"set.url": "gate://two", "set.store_password": True, "secret.word": WORD}
    question = configure(admin, typed, place="alone", status=409)
    page = cancel(question)
    form = page.forms[0]
    assert (form["set.url"].value, form["place"].value) == ("gate://two", "alone")
    assert form["set.store_password"].checked
    assert "own word" not in question.text + page.text
    assert stored() == {}
    send(page, place="2")
    assert attempt(site, "noor", WORD) == 200


def test_cancel_is_no_confirmation_for_the_next_save(admin):
    send(cancel(configure(admin, place="alone", status=409)), status=409)


def test_cancel_keeps_the_order_and_the_warning_of_someone_elses_change(site, admin, stored):
    question = choose(admin, 409, db="", gate=1)
    configure(site.signed_in("root"), place="2")
    form = cancel(question).form
    assert (form["place.db"].value, form["place.gate"].value) == ("", "1")
    form.submit(status=409).mustcontain("Someone else")
    assert stored() == {"method": "db gate"}


def test_cancel_keeps_the_audit_logs_typed_retention(admin, stored):
    question = submit(admin.get(f"{LIST}/audit"), "retention", 409, days="30")
    assert cancel(question).html.find(id="days")["value"] == "30"
    assert stored() == {}


def test_a_method_that_knows_the_administrators_name_locks_nobody_out_before_db(site, admin):
    configure(admin, {"secret.word": PASSWORD}, place="1")
    assert site.signed_in("root").seen()["method"] == "db"
    tried = try_login(page_of(admin), username="root", password=PASSWORD)
    assert "belongs to another account" in tried.html.select_one(".tried").get_text()
    try_login(page_of(admin), password=PASSWORD).mustcontain(no="belongs to another account")


def test_the_question_says_when_no_administrator_would_be_left(site, admin, database_url):
    everyone = "none of the present administrators"
    configure(admin, place="1")
    choose(admin, 409, db="").mustcontain(everyone, "link an administrator")
    site.users.add("noor", admin=True)
    site.users.link("noor", "gate")
    choose(admin, 409, db="").mustcontain(no=everyone)
    give_factor(database_url, site.users.find("noor"))
    choose(admin, 409, db="").mustcontain(everyone)


def test_removing_the_method_of_the_only_administrator_who_can_sign_in_needs_a_confirmation(
    site, admin, database_url
):
    configure(admin, place="2")
    site.users.link(site.users.add("noor", admin=True), "gate")
    give_factor(database_url, site.users.find("root"))
    choose(admin, 409, gate="").mustcontain("none of the present administrators")
