"""Groups that a method could not read grant nothing, and lift no rule."""

import pytest

from authmw import Profile
from tests.support.actions import bearer, operators_token, set_up_app
from tests.support.fakes import Directory, attempt
from tests.support.site import PASSWORD

UNKNOWN = Profile("mira", groups_unknown=True)


@pytest.fixture
def make_site(make_site, foo):
    return lambda **more: make_site({"method": [foo], "require_mfa": "finance", **more})


def needs_a_factor(site):
    answer = site.browser().sign_in_json(status="*").json
    assert answer["status"] in ("LOGIN_CONTINUE", "LOGIN_SUCCESS"), answer
    return answer["status"] == "LOGIN_CONTINUE"


@pytest.mark.parametrize(
    ("settings", "is_needed"),
    [
        ({"require_mfa": "finance"}, True),
        ({"require_mfa": "role:admin", "admin_group": "admins"}, True),
        ({"require_mfa": "role:admin"}, False),
        ({"require_mfa": None, "admin_group": "admins"}, False),
    ],
)
def test_every_rule_that_depends_on_groups_applies(make_site, foo, settings, is_needed):
    foo.people["mira"] = UNKNOWN
    assert needs_a_factor(make_site(**settings)) == is_needed


@pytest.mark.every_database
def test_groups_stay_unknown_until_the_method_gives_them(make_site, foo):
    site, needed = make_site(), []
    for profile in [Profile("mira"), UNKNOWN, Profile("mira"), Profile("mira", groups=[])]:
        foo.people["mira"] = profile
        needed.append(needs_a_factor(site))
    assert needed == [False, True, True, False]


def test_earlier_groups_are_not_kept_and_the_known_part_is_granted(make_site, foo, clock):
    site = make_site(admin_group="admins")
    foo.people["mira"] = Profile("mira", groups=["admins"])
    assert site.signed_in().seen()["user"]["is_admin"]
    site.users.add_to_group("mira", "by hand")
    foo.people["mira"] = UNKNOWN
    set_up_app(browser := site.signed_in(), clock, "/mfa/totp/new")
    assert browser.seen()["user"]["groups"] == ["by hand"]
    foo.answers["validate_session"] = Profile("mira", groups=["staff"], groups_unknown=True)
    assert browser.seen()["user"]["groups"] == ["by hand", "staff"]


def test_sessions_remember_me_tokens_and_api_tokens_without_a_factor_end(make_site, foo):
    site = make_site()
    browser, token = site.signed_in(remember=True), operators_token(site)
    assert site.browser().who(headers=bearer(token)) == "mira"
    foo.people["mira"] = UNKNOWN
    assert needs_a_factor(site)
    assert make_site().who(f"{browser.cookie()}; {browser.cookie('remember')}") is None
    site.browser().get("/wiki/about", headers=bearer(token), status=401)


@pytest.mark.parametrize(
    ("groups", "is_needed"),
    [(["staff", 1234], True), (["finance\u200b"], True), (["staff", "", " ", None], False)],
)
def test_a_group_that_cannot_be_read_is_unknown(make_site, foo, groups, is_needed):
    foo.people["mira"] = Profile("mira", groups=groups)
    assert needs_a_factor(make_site()) == is_needed


def test_another_methods_groups_do_not_make_the_owners_known(make_site, foo):
    foo.people["mira"] = UNKNOWN
    site = make_site(method=[foo, bar := Directory("bar", people=())])
    assert needs_a_factor(site)
    bar.answers["autologin"] = {"user_id": site.users.find("mira").user_id}
    for profile in [UNKNOWN, Profile("mira", groups=["staff"])]:
        bar.answers["validate_session"] = profile
        assert make_site(method=[foo, bar], require_mfa=None).browser().who() == "mira"
    foo.people["mira"] = Profile("mira")
    assert needs_a_factor(make_site())


@pytest.mark.parametrize(("admin_group", "status"), [("admins", 403), (None, 200)])
def test_someone_who_may_be_an_administrator_is_not_adopted(make_site, foo, admin_group, status):
    foo.people["mira"] = UNKNOWN
    assert needs_a_factor(make_site())
    site = make_site(
        method=[Directory("bar")], bar={"link_existing": True}, admin_group=admin_group
    )
    assert attempt(site, "mira", PASSWORD) == status


@pytest.mark.parametrize(("header", "who"), [("staff", "mira"), ("", "mira"), ("caf\xe9", None)])
def test_a_proxys_groups_that_are_not_utf_8(make_site, header, who):
    headers = {"header": "X-User", "groups_header": "X-Groups"}
    site = make_site(method="remote_user", remote_user=headers, trusted_proxies="192.0.2.1")
    assert site.browser(HTTP_X_USER="mira", HTTP_X_GROUPS=header).who() == who
