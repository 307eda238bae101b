"""Groups in every shape, and groups that are unknown."""

import json

import pytest

from tests.plugins.oidc.helpers import BASE_URL, begin, sign_in, warnings_in
from tests.support.actions import bearer, operators_token
from tests.support.fakes import sql
from tests.support.oidc.fake_provider import ABSENT

OVERAGE = {
    "_claim_names": {"groups": "src1"},
    "_claim_sources": {"src1": {"endpoint": "https://graph.test/users/1/getMemberObjects"}},
}
BOTH = ["a", "b"]


@pytest.fixture
def mfa_site(make_site, provider):
    def make(**more):
        common = {"features": "totp tokens", "require_mfa": "finance", "base_url": BASE_URL}
        return make_site(common, method="oidc db", oidc=provider.settings(**more))

    return make


def must_enrol(site, provider):
    browser = site.browser()
    answer = browser.get(provider.approve(begin(browser)), status=303)
    assert ("/auth/mfa" in answer.location) == (browser.who() is None)
    return browser.who() is None


def groups_of(site):
    return list(site.users.find("mira").groups)


def refuse_userinfo(provider, status=401):
    provider.answers["/userinfo"] = lambda handler: handler.reply(status, b"")


def test_shapes_of_the_groups_claim(mfa_site, provider):
    site = mfa_site()
    for sent, groups in [
        ("night shift", ["night shift"]),
        ("CN=a,OU=b", ["CN=a,OU=b"]),
        ("[EU] sales [old]", ["[EU] sales [old]"]),
        (7, ["7"]),
        (["a", 7, None, ["b"], "[c]"], ["7", "[c]", "a", "b"]),
        ({"a": {"1": "org.test"}, "b": {}}, BOTH),
        ([{"a": {"1": "org.test"}}, {"b": {"1": "org.test"}}], BOTH),
        ({"name": {"1": "org.test"}}, ["name"]),
        ({"a": True, "b": 1, "c": False, "d": None, "e": 0}, BOTH),
        ([{"id": 1, "name": "a"}, {"value": "2", "display": "b"}], BOTH),
        ({"id": 1, "name": "a"}, ["a"]),
        ('["a", "b"]', BOTH),
        ("[admins]", ["[admins]"]),
        *((empty, []) for empty in ([], {}, "", "[]", None, ABSENT)),
    ]:
        provider.userinfo = {"groups": sent}
        assert (must_enrol(site, provider), groups_of(site)) == (False, groups), sent


def test_cognitos_list_in_a_text(oidc_site, provider):
    provider.claims = {"cognito:username": "mira", "groups": "[a, night+shift%2C+late]"}
    sign_in(site := oidc_site(), provider)
    assert groups_of(site) == ["a", "night shift, late"]


@pytest.mark.parametrize(
    ("claim", "sent"),
    [
        ("realm_access.roles", {"realm_access": {"roles": BOTH}}),
        ("https://example.org/roles", {"https://example.org/roles": BOTH}),
        ("https://example.org/app.roles", {"https://example.org/app": {"roles": BOTH}}),
        ("access.wiki.test.roles", {"access": {"wiki": {}, "wiki.test": {"roles": BOTH}}}),
        ("access.wiki.test.roles", {"access": {"wiki.test": {}, "wiki": {"test.roles": BOTH}}}),
        ("teams.slug", {"teams": [{"slug": "a", "name": "A"}, {"slug": "b", "name": "B"}]}),
        ("orgs.roles", {"orgs": [{"roles": ["a"]}, {}, {"roles": ["b"]}]}),
        ("custom:app.roles", {"custom:app": '{"roles": ["a", "b"]}'}),
    ],
)
def test_names_of_the_groups_claim(oidc_site, provider, claim, sent):
    provider.claims = {"realm_access": {"other": []}}  # it must not hide userinfo's
    provider.userinfo = sent
    sign_in(site := oidc_site(groups_claim=claim), provider)
    assert groups_of(site) == BOTH


@pytest.mark.parametrize(
    ("separator", "sent"), [("comma", "a, b,"), ("semicolon", ["a;b"]), ("space", "a  b")]
)
def test_joined_groups(oidc_site, provider, caplog, separator, sent):
    provider.claims = {"groups": sent}
    sign_in(site := oidc_site(groups_separator=separator), provider)
    assert (groups_of(site), warnings_in(caplog)) == (BOTH, [])


def test_withheld_or_unreadable_groups_grant_nothing_and_lift_no_rule(mfa_site, provider, caplog):
    site = mfa_site()
    withheld = [
        OVERAGE,
        {**OVERAGE, "groups": ["staff"]},
        {**OVERAGE, "_claim_names": ABSENT, "groups": "src1"},
        {"_claim_names": '{"groups": "src1"}'},
        {"hasgroups": True},
        {"hasgroups": "true"},
        {"groups:src1": {}},
    ]
    unreadable = [True, 1.5, {"roles": ["staff"]}, ["staff", {"gid": "x"}], '["staff", "fin']
    unreadable += [{"admins": {"roles": []}}, {"admins": {"member": False}}]
    for claims, logged in [
        *((one, "only the groups that are assigned to this application") for one in withheld),
        *(({"groups": one}, "cannot be read as a list of names") for one in unreadable),
    ]:
        provider.claims = {"groups": ["staff"]}
        assert (must_enrol(site, provider), groups_of(site)) == (False, ["staff"])
        provider.claims = claims
        caplog.clear()
        assert (must_enrol(site, provider), groups_of(site)) == (True, []), claims
        [warning] = warnings_in(caplog)
        assert "the groups are unknown" in warning
        assert "oidc.groups_claim" in warning
        assert logged in warning


@pytest.mark.parametrize(
    ("claim", "claims", "userinfo", "groups"),
    [
        ("groups", OVERAGE, {"groups": ["a"]}, ["a"]),
        ("groups", OVERAGE, {"groups": []}, None),
        ("groups", {}, OVERAGE, None),
        ("groups", {"_claim_names": {"address": "src1"}, "_claim_sources": {"src1": {}}}, {}, []),
        ("roles", {**OVERAGE, "roles": ["a"]}, {}, ["a"]),
        ("roles", OVERAGE, {}, None),
        ("access.roles", {"_claim_names": {"access": "src1"}}, {}, None),
        ("access.roles", {"access": "a"}, {}, None),
        ("teams.slug", {"teams": [{"name": "a"}]}, {}, None),
        ("", {**OVERAGE, "groups": ["a"], "": ["b"]}, {}, []),
    ],
)
def test_only_the_configured_claim_counts(mfa_site, provider, claim, claims, userinfo, groups):
    provider.claims, provider.userinfo = claims, userinfo
    site = mfa_site(groups_claim=claim)
    assert (must_enrol(site, provider), groups_of(site)) == (groups is None, groups or [])


def test_a_missing_claim_is_unknown_if_its_scope_was_not_granted(mfa_site, provider, caplog):
    site = mfa_site(scopes="profile email groups")
    provider.tokens = {"scope": "openid groups"}
    assert not must_enrol(site, provider)
    provider.tokens = {"scope": "openid profile email"}
    assert must_enrol(site, provider)
    assert "the scope 'groups' was not granted" in caplog.text
    provider.tokens = {}
    assert must_enrol(site, provider)
    assert "did not say whether it granted the scope 'groups'" in caplog.text


def test_a_missing_claim_can_be_taken_as_unknown(mfa_site, provider, caplog):
    site = mfa_site(require_groups_claim=True)
    assert must_enrol(site, provider)
    assert "oidc.require_groups_claim is set" in caplog.text
    provider.claims = {"groups": []}
    assert not must_enrol(site, provider)


def test_a_firewalls_403_at_userinfo_is_an_outage_and_names_no_account(site, provider):
    refuse_userinfo(provider, 403)
    sign_in(site, provider, 503)
    assert site.users.find("mira") is None


def test_groups_may_have_been_in_a_userinfo_that_was_refused(mfa_site, provider):
    refuse_userinfo(provider)
    assert must_enrol(mfa_site(), provider)
    assert not must_enrol(mfa_site(userinfo=False), provider)
    provider.claims = {"groups": ["staff"]}
    assert not must_enrol(mfa_site(), provider)


def test_unknown_groups_grant_no_access_and_sign_nobody_out(oidc_site, provider, caplog):
    site = oidc_site(allowed_groups="staff", allowed_domains="example.org")
    provider.claims = {"groups": ["staff"]}
    earlier = sign_in(site, provider)
    provider.claims = OVERAGE
    sign_in(site, provider, 403)
    assert "oidc.allowed_groups denies users with unknown groups" in caplog.text
    assert earlier.who() == "mira"
    provider.claims = {**OVERAGE, "email": "mira@other.test"}
    sign_in(site, provider, 403)
    assert earlier.who() is None


def test_an_unknown_email_address_grants_no_access_and_signs_nobody_out(oidc_site, site, provider):
    provider.claims = {"email": ABSENT, "email_verified": ABSENT}
    provider.userinfo = {"email": "mira@example.org", "email_verified": True}
    earlier = sign_in(strict := oidc_site(allowed_domains="example.org"), provider)
    refuse_userinfo(provider)
    sign_in(strict, provider, 403)
    sign_in(site, provider)
    assert earlier.seen()["user"]["user_email"] == "mira@example.org"


def test_open_sessions_and_tokens_meet_the_rules_once_groups_are_unknown(
    oidc_site, mfa_site, provider
):
    site = mfa_site()
    provider.claims = {"groups": ["staff"]}
    earlier, token = sign_in(site, provider), operators_token(site)
    site.browser().get("/wiki/auth/me", headers=bearer(token), status=200)
    provider.claims = OVERAGE
    cookie = sign_in(lax := oidc_site(), provider).cookie()
    assert (lax.who(cookie), earlier.who()) == ("mira", None)
    site.browser().get("/wiki/auth/me", headers=bearer(token), status=401)
    assert oidc_site(allowed_groups="staff").who(cookie) is None


@pytest.mark.parametrize(
    ("claims", "settings", "who"),
    [
        ({}, {}, "mira"),
        (OVERAGE, {}, None),
        ({"groups": {"finance": {}}}, {}, None),
        ({}, {"sign_out_at_provider": False}, "mira"),
        ({}, {"require_groups_claim": True}, "mira"),
    ],
)
def test_a_session_of_the_first_release_ends_if_its_groups_were_misread(
    oidc_site, provider, database_url, claims, settings, who
):
    provider.claims = claims
    browser = sign_in(oidc_site(**settings), provider)
    kept = json.loads(sql(database_url, "SELECT data FROM authmw_sessions")[0][0])
    old = {**{key: kept[key] for key in ("email", "sid", "id_token")}, "groups": []}
    sql(database_url, "UPDATE authmw_sessions SET data = :data", data=json.dumps(old))
    assert browser.who() == who
