"""Changes that would shut out the administrator who makes them."""

import pytest

from tests.core.fakes import attempt
from tests.panel.methods.conftest import GATE
from tests.panel.methods.forms import LIST, answered, choose, configure, page_of, try_login
from tests.support.site import PASSWORD
from tests.support.slapd import STAFF, make_slapd, slapd  # noqa: F401

pytestmark = pytest.mark.every_database


@pytest.fixture
def noor(site, admin):
    """An administrator by a group that the gate grants."""
    configure(admin, {"set.groups": "wardens", "set.store_password": True}, place="2")
    return site.signed_in("noor", "open sesame")


def test_dropping_ones_own_method_needs_a_confirmation(admin, stored):
    asked = choose(admin, 409, db="", gate=1)
    asked.mustcontain("removes the method that you signed in with", "authmw method reset")
    assert stored() == {}
    asked.form.submit(status=303)
    assert (stored(), admin.who()) == ({"method": "gate"}, None)


@pytest.mark.parametrize("change", [{"set.admits": "tomas"}, {"set.groups": "staff"}])
def test_settings_that_would_end_ones_session_or_rights_need_one(noor, stored, change):
    before = stored()
    asked = configure(noor, change, status=409)
    asked.mustcontain("does not confirm you as an administrator")
    assert (stored(), noor.seen()["user"]["is_admin"]) == (before, True)
    asked.form.submit(status=303)
    assert noor.get(LIST, status="*").status_int in (302, 403)


def test_a_method_that_could_not_tell_needs_one(noor, drop_in):
    drop_in(
        "gate", GATE.replace("    name = user", "    assert not config.groups[1:]\n    name = user")
    )
    configure(noor, {"set.groups": "wardens staff"}, status=409)


def test_harmless_changes_need_none(site, noor):
    configure(noor, {"set.groups": "wardens staff"})
    site.users.add_to_group("noor", "wardens")
    choose(noor, db="")
    assert noor.seen()["user"]["is_admin"]


def test_a_method_that_needs_its_session_data_raises_no_false_alarm(site, admin, drop_in):
    source = GATE.replace("Profile(username,", "Profile(username, session_data=[1],")
    drop_in("gate", source.replace("return name in", "return user_row.session_data[0] and name in"))
    configure(admin, {"set.groups": "wardens"}, place="2")
    configure(site.signed_in("noor", "open sesame"), {"set.groups": "wardens staff"})


def test_bringing_back_the_owner_of_ones_account_needs_one(site, admin, noor):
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
