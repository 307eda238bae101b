"""The `.users` interface, and when two names are the same."""

from contextlib import suppress
from functools import partial

import bcrypt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from authmw import USER_FOUNDER, USER_INACTIVE, AccountError, Profile, Unavailable
from authmw.base.names import canonical
from tests.support.fakes import attempt, outage, sql, together
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database(mysql=True)

NEW_PASSWORD = "walnut ferry quiet lantern"


@pytest.fixture
def users(make_site):
    return make_site().users


def test_add_returns_the_row_that_find_and_the_application_see(site):
    added = site.users.add("Tomas", PASSWORD, "t@example.test", ["staff", "ops"], admin=True)
    assert (added.groups, added.user_type, added.is_admin) == (("ops", "staff"), USER_FOUNDER, True)
    assert site.users.find("tomas") == added
    assert site.signed_in("tomas").seen()["user"] == added.as_dict()
    assert [user.username for user in site.users.all()] == ["mira", "Tomas"]


def test_one_group_may_be_given_as_text(users):
    assert users.add("mira", groups="staff").groups == ("staff",)


@pytest.mark.parametrize(
    ("written", "typed"),
    [
        ("Mira", "mIRA"),
        ("Zoë", "ZOE\u0308"),
        ("Straße", "STRASSE"),
        ("Mira Ito", "  mira \u00a0 ito "),
        ("mira", "ｍｉｒａ"),
        ("mira", "mi\u200dra\ufe0f"),
        ("Οδός", "ΟΔΌΣ"),
    ],
)
def test_case_form_and_spacing_do_not_tell_names_apart(make_site, written, typed):
    site = make_site()
    site.users.add(written, PASSWORD)
    assert site.browser().sign_in_json(typed).json["user"]["username"] == written
    with pytest.raises(AccountError, match="is taken"):
        site.users.add(typed)


def test_accents_and_other_letters_tell_names_apart(users):
    names = ["alice", "ALÍCE", "al ice", "al_ce", "al%", "🦊", "🐺"]
    for name in names:
        users.add(name)
    assert [users.find(name).username for name in names] == names


def test_an_unusable_name_is_refused_and_finds_nobody(users):
    controls = ["mi\nra", "mira\t", "mi\0ra", "\x1b[0m", "\u202emira", "mi\u200bra", "\ud800"]
    for name in [
        *controls,
        "",
        "  ",
        "\u3164",
        "x" * 256,
        "anonymous",
        "Ａnonymous",
        None,
        b"mira",
    ]:
        with pytest.raises(AccountError):
            users.add(name)
        assert users.find(name) is None
    assert users.all() == []


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text(max_size=8))
def test_a_canonical_name_is_its_own_canonical_form(name):
    key = None
    with suppress(AccountError):
        key = canonical(name)
    assert key is None or canonical(key) == key


def test_ascii_is_normalised_alike_with_and_without_other_characters_beside_it():
    name = "".join(map(chr, range(0x20, 0x7F)))
    assert canonical(f"{name}É") == f"{canonical(name)}é"


def test_of_parallel_adds_of_one_name_one_succeeds(users):
    def add(name):
        with suppress(AccountError):
            return users.add(name)

    added = together([partial(add, name) for name in ("mira", "MIRA", "Mira", "mirA")])
    assert [user for user in added if user] == users.all()
    assert len(users.all()) == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"password": ""}, "too short"),
        ({"password": "password123"}, "easy to guess"),
        ({"password": b"plum ledger orbit"}, "must be text"),
        ({"email": "nobody"}, "not an e-mail address"),
        ({"groups": ["staff", "a\nb"]}, "control characters"),
    ],
)
def test_a_refused_add_leaves_nothing_behind(users, fields, message):
    with pytest.raises(AccountError, match=message):
        users.add("mira", **fields)
    assert users.all() == []


def test_changing_a_user_who_does_not_exist_is_an_error(users):
    for change in (
        *(users.activate, users.deactivate, users.delete, users.end_sessions),
        partial(users.set_password, password=PASSWORD),
        partial(users.link, method="foo"),
        partial(users.add_to_group, group="staff"),
        partial(users.remove_from_group, group="staff"),
    ):
        with pytest.raises(AccountError, match="no user named 'nobody'"):
            change("nobody")


def test_an_account_without_a_password_never_passes_db(make_site):
    site = make_site()
    site.users.add("mira")
    assert attempt(site, "mira", "None") == 401


def test_set_password_replaces_the_old_one_unless_it_is_refused(site):
    browser = site.signed_in()
    with pytest.raises(AccountError):
        site.users.set_password("mira", "mira@example.test")
    assert browser.who() == "mira"
    site.users.set_password("mira", NEW_PASSWORD)
    assert [attempt(site, "mira", one) for one in (PASSWORD, NEW_PASSWORD)] == [401, 200]


def test_deactivation_is_told_only_after_the_right_password(site):
    site.users.deactivate("mira")
    assert site.users.find("mira").user_type == USER_INACTIVE
    assert (attempt(site), attempt(site, "mira", PASSWORD)) == (401, 403)


def test_a_deactivated_founder_comes_back_as_one(users):
    founder = users.add("root", admin=True)
    users.deactivate("root")
    users.activate("root")
    assert users.find("root") == founder


def test_a_change_of_groups_holds_on_the_next_request(site, make_site):
    browser, users = site.signed_in(), make_site().users
    users.add_to_group("mira", "staff")
    browser.get("/wiki/staff", status=200)
    users.remove_from_group("mira", "staff")
    browser.get("/wiki/staff", status=403)
    with pytest.raises(AccountError, match="not in the group"):
        users.remove_from_group("mira", "staff")


def test_a_group_that_a_method_grants_must_be_left_there(foo_site, foo):
    foo.people["mira"] = Profile("mira", groups=["staff"])
    foo_site.signed_in()
    with pytest.raises(AccountError, match="through foo"):
        foo_site.users.remove_from_group("mira", "staff")


@pytest.mark.parametrize(
    "target", [("a b",), ("foo", ""), ("foo", b"1"), ("foo", "x" * 1025), ("foo", "17")]
)
def test_a_refused_link_ends_no_session(site, target):
    site.users.add("tomas")
    site.users.link("tomas", "foo", "17")
    browser = site.signed_in()
    with pytest.raises(AccountError):
        site.users.link("mira", *target)
    assert browser.who() == "mira"


def test_a_database_error_is_unavailable_and_not_a_missing_user(users, database_url):
    with outage(database_url), pytest.raises(Unavailable):
        users.find("mira")


def test_an_old_bcrypt_hash_is_checked_on_72_bytes_and_then_rehashed_whole(site, database_url):
    old = bcrypt.hashpw(("ж" * 36).encode(), bcrypt.gensalt(4)).decode()
    sql(database_url, "UPDATE authmw_users SET password_hash = :old", old=old)
    assert attempt(site, "mira", "ж" * 40) == 200
    assert sql(database_url, "SELECT password_hash FROM authmw_users")[0][0].startswith("$argon2id")
    assert [attempt(site, "mira", "ж" * length) for length in (36, 40)] == [401, 200]
