"""How an authmw account is mapped to a Django user."""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from django.core.management import call_command
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext

from authmw.testing import environ_for
from tests.django.conftest import visit_as
from tests.support.examples import ROOT, run


def link_user(account, user):
    from authmw.django.links import link_user

    link_user(account, user)


def test_a_new_account_gets_one_django_user_without_a_password(site, people):
    browser = visit_as(site, "zoë", email="zoe@example.test")
    assert browser.seen("/who") == browser.seen("/who")
    user = people.get()
    assert (user.username, user.email, user.is_staff) == ("zoë", "zoe@example.test", False)
    assert not user.has_usable_password()
    assert browser.seen("/private-async") == {"name": "zoë"}


@pytest.mark.parametrize(
    ("name", "email", "source_id", "is_adopted"),
    [
        ("mira", "", "7", True),
        ("MIRA", "other@example.test", "7", False),
        ("renamed", "Mira@example.test", "7", False),
        ("stranger", "other@example.test", "7", False),
        ("mira", "mira@example.test", None, False),
        ("mira", "mira@example.test", "8", False),
        ("mira", "mira@example.test", "not a number", False),
        ("mira", "mira@example.test", "9" * 30, False),
    ],
)
def test_adoption_needs_the_id_and_the_exact_name(site, people, name, email, source_id, is_adopted):
    people.create(pk=7, username="mira", email="mira@example.test")
    seen = visit_as(site, name, email=email, source_id=source_id).seen("/who")
    assert (seen["pk"] == 7) == is_adopted


def test_a_reused_name_inherits_nothing_but_a_second_import_does(site, people, caplog):
    people.create(pk=7, username="mira")
    people.create(username="Mira-2")
    assert visit_as(site, "mira", source_id="7").seen("/who")["pk"] == 7
    site.users.delete("mira")
    assert visit_as(site, "mira").seen("/who")["name"] == "mira-3"
    assert "gets the new Django user 'mira-3'" in caplog.text
    site.users.delete("mira")
    assert visit_as(site, "mira", source_id="7").seen("/who")["pk"] == 7


def test_a_renamed_account_keeps_its_django_user(site, people):
    browser = visit_as(site, "mira")
    before = browser.seen("/who")
    site.users.edit("mira", username="holm")
    site.users.edit("holm", username="ito")
    assert browser.seen("/who") == before
    assert visit_as(site, "mira").seen("/who")["name"] == "mira-2"
    site.users.edit("ito", username="holm")
    assert browser.seen("/who") == before


def test_an_account_that_was_renamed_before_its_first_request_is_still_adopted(site, people):
    people.create(pk=7, username="mira")
    browser = visit_as(site, "mira", source_id="7")
    site.users.edit("mira", username="holm")
    assert browser.seen("/who")["pk"] == 7


def test_another_accounts_rename_passes_no_link_on(make_project):
    site, replaced = make_project(), make_project(database_url="sqlite://")
    theirs, noor = visit_as(site, "mira").seen("/who"), visit_as(replaced, "noor")
    replaced.users.edit(replaced.users.add("mira"), username="holm")
    assert noor.seen("/who")["pk"] != theirs["pk"]


def test_a_long_name_is_cut_to_fit(site):
    names = [visit_as(site, "n" * 200 + end).seen("/who")["name"] for end in "ab"]
    assert names == ["n" * 150, "n" * 148 + "-2"]


def test_an_id_from_a_replaced_database_inherits_nothing(make_project):
    site, replaced = make_project(), make_project(database_url="sqlite://")
    mira, noor = visit_as(site, "mira"), visit_as(replaced, "noor")
    assert site.users.find("mira").user_id == replaced.users.find("noor").user_id
    before = mira.seen("/who")
    assert noor.seen("/who")["pk"] != before["pk"]
    assert mira.seen("/who") == before


@pytest.mark.parametrize("source_id", [None, "7"])
def test_parallel_first_requests_get_the_same_user(site, people, monkeypatch, source_id):
    from authmw.django import links

    people.create(pk=7, username="mira")
    browsers = [visit_as(site, "mira", source_id=source_id) for _ in range(3)]
    together, atomic, waited = Barrier(3, timeout=30), links._atomic, []

    def once_all_have_looked():
        if len(waited) < 3:
            waited.append(True)
            together.wait()
        return atomic()

    monkeypatch.setattr(links, "_atomic", once_all_have_looked)
    with ThreadPoolExecutor(3) as pool:
        keys = set(pool.map(lambda browser: browser.seen("/who")["pk"], browsers))
    assert keys == {7 if source_id else 8}
    assert people.count() == (1 if source_id else 2)


@pytest.mark.parametrize(("name", "admin", "queries"), [(None, 0, 0), ("a", 0, 1), ("a", 1, 1)])
def test_a_known_user_costs_one_query_and_a_guest_none(name, admin, queries):
    client = Client(**(environ_for(name, admin=bool(admin)) if name else environ_for()))
    client.get("/who")
    with CaptureQueriesContext(connection) as made:
        assert not client.get("/who").cookies
    assert len(made) == queries


def test_an_administrator_is_staff_for_as_long_as_that_lasts(site, people):
    site.users.add("keeper", admin=True)
    browser = visit_as(site, "mira")
    browser.get("/wiki/admin/", status=403)
    site.users.promote("mira")
    browser.get("/wiki/admin/", status=200)
    assert (people.get().is_staff, people.get().is_superuser) == (True, False)
    site.users.demote("mira")
    browser.get("/wiki/admin/", status=403)
    assert not people.get().is_staff


def test_staff_whom_django_made_stay_staff(site, people):
    site.users.add("keeper", admin=True)
    people.create(pk=7, username="mira", is_staff=True)
    browser = visit_as(site, "mira", source_id="7", admin=True)
    assert browser.seen("/who")["staff"]
    site.users.demote("mira")
    assert browser.seen("/who")["staff"]


def test_an_inactive_django_user_is_anonymous_and_gets_403(site, people):
    browser = visit_as(site, "mira", admin=True)
    browser.seen("/who")
    people.update(is_active=False)
    assert browser.seen("/who") == {"pk": None, "name": "", "staff": False}
    for page in ("private", "private-async", "private-class", "admin/"):
        browser.get(f"/wiki/{page}", status=403)


def test_link_user_replaces_the_links_of_both_and_the_staff_that_they_granted(site, people):
    mira, noor = visit_as(site, "mira", admin=True), visit_as(site, "noor")
    first = mira.seen("/who")["pk"]
    noor.seen("/who")
    link_user(site.users.find("noor"), people.get(pk=first))
    assert noor.seen("/who") == {"pk": first, "name": "mira", "staff": False}
    assert mira.seen("/who")["name"] == "mira-2"


def test_a_guest_cannot_be_linked(people):
    with pytest.raises(ValueError, match="guest"):
        link_user(environ_for()["authmw.user"], people.create(username="mira"))


def test_the_shipped_migration_matches_the_model():
    call_command("makemigrations", "authmw_django", check=True, dry_run=True, verbosity=0)


@pytest.mark.system
def test_a_custom_user_model():
    run(sys.executable, "-m", "tests.django.custom.check", cwd=ROOT)


@pytest.mark.system
def test_importing_authmw_does_not_import_django():
    code = "import sys, authmw, authmw.cli, authmw.testing; assert 'django' not in sys.modules"
    run(sys.executable, "-c", code, cwd=ROOT)
