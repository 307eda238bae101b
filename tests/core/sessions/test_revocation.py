"""Revocation of sessions, remember-me tokens and permissions, including races."""

import pytest

from authmw import AccountError, LoginResult, Profile
from tests.support.fakes import Directory, administering, attempt
from tests.support.races import meanwhile
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


@pytest.mark.parametrize("route", ["logout", "login"])
def test_a_browser_that_holds_only_a_remember_me_token_has_it_revoked_too(foo_site, route):
    key = foo_site.signed_in(remember=True).cookie("remember")
    fields = {"username": "mira", "password": PASSWORD}
    foo_site.browser().post_json(f"/wiki/auth/{route}", fields, headers={"Cookie": key})
    assert foo_site.who(key) is None


def test_signing_out_ends_the_earlier_sessions_that_came_with_its_remember_me_token(foo_site):
    browser = foo_site.signed_in(remember=True)
    earlier = browser.cookie()
    browser.forget()
    browser.sign_out()
    assert foo_site.who(earlier) is None


def test_an_administrator_ends_a_session_that_has_no_remember_me_token(
    foo_site, database_url, clock
):
    first, second = foo_site.signed_in(), foo_site.signed_in()
    with administering(database_url, clock) as services:
        (_, session), _ = services.sessions.live()
        services.revocation.revoke(session.session_id)
    assert (first.who(), second.who()) == (None, "mira")


def test_a_remember_me_token_is_refused_by_a_worker_unaware_of_its_methods_removal(
    site, database_url, clock, drop_in, plugin_dir
):
    drop_in("bar", "def login_bar(username, password): ...")
    key = site.signed_in(remember=True).cookie("remember")
    site.who("")  # it has just polled, and will not again for a guest
    with administering(database_url, clock, plugin_dir=plugin_dir) as services:
        services.chain.choose(["bar"])
    assert site.who(key) is None


def test_a_remember_me_token_that_is_revoked_while_it_is_validated_opens_no_session(foo_site, foo):
    browser, _ = (foo_site.signed_in(remember=True) for _ in range(2))
    key = browser.cookie("remember")
    meanwhile(foo, browser.sign_out)
    assert foo_site.who(key) is None


def test_a_remember_me_token_whose_account_is_deleted_while_it_is_validated_opens_no_session(
    foo_site, foo
):
    key = foo_site.signed_in(remember=True).cookie("remember")
    meanwhile(foo, lambda: foo_site.users.delete("mira"))
    assert foo_site.who(key) is None


def test_a_method_ends_remember_me_tokens_by_their_data_after_their_sessions_are_gone(
    foo_site, foo, clock
):
    browsers = []
    for data in ({"sid": "a"}, {"sid": "b", "other": "a"}, ["a"]):
        foo.people["mira"] = Profile("mira", session_data=data)
        browsers.append(foo_site.signed_in(remember=True))
    clock.advance(days=2)
    foo_site.signed_in()  # which prunes them
    foo.site.end_sessions("foo", session_data={"sid": "a"})
    assert [browser.who() for browser in browsers] == [None, "mira", "mira"]


def test_a_row_handed_back_with_fewer_groups_takes_the_others_away(foo_site, foo):
    foo.people["mira"] = Profile("mira", groups=["audit", "staff"])
    browser = foo_site.signed_in()
    foo.answers["validate_session"] = lambda row: {**row, "groups": ["audit"]}
    assert browser.seen()["user"]["groups"] == ["audit"]


def test_a_row_with_no_user_id_does_not_validate_a_session(foo_site, foo):
    browser = foo_site.signed_in()
    foo.answers["validate_session"] = {"user_id": None}
    browser.get("/wiki/about", status=503)


def test_another_method_s_user_with_the_same_id_does_not_keep_a_session(foo_site, make_site, foo):
    foo.people["mira"] = Profile("mira", external_id="7")
    user_id = foo_site.signed_in().seen()["user"]["user_id"]
    bar = Directory("bar", login=LoginResult.success({"user_id": user_id}))
    browser = make_site(method=bar).signed_in()
    bar.answers["validate_session"] = Profile("mira", external_id="8")
    assert browser.who() == "mira"
    assert bar.called("validate_session")[-1][0].external_id is None
    bar.answers["validate_session"] = Profile("tomas", external_id="7")
    assert browser.who() is None


def test_demoting_an_administrator_by_group_is_refused_rather_than_left_undone(make_site):
    users = make_site(admin_group="wardens").users
    users.add("mira", PASSWORD, groups=["wardens"])
    with pytest.raises(AccountError, match="through the group 'wardens'"):
        users.demote("mira")


@pytest.mark.parametrize(("user_id", "user_type"), [(2.5, None), (None, -1)])
def test_a_row_with_an_invalid_number_grants_no_access(foo_site, foo, user_id, user_type):
    assert foo_site.users.add("tomas").user_id == 2
    row = {"user_id": user_id, "username": "mira", "user_type": user_type}
    foo.answers["login"] = LoginResult.success(row)
    assert attempt(foo_site) == 503


def test_an_owning_method_is_not_shown_the_session_data_of_another_methods_remember_me_token(
    make_site,
):
    owner, other = Directory(), Directory("bar")
    user_id = make_site(method=owner).signed_in().seen()["user"]["user_id"]
    other.answers["login"] = LoginResult.success({"user_id": user_id, "session_data": "bar's"})
    site = make_site(method=[other, owner])
    assert site.who(site.signed_in(remember=True).cookie("remember")) == "mira"
    assert owner.called("validate_session")[-1][0].session_data is None
