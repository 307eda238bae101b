"""Several groups typed as one name, and a new group made by a typing error."""

import pytest

from tests.features.admin.people.helpers import GROUPS, USERS, error, notice, page_of, rows, submit

DN = r"cn=Smith\, Jo,ou=groups, dc=example,dc=org"


def groups(site):
    return list(site.auth._services.groups.sizes())


@pytest.mark.parametrize("typed", ["staff, finance", "staff;finance", "員工、財務", "a=b, finance"])
def test_a_new_user_does_not_get_a_list_as_one_group(site, admin, typed):
    page = submit(admin.get(f"{USERS}/new"), "add", 400, username="noor", groups=f"ops\n{typed}")
    assert f"“{typed}” would become one group" in error(page)
    assert (site.users.find("noor"), groups(site)) == (None, [])


@pytest.mark.parametrize("action", ["join", "create"])
def test_elsewhere_the_administrator_is_asked(site, admin, action):
    page = admin.get(GROUPS if action == "create" else page_of(site, "mira"))
    question = submit(page, action, 409, group="Sales, EMEA")
    question.mustcontain("one group, named “Sales, EMEA”")
    question.form.submit("cancelled", status=200).mustcontain('value="Sales, EMEA"')
    assert groups(site) == []
    question.form.submit(status=303)
    assert groups(site) == ["Sales, EMEA"]


def test_an_existing_name_or_an_ldap_dn_raises_no_question(site, admin):
    site.users.add_to_group("root", "Sales, EMEA")
    for name in ("Sales, EMEA", DN):
        submit(admin.get(page_of(site, "mira")), "join", group=name)
    assert site.users.find("mira").groups == ("Sales, EMEA", DN)


def test_a_new_users_new_group_is_pointed_out(site, admin):
    site.users.add_to_group("mira", "staff")
    usual = submit(admin.get(f"{USERS}/new"), "add", username="ines", groups="staff")
    assert notice(usual) == "The user has been added."
    page = submit(admin.get(f"{USERS}/new"), "add", username="noor", groups="staff\nstaf").follow()
    page.mustcontain("did not exist and has been created")
    assert [row[0] for row in rows(page)] == ["staf No other members", "staff"]
