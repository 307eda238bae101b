import pytest

from tests.features.admin.people.helpers import GROUPS, error, listed, post, rows, submit, walk
from tests.support.fakes import administering

pytestmark = pytest.mark.every_database(mysql=True)


def test_a_group_is_created_once(admin):
    page = submit(admin.get(GROUPS), "create", group=" night  shift ").follow()
    assert [row[:2] for row in rows(page)] == [["night shift", "0"]]
    again = submit(page, "create", 400, group="night shift")
    assert "exists already" in error(again)


def test_a_group_shows_its_size_and_leads_to_its_members(site, admin):
    site.users.add_to_group("mira", "R&D")
    site.users.add("noor", groups=["R&D"])
    page = admin.get(GROUPS)
    assert [row[:2] for row in rows(page)] == [["R&D", "2"]]
    assert listed(page.goto(page.html.tbody.a["href"])) == ["mira", "noor"]


def test_deleting_a_group_is_confirmed_and_keeps_its_members(site, admin):
    site.users.add_to_group("mira", "staff")
    question, other_tab = (submit(admin.get(GROUPS), "delete", 409) for _ in range(2))
    assert site.users.find("mira").groups == ("staff",)
    assert listed(question.form.submit().follow()) == []
    assert site.users.find("mira").groups == ()
    assert "no group 'staff'" in error(other_tab.form.submit(status=400))


def test_groups_are_searched_and_paged(admin, database_url, clock):
    names = [f"Team {number:02}" for number in range(60)]
    with administering(database_url, clock) as services:
        for name in ["staff", "zoo", *names]:
            services.groups.create(name)
    page = admin.get(GROUPS, {"q": "team"})
    assert "60 groups" in page
    assert [[row[0] for row in one] for one in walk(page)] == [names[:50], names[50:]]
    assert listed(admin.get(GROUPS, {"q": "%"})) == []
    deleted = post(admin, f"{GROUPS}?q=team+5", "delete", group="Team 50", confirmed="1")
    assert listed(deleted.follow()) == names[51:]
