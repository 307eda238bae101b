"""A group's page: its members, and the settings that name it."""

import pytest

from tests.features.admin.people.helpers import GROUPS, error, notice, submit
from tests.features.admin.people.test_bulk import ask, result

pytestmark = pytest.mark.every_database


def members(page):
    return [link.text for link in page.html.select(".users tbody th a")]


def rules(page):
    return [one.text for one in page.html.select("th code")]


def test_it_lists_the_rules_that_name_the_group_and_no_others(make_site, site):
    site = make_site(
        admin_group="wardens",
        features="totp",
        require_mfa="Staff",
        require_group={"staff": "/staff write:/wiki", "other": "/other"},
        permission={"publish": ["staff"], "pay": ["other"]},
        require_permission={"publish": "/publish", "pay": "/pay"},
    )
    for group in ("staff", "wardens", "idle"):
        site.users.add_to_group("mira", group)
    groups = site.signed_in("root").get(GROUPS)
    assert rules(groups.click("staff")) == [
        "require_mfa = staff",
        "permission.publish = staff",
        "require_permission.publish = /publish",
        "require_group.staff = /staff",
        "require_group.staff = write:/wiki",
    ]
    assert rules(groups.click("wardens")) == ["admin_group = wardens"]
    assert "No access rule or permission names" in groups.click("idle")


@pytest.mark.parametrize("name", ["staff", "/a/../b?c=d&e#<f>"])
def test_members_are_added_and_removed_there(site, admin, name):
    site.users.add("noor", groups=[name])
    page = admin.get(f"{GROUPS}/view", {"group": name})
    assert "no user named 'mia'" in error(submit(page, "add_member", 400, username="mia"))
    added = submit(page, "add_member", username="MIRA")
    assert "has been added" in notice(added)
    assert members(added.follow()) == ["mira", "noor"]
    question = ask(site, admin, "leave", "noor", url=added.location)
    assert "Done for 1 user" in result(question)
    assert members(question.click("Cancel")) == ["mira"]
    result(ask(site, admin, "deactivate", url=added.location))
    assert [site.users.find(one).user_type for one in ("mira", "noor")] == [1, 0]


@pytest.mark.parametrize("name", ["", "nobody", "a\x1bb"])
def test_an_unknown_group_has_no_page(admin, name):
    admin.get(f"{GROUPS}/view", {"group": name}, status=404)
