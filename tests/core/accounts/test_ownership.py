"""Which method owns an account, on a site with several sign-in methods."""

from functools import partial

import pytest

from authmw import LOGIN_ERROR_ATTEMPTS, AccountError, ConfigError, LoginResult, Profile
from tests.support.fakes import Directory, answer, attempt, sql, together
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

LOCAL_PASSWORD = "walnut ferry quiet lantern"


@pytest.fixture
def both(make_site, foo):
    """Both foo and the local table have a mira, with different passwords."""
    site = make_site(method=[foo, "db"])
    site.users.add("mira", LOCAL_PASSWORD, groups=["editors"])
    return site


def test_a_profile_with_a_taken_name_is_refused_and_the_log_names_both_remedies(both, foo, log):
    foo.people["mira"] = Profile("MIRA", "other@example.test", ["staff"])
    before = both.users.all()
    assert attempt(both, "mira", PASSWORD) == 403
    assert "authmw user link mira foo" in log.text
    assert "foo.link_existing = true" in log.text
    assert both.users.all() == before
    assert attempt(both, "mira", LOCAL_PASSWORD) == 200


def test_an_autologin_with_a_taken_name_leaves_a_guest(both, foo):
    foo.answers["autologin"] = Profile("mira")
    assert both.browser().who() is None


def test_a_linked_account_is_adopted_with_its_id_and_the_groups_given_by_hand(both):
    before, local = both.users.find("mira"), both.signed_in(password=LOCAL_PASSWORD, remember=True)
    both.users.link("mira", "foo")
    assert local.who() is None
    assert both.signed_in().seen()["user"] == before.as_dict()


def test_removal_from_the_directory_does_not_fall_through_to_a_local_password(both, foo):
    both.users.link("mira", "foo")
    foo.people.clear()
    assert attempt(both, "mira", LOCAL_PASSWORD) == 401
    foo.answers["login"] = OSError("down")
    assert attempt(both, "mira", LOCAL_PASSWORD) == 503
    with pytest.raises(AccountError, match="signs in through foo"):
        both.users.set_password("mira", PASSWORD)


def test_a_link_by_external_id_holds_whatever_the_name(both, foo):
    both.users.link("mira", "foo", "17")
    foo.people = {"mira": Profile("mira", external_id="18"), "mi": Profile("mi", external_id="17")}
    assert attempt(both, "mira", PASSWORD) == 403
    assert both.signed_in("mi").who() == "mira"


def test_linking_elsewhere_drops_the_former_owner_s_groups(foo_site, foo):
    foo.people["mira"] = Profile("mira", groups=["staff"])
    foo_site.signed_in()
    foo_site.users.link("mira", "db")
    assert foo_site.users.find("mira").groups == ()
    assert attempt(foo_site, "mira", PASSWORD) == 403


def test_an_answer_that_was_under_way_during_a_link_grants_nothing(foo_site, foo):
    def overtaken(row):
        foo_site.users.link("mira", "db")
        return Profile("mira", groups=["staff"])

    browser = foo_site.signed_in()
    foo.answers["validate_session"] = overtaken
    assert browser.who() is None
    assert foo_site.users.find("mira").groups == ()


def test_link_existing_adopts_an_ordinary_account_also_under_a_race(make_site, foo):
    site = make_site(method=foo, foo={"link_existing": "true"})
    mira = site.users.add("mira")
    browsers = together([partial(site.signed_in)] * 4)
    assert [browser.seen()["user"] for browser in browsers] == [mira.as_dict()] * 4


@pytest.mark.parametrize("kind", ["founder", "inactive founder", "in group", "self-registered"])
def test_link_existing_never_adopts_an_administrator_or_a_self_registered_account(
    make_site, foo, database_url, kind
):
    site = make_site(method=foo, foo={"link_existing": True}, admin_group="wheel")
    site.users.add("mira", admin="founder" in kind, groups=["wheel"] if kind == "in group" else [])
    if kind == "inactive founder":
        site.users.deactivate("mira")
    if kind == "self-registered":
        sql(database_url, "UPDATE authmw_users SET self_registered = :yes", yes=True)
    assert site.browser().sign_in_json(status=403).json["error_msg"] == "NAME_TAKEN"


def test_whoever_is_given_a_former_user_s_name_does_not_get_their_account(make_site, foo):
    site = make_site(method=foo, foo={"link_existing": True})
    for external_id, status in (("17", 200), ("18", 403)):
        foo.people["mira"] = Profile("mira", external_id=external_id)
        assert attempt(site, "mira", PASSWORD) == status


def test_one_external_id_at_two_methods_is_two_people(make_site, foo):
    bar = Directory("bar", people=())
    foo.people["mira"] = Profile("mira", external_id="1")
    bar.people["tomas"] = Profile("tomas", external_id="1")
    site = make_site(method=[foo, bar])
    assert [site.signed_in(name).who() for name in ("mira", "tomas")] == ["mira", "tomas"]


ANSWERS = {
    "yes": LoginResult.success(Profile("mira")),
    "unknown": LoginResult.unknown_user(),
    "wrong": LoginResult.wrong_password(),
    "out": LoginResult.unavailable(),
    "raises": OSError("down"),
    "malformed": None,
    "inactive": LoginResult.inactive(),
    "locked": answer(LOGIN_ERROR_ATTEMPTS),
}


@pytest.mark.parametrize(
    ("first", "second", "status", "second_is_asked"),
    [
        ("yes", "yes", 200, False),
        ("inactive", "yes", 403, False),
        ("locked", "yes", 429, False),
        *((one, "yes", 200, True) for one in ("unknown", "wrong", "out", "raises", "malformed")),
        ("unknown", "wrong", 401, True),
        ("out", "unknown", 503, True),
        ("raises", "wrong", 503, True),
        ("wrong", "out", 503, True),
    ],
)
def test_methods_are_tried_in_order(make_site, first, second, status, second_is_asked):
    methods = [Directory("a", login=ANSWERS[first]), Directory("b", login=ANSWERS[second])]
    assert attempt(make_site(method=methods)) == status
    assert bool(methods[1].called("login")) == second_is_asked


def test_a_local_administrator_signs_in_while_the_directory_is_down(both, foo):
    foo.answers["login"] = OSError("down")
    assert both.signed_in(password=LOCAL_PASSWORD).seen()["method"] == "db"


def test_a_method_whose_users_choose_their_names_links_by_external_id_alone(make_site, foo, log):
    foo.links_by_name, foo.people["mira"] = False, Profile("mira", external_id="id 7")
    with pytest.raises(ConfigError, match=r"foo\.link_existing"):
        make_site(method=foo, foo={"link_existing": True})
    site = make_site(method=foo)
    account = site.users.add("mira")
    with pytest.raises(AccountError, match="external id"):
        site.users.link("mira", "foo")
    make_site().users.link("mira", "foo")  # as a command that does not know the site's methods
    site.browser().sign_in(status=403)
    assert log.text.count("run: authmw user link mira foo --external-id='id 7'\n") == 1
    site.users.link("mira", "foo", "id 7")
    assert site.signed_in().seen()["user"]["user_id"] == account.user_id
