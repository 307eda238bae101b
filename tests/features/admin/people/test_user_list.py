"""Searching, filtering, sorting and exporting the list of users."""

import csv
import io
import random

import pytest

from tests.features.admin.people.helpers import USERS, events, listed, page_of, rows, walk  # noqa: F401
from tests.support.actions import set_up_app
from tests.support.fakes import give_factor, sql
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


def found(admin, query):
    return [row[0].split()[0] for page in walk(admin.get(f"{USERS}?{query}")) for row in page]


def change(database_url, name, values):
    sql(database_url, f"UPDATE authmw_users SET {values} WHERE username = :name", name=name)


@pytest.fixture
def staff(site, database_url, clock):
    """Besides root, who signs in now, and mira, who never has."""
    for name in ("ana", "ben", "cai", "dee", "eli"):
        site.users.add(name, PASSWORD, groups=["wardens"] * (name in ("ana", "ben", "dee")))
    site.signed_in("ana")
    clock.advance(days=60)
    site.signed_in("ben")
    clock.advance(days=40)
    give_factor(database_url, site.users.find("ana"), "passkey")
    give_factor(database_url, site.users.find("ben"), "recovery_code")
    give_factor(database_url, site.users.find("cai"), "totp")
    change(database_url, "cai", "invited = TRUE")
    site.users.deactivate("dee")
    change(database_url, "eli", "active = FALSE, awaits_approval = TRUE, last_sign_in_at = -1")
    site.users.link("ben", "ldap")


def test_a_search_takes_words_in_any_order_with_or_without_accents(site, admin):
    site.users.add("mira.holm")
    site.users.add("jg", display_name="José García")
    site.users.add("Søren", email="soe@bücher.test", display_name="Łukasz O’Brien")
    site.users.add("Гарсия", display_name="김민준")
    expected = {
        "Holm, Mira": ["mira.holm"],
        "Jose Garcia": ["jg"],
        "GARCÍA jose\u0301": ["jg"],
        "jose holm": [],
        "míra HÖLM": ["mira.holm"],
        "lukasz soren o'brien": ["Søren"],
        "@xn--bcher-kva.test": ["Søren"],
        "bucher": ["Søren"],
        "ГАРС 민준": ["Гарсия"],
        '"Mira" <mira@example.test>': ["mira"],
        ",": [],
        "'": [],
    }
    search = {q: [name.split()[0] for name in listed(admin.get(USERS, {"q": q}))] for q in expected}
    assert search == expected


def test_a_search_follows_an_edit_and_finds_an_earlier_release_s_rows(site, admin, database_url):
    site.users.edit("mira", display_name="Émile")
    site.users.edit("mira", username="holm", email="h@corp.test")
    assert [found(admin, f"q={q}") for q in ("emile+holm+corp", "mira")] == [["holm"], []]
    change(database_url, "holm", "search_key = NULL")
    assert found(admin, "q=corp+HOLM") == ["holm"]


@pytest.mark.usefixtures("staff")
def test_each_filter(admin):
    expected = {
        "status=active": "ana ben mira root",
        "status=invited": "cai",
        "status=deactivated": "dee",
        "status=awaiting_approval": "eli",
        "last_sign_in=never": "cai dee mira",
        "last_sign_in=recent": "root",
        "last_sign_in=idle": "ana cai dee eli mira",
        "factors=any": "ana cai",
        "factors=passkey": "ana",
        "factors=totp": "cai",
        "factors=none&admin=1": "ben dee root",
        "method=ldap": "ben",
        "method=gone": "",
    }
    assert {query: " ".join(found(admin, query)) for query in expected} == expected


@pytest.mark.usefixtures("staff")
def test_the_two_usual_questions_take_one_click(admin):
    page = admin.get(USERS)
    assert listed(page.click("Never signed in")) == ["cai", "dee", "mira"]
    assert listed(page.click("Administrators without MFA")) == ["ben", "root"]


@pytest.mark.usefixtures("staff")
def test_the_columns(admin):
    assert {row[0]: row[3:] for row in rows(admin.get(USERS)) if row[0] in "ana dee eli"} == {
        "ana": ["Local account", "Active\nAdministrator", "Jan 15, 2027", "Passkey"],
        "dee": ["Local account", "Inactive\nAdministrator", "Never", "No MFA"],
        "eli": ["Local account", "Awaiting approval", "Not recorded", "No MFA"],
    }


@pytest.mark.usefixtures("staff")
def test_a_heading_sorts_and_then_reverses_and_the_filter_stays(admin):
    page = admin.get(USERS, {"status": "active"}).click("Last sign-in")
    assert listed(page) == ["mira", "ana", "ben", "root"]
    page = page.click("Last sign-in")
    assert listed(page) == ["root", "ben", "ana", "mira"]
    assert page.html.find(attrs={"aria-sort": "descending"}).a.text == "Last sign-in"
    assert listed(page.forms[0].submit()) == listed(page)


def test_every_order_pages_through_each_user_once(site, admin, database_url, monkeypatch):
    for name, size in (("PAGE_SIZE", 4), ("FETCH_SIZE", 5)):
        monkeypatch.setattr(f"authmw.features.admin.people.user_list.{name}", size)
    chance, values = random.Random(19), {}
    for name in chance.sample([f"u{number:02}" for number in range(14)], 14):
        time = chance.choice([-1, 0, 0, 1e9 + 1 / 3, 1e9 + chance.random()])
        method, status = chance.choice(["db", "ldap"]), chance.choice([0, 1, 3])
        user, has_factor = site.users.add(name), chance.random() < 0.4
        flags = f"invited = {status == 1}, active = {status != 3}"
        change(database_url, name, f"last_sign_in_at = {time!r}, method = '{method}', {flags}")
        if has_factor:
            give_factor(database_url, user)
        values[name] = {"name": name, "last_sign_in": time, "method": method, "status": status}
        values[name]["factors"] = has_factor
    for by in values["u00"]:
        for sign in ("", "-"):
            expected = sorted(sorted(values), key=lambda one: values[one][by], reverse=bool(sign))
            assert found(admin, f"q=u&sort={sign}{by}") == expected, sign + by


@pytest.mark.parametrize(
    "query",
    [
        *("factors=x", "last_sign_in=x", "admin=0", "sort=password_hash", "sort=--name"),
        *("sort=status&after=a&at=nan", "sort=factors&after=a", "q=" + "+".join("abcdefghijk")),
    ],
)
def test_an_unknown_filter_is_refused_and_not_ignored(admin, query):
    admin.get(f"{USERS}?{query}", status=400)


@pytest.mark.usefixtures("staff")
def test_the_export_has_what_the_filter_finds_in_its_order(site, admin, events, monkeypatch):  # noqa: F811
    monkeypatch.setattr("authmw.features.admin.people.user_list.BATCH", 2)
    site.users.edit("ana", display_name="=1+1")
    file = admin.get(USERS, {"admin": "1", "sort": "-name"}).click("Export as CSV")
    exported = list(csv.DictReader(io.StringIO(file.body.decode("utf-8-sig"))))
    assert [one["username"] for one in exported] == ["root", "dee", "ben", "ana"]
    assert exported[-1] == {
        "user_id": str(site.users.find("ana").user_id),
        "username": "ana",
        "display_name": "'=1+1",
        "email": "",
        "groups": "wardens",
        "method": "db",
        "status": "active",
        "is_admin": "yes",
        "last_sign_in_utc": "2027-01-15 08:00:00",
        "factors": "passkey",
    }
    event = events[-1]
    assert (event.kind, event.actor, event.detail) == (
        "users_exported",
        "root",
        "list admin=1&sort=-name",
    )


def test_a_session_that_is_renewed_does_not_put_the_last_sign_in_back(make_site, site, clock):
    site = make_site(features="totp")
    earlier = site.signed_in()
    clock.advance(minutes=5)
    site.signed_in()
    set_up_app(earlier, clock)
    assert "08:05 UTC" in site.signed_in("root").get(page_of(site, "mira")).html.dl.text


def test_a_remembered_device_and_http_basic_count_as_signing_in(make_site, site, clock):
    site, times = make_site(features="basic"), []
    browser, script = site.signed_in(remember=True), site.browser()
    script.authorization = ("Basic", ("mira", PASSWORD))
    for client in (browser, script):
        clock.advance(days=2)
        assert client.who() == "mira"
        times.append(rows(site.signed_in("root").get(USERS))[0][5])
    assert times == ["Jan 17, 2027", "Jan 19, 2027"]
