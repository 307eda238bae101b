"""Accounts that a method's profile creates and refreshes."""

from functools import partial

import pytest
from passlib.hash import sha256_crypt

from authmw import (
    LOGIN_SUCCESS,
    LOGIN_SUCCESS_CREATE_PROFILE,
    USER_FOUNDER,
    USER_IGNORE,
    USER_INACTIVE,
    USER_NORMAL,
    Profile,
)
from tests.support.fakes import Directory, answer, attempt, sql, together
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


def test_the_contract_s_row_creates_an_account_and_its_user_id_is_ignored(foo_site, foo):
    root = foo_site.users.add("root", admin=True)
    row = {
        "user_id": root.user_id,
        "username": "Mira",
        "user_password": "",
        "user_email": "mira@example.test",
        "Group_id": 5,
        "user_type": USER_NORMAL,
    }
    foo.answers["login"] = answer(LOGIN_SUCCESS_CREATE_PROFILE, row)
    assert foo_site.signed_in().seen()["user"] == {
        "user_id": root.user_id + 1,
        "username": "Mira",
        "user_email": "mira@example.test",
        "user_type": USER_NORMAL,
        "group_id": 5,
        "groups": [],
        "is_admin": False,
        "source_id": None,
        "permissions": [],
        "display_name": "",
        "attributes": {},
    }


def test_a_profile_returned_every_time_makes_one_account_shown_as_first_written(foo_site, foo):
    for spelling in ("Mira", "MIRA", "mira"):
        foo.people["mira"] = Profile(spelling)
        assert foo_site.signed_in().who() == "Mira"
    assert len(foo_site.users.all()) == 1


@pytest.mark.parametrize("hook", ["login", "autologin"])
def test_first_requests_that_arrive_together_make_one_account_and_all_succeed(make_site, hook):
    mira = Profile("mira", groups=["staff", "ops"])
    given = {"login": answer(LOGIN_SUCCESS_CREATE_PROFILE, mira), "autologin": mira}[hook]
    sites = [make_site(method=Directory(**{hook: given})) for _ in range(2)]

    def arrive(browser):
        return (browser.sign_in_json().json if hook == "login" else browser.seen())["user"]

    seen = together([partial(arrive, site.browser()) for site in sites * 4])
    [account] = sites[0].users.all()
    assert seen == [account.as_dict()] * 8
    assert account.groups == ("ops", "staff")


def test_a_later_login_refreshes_the_email_address_and_the_method_s_own_groups(foo_site, foo):
    foo.people["mira"] = Profile("mira", "old@example.test", ["staff", "ops"])
    foo_site.signed_in()
    foo_site.users.add_to_group("mira", "editors")
    foo.people["mira"] = Profile("mira", "new@example.test", ["ops"])
    user = foo_site.signed_in().seen()["user"]
    assert (user["user_email"], user["groups"]) == ("new@example.test", ["editors", "ops"])


def test_a_field_left_out_keeps_its_value_and_an_empty_one_clears_it(foo_site, foo):
    seen = []
    for fields in (("m@example.test", ["ops"]), (), ("", [])):
        foo.people["mira"] = Profile("mira", *fields)
        user = foo_site.signed_in().seen()["user"]
        seen.append((user["user_email"], user["groups"]))
    assert seen == [("m@example.test", ["ops"]), ("m@example.test", ["ops"]), ("", [])]


def test_a_profile_from_validate_session_holds_on_that_very_request(make_site, foo):
    browser = make_site(method=foo, require_group={"staff": "/staff"}).signed_in()
    foo.answers["validate_session"] = Profile("mira", "new@example.test", ["staff"])
    assert browser.seen("/staff")["user"]["user_email"] == "new@example.test"
    foo.answers["validate_session"] = {"username": "mira", "groups": []}
    browser.get("/wiki/staff", status=403)


@pytest.mark.parametrize("hand_back", [lambda row: row, dict, lambda row: row.as_dict()])
def test_handing_back_the_row_does_not_claim_groups_given_by_hand(foo_site, foo, hand_back):
    foo.answers["validate_session"] = hand_back
    browser = foo_site.signed_in()
    foo_site.users.add_to_group("mira", "staff")
    assert browser.seen()["user"]["groups"] == ["staff"]
    foo_site.users.remove_from_group("mira", "staff")
    assert browser.seen()["user"]["groups"] == []


def test_a_refresh_changes_neither_type_nor_name(foo_site, foo):
    foo.people["mira"] = Profile("mira", external_id="17")
    before = foo_site.signed_in().seen()["user"]
    promoted = Profile("mira.ito", external_id=17, user_type=USER_FOUNDER, group_id=5)
    foo.people["mira"] = foo.answers["validate_session"] = promoted
    assert foo_site.signed_in().seen()["user"] == before


def test_validation_fails_when_the_name_has_passed_to_someone_else(foo_site, foo):
    foo.people["mira"] = Profile("mira", external_id="17")
    browser = foo_site.signed_in()
    foo.answers["validate_session"] = Profile("mira", groups=["staff"], external_id="18")
    assert browser.who() is None
    assert foo_site.users.find("mira").groups == ()


@pytest.mark.parametrize("user_type", [USER_INACTIVE, USER_IGNORE])
def test_a_profile_of_a_disabled_type_waits_for_an_administrator(foo_site, foo, user_type):
    foo.people["mira"] = Profile("mira", user_type=user_type)
    assert attempt(foo_site, "mira", PASSWORD) == 403
    assert foo_site.users.find("mira").user_type == user_type
    foo_site.users.activate("mira")
    assert foo_site.signed_in().seen()["user"]["user_type"] == USER_NORMAL


def test_an_invalid_email_address_or_group_is_left_out_and_blocks_no_sign_in(foo_site, foo):
    foo.people["mira"] = Profile("mira", "none", ["ops", "a\nb", "", None])
    user = foo_site.signed_in().seen()["user"]
    assert (user["user_email"], user["groups"]) == ("", ["ops"])


def test_session_data_stays_with_its_session_and_remember_me_token_and_is_hidden_from_the_app(
    foo_site, foo
):
    browsers = []
    for ticket in ("first", "second"):
        foo.people["mira"] = Profile("mira", session_data={"ticket": [ticket, "ж"]})
        browsers.append(foo_site.signed_in(remember=True))
    browsers[0].forget()
    for browser in (browsers[0], *browsers):
        assert not {"session_data", "external_id"} & browser.seen()["user"].keys()
    rows = [row for (row,) in foo.called("validate_session")]
    assert [row.session_data["ticket"][0] for row in rows] == ["first", "first", "second"]
    assert "ticket" not in repr(rows)
    browsers[1].sign_out()
    assert foo.called("logout")[0][0].session_data == {"ticket": ["second", "ж"]}


def test_a_profile_s_hash_serves_only_once_the_site_is_back_on_db(make_site, foo):
    stored = sha256_crypt.using(rounds=1000).hash("the stored one")
    foo.people["mira"] = Profile("mira", user_password=stored)
    both = make_site(method=[foo, "db"])
    both.signed_in()
    assert attempt(both, "mira", "the stored one") == 401
    assert attempt(make_site(method="db"), "mira", "the stored one") == 200


def test_plain_text_in_user_password_is_never_stored(foo_site, foo, database_url):
    foo.people["mira"] = Profile("mira", user_password=PASSWORD)
    foo_site.signed_in()
    assert sql(database_url, "SELECT password_hash FROM authmw_users") == [(None,)]


@pytest.mark.parametrize(("store_password", "latest"), [(True, 200), (False, 401)])
def test_store_password_keeps_the_latest_password(make_site, foo, store_password, latest):
    site = make_site(method=foo, foo={"store_password": store_password})
    site.signed_in()
    foo.password = "a newer one"
    site.signed_in(password="a newer one")
    local = make_site(method="db")
    assert attempt(local, "mira", PASSWORD) == 401
    assert attempt(local, "mira", "a newer one") == latest


@pytest.mark.parametrize(("given", "stored"), [(7, "7"), ("a-1", "a-1"), ("", None), ([7], None)])
def test_a_profiles_source_id(foo_site, foo, given, stored):
    foo.people["mira"] = Profile("mira", source_id=given)
    browser = foo_site.signed_in()
    foo.answers["validate_session"] = Profile("mira")
    assert browser.seen()["user"]["source_id"] == stored


def test_only_the_owning_method_sets_the_source_id(foo_site, foo):
    mira = foo_site.users.add("mira")
    foo.answers["login"] = answer(LOGIN_SUCCESS, {"user_id": mira.user_id})
    foo.answers["validate_session"] = Profile("mira", "new@example.test", source_id="7")
    seen = foo_site.signed_in().seen()["user"]
    assert (seen["user_email"], seen["source_id"]) == ("new@example.test", None)


def test_a_source_id_that_is_given_to_someone_new_leaves_the_former_account(foo_site, foo):
    for name in ("mira", "noor"):
        foo.people[name] = Profile(name, source_id="7")
        foo_site.signed_in(name)
    assert [user.source_id for user in foo_site.users.all()] == [None, "7"]
