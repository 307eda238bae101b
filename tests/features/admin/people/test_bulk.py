"""Changing several users at once."""

import pytest

from authmw import Profile
from authmw.features.admin.people import bulk
from tests.features.admin.people.helpers import USERS, error, events, notice, page_of, post, submit
from tests.features.admin.people.test_user_list import change, found
from tests.support.fakes import Directory
from tests.support.site import PASSWORD

__all__ = ["events"]

pytestmark = pytest.mark.every_database


def ask(site, admin, action, *names, url=USERS, status=409, **more):
    """Tick the users, or all that the filter finds, and return the question."""
    page = admin.get(url)
    form = next(one for one in page.forms.values() if "all" in one.fields)
    ticked = {f"user.{site.users.find(name).user_id}": True for name in names} or {"all": True}
    for name, value in {"action": action, **ticked, **more}.items():
        form[name] = value
    return form.submit(status=status)


def result(question):
    return " ".join(question.form.submit(status=200).html.main.get_text(" ").split())


@pytest.fixture(autouse=True)
def _more_users(site):
    for name in ("noor", "olek"):
        site.users.add(name, PASSWORD, groups=["staff"])


@pytest.mark.parametrize(
    ("action", "more", "query", "expected"),
    [
        ("deactivate", {}, "status=active", "olek root"),
        ("delete", {}, "", "olek root"),
        ("join", {"group": "new"}, "group=new", "mira noor"),
        ("leave", {"group": "staff"}, "group=staff", "olek"),
    ],
)
def test_only_the_ticked_users_change_and_only_when_confirmed(
    site, admin, events, action, more, query, expected
):
    events.clear()
    question = ask(site, admin, action, "mira", "noor", **more)
    assert "mira, noor" in question.html.main.text
    assert events == []
    assert "Done for" in result(question)
    assert " ".join(found(admin, query)) == expected
    assert {event.actor for event in events} == {"root"}


def test_approving_activates_nobody_who_was_deactivated(site, admin, database_url):
    change(database_url, "noor", "active = FALSE, awaits_approval = TRUE")
    site.users.deactivate("olek")
    assert "Done for 1 user. There was nothing to do for 3" in result(ask(site, admin, "approve"))
    assert found(admin, "status=inactive") == ["olek"]
    result(ask(site, admin, "activate", "olek"))
    assert found(admin, "status=inactive") == []


def test_a_stale_approve_button_does_not_let_in_someone_who_was_turned_down(
    site, admin, database_url
):
    change(database_url, "noor", "active = FALSE, awaits_approval = TRUE")
    page = admin.get(page_of(site, "noor"))
    site.users.deactivate("noor")
    assert "no longer awaiting approval" in notice(submit(page, "activate"))
    assert found(admin, "status=deactivated") == ["noor"]


def test_all_that_a_filter_finds_means_every_page_and_nobody_else(site, admin):
    for number in range(55):
        site.users.add(f"temp{number}")
    question = ask(site, admin, "delete", url=f"{USERS}?q=temp")
    assert "55 users are selected" in question
    assert "and 5 more" in question
    assert "Done for 55 users" in result(question)
    assert found(admin, "") == ["mira", "noor", "olek", "root"]


@pytest.mark.parametrize("action", ["deactivate", "delete", "sign_out"])
def test_the_acting_administrator_is_left_out(site, admin, action):
    others = [site.signed_in(name, remember=True) for name in ("mira", "noor")]
    assert "your own account" in error(ask(site, admin, action, "root", status=400))
    assert "own account" not in ask(site, admin, action, "mira")
    question = ask(site, admin, action)
    question.mustcontain("3 users are selected", "Your own account is left out")
    result(question)
    assert [one.who() for one in (*others, admin)] == [None, None, "root"]


def test_the_last_administrator_stays_in_the_administrators_group(site):
    for name in ("noor", "olek"):
        site.users.add_to_group(name, "wardens")
    site.users.delete("root")
    noor = site.signed_in("noor")
    result(ask(site, noor, "leave", group="wardens"))
    assert found(noor, "admin=1") == ["noor"]


def test_the_last_administrator_stays_if_the_actor_is_removed_meanwhile(site, admin):
    site.users.promote("olek")
    question = ask(site, admin, "deactivate")
    # As if olek had deactivated root after the request was let in.
    site.auth.add_listener(lambda event: event.username == "mira" and site.users.deactivate("root"))
    assert "olek That would leave no active administrator" in result(question)
    assert site.signed_in("olek").who() == "olek"


def test_a_group_that_a_method_grants_is_refused_with_the_reason(make_site, site):
    foo = Directory(people=())
    foo.people["pia"] = Profile("pia", groups=["staff"])
    site = make_site(method=["db", foo])
    site.signed_in("pia")
    said = result(ask(site, site.signed_in("root"), "leave", group="staff"))
    assert "Done for 2 users." in said
    assert "'pia' is in 'staff' through foo" in said


def test_a_user_whom_the_filter_finds_only_after_the_question_is_asked_about(site, admin):
    question = ask(site, admin, "delete", url=f"{USERS}?group=staff")
    site.users.remove_from_group("olek", "staff")
    site.users.add_to_group("mira", "staff")
    again = question.form.submit(status=409)
    assert "has changed" in error(again)
    assert len(site.users.all()) == 4
    result(again)
    assert found(admin, "") == ["olek", "root"]


def test_long_work_goes_on_where_it_stopped(site, admin, monkeypatch, events):
    monkeypatch.setattr(bulk, "MAX_SECONDS", 0)
    page, remaining = ask(site, admin, "join", group="all"), []
    while page.forms:
        page = page.form.submit(status=200)
        remaining += [one.text for one in page.html.select("main b")]
    assert [text.split()[0] for text in remaining] == ["3", "2", "1"]
    joined = [event.username for event in events if event.detail == "joined all"]
    assert joined == ["root", "mira", "noor", "olek"]


def test_a_confirmation_sent_twice_acts_once(site, admin):
    question = ask(site, admin, "sign_out", "mira")
    first, mira = result(question), site.signed_in()
    assert (result(question), mira.who()) == (first, "mira")


def test_the_question_warns_of_a_new_group_and_of_the_administrators_group(site, admin):
    assert "no such group yet" in ask(site, admin, "join", group="staf")
    assert "no such group yet" not in ask(site, admin, "join", group="staff")
    assert "Its members are administrators" in ask(site, admin, "join", group="wardens")


@pytest.mark.parametrize(
    ("action", "group", "reason"),
    [("", "", "Choose what"), ("join", " ", "name of the group"), ("leave", "x", "no group 'x'")],
)
def test_an_incomplete_form_keeps_its_ticks(site, admin, action, group, reason):
    page = ask(site, admin, action, "noor", status=400, group=group)
    assert reason in error(page)
    assert [box["aria-label"] for box in page.html.select("tbody [checked]")] == ["Select noor"]


def test_nothing_ticked_means_nobody(site, admin):
    for fields in ({}, {"user.x": "1"}, {"user.999": "1"}):
        assert "at least one" in error(post(admin, USERS, "delete", 400, confirmed=1, **fields))
    post(admin, USERS, "promote", 400, all=1)
    post(site.signed_in(), USERS, "delete", 403, all=1)
