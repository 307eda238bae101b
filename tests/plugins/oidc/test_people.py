import re
import shlex

import pytest
from click.testing import CliRunner

from authmw.cli import main
from tests.plugins.oidc.helpers import BASE_URL, begin, sign_in, warnings_in
from tests.support.oidc.fake_provider import ABSENT, fake_provider
from tests.support.site import PASSWORD

MANY_GROUPS = [f"department-{number:04}" for number in range(1500)]


def user_of(browser):
    return browser.seen()["user"]


def test_the_account_follows_the_subject_and_keeps_its_name(site, provider):
    provider.claims = {"groups": ["staff", "old"]}
    before = user_of(sign_in(site, provider))
    assert (before["user_email"], before["groups"]) == ("mira@example.org", ["old", "staff"])
    provider.claims = {"preferred_username": "okafor", "email": "okafor@example.org"}
    after = user_of(sign_in(site, provider))
    assert after == {**before, "user_email": "okafor@example.org", "groups": []}


@pytest.mark.parametrize(
    ("settings", "claims", "username"),
    [
        ({}, {"preferred_username": "zoë"}, "zoë"),
        ({}, {"preferred_username": ABSENT}, "mira@example.org"),
        ({}, {"preferred_username": "ANONYMOUS"}, "mira@example.org"),
        ({}, {"preferred_username": "a\x00b"}, "mira@example.org"),
        ({}, {"preferred_username": 7, "email_verified": False}, "id-1"),
        ({"username_claim": "email"}, {}, "mira@example.org"),
        ({"username_claim": "email"}, {"email_verified": False}, "id-1"),
        ({"username_claim": "nickname"}, {"nickname": "mo"}, "mo"),
        ({"username_claim": "employee"}, {"employee": 4711}, "4711"),
        ({"username_claim": "ldap.uid"}, {"ldap": {"uid": ["mo"]}}, "mo"),
        ({"username_claim": "uid"}, {"uid": ["mo", "mira"]}, "mira@example.org"),
    ],
)
def test_a_new_accounts_name(oidc_site, provider, settings, claims, username):
    provider.claims = claims
    assert sign_in(oidc_site(**settings), provider).who() == username


def test_only_a_verified_email_is_stored(site, provider):
    for flag in (False, "false", 1, None, ABSENT):
        provider.claims = {"email_verified": "true"}
        assert user_of(sign_in(site, provider))["user_email"] == "mira@example.org"
        provider.claims = {"email_verified": flag}
        assert user_of(sign_in(site, provider))["user_email"] == ""


@pytest.mark.parametrize("flag", [True, "true", "True", "1"])
def test_an_email_address_and_its_verified_flag_in_other_shapes(oidc_site, provider, flag):
    site = oidc_site(email_claim="emails", email_verified_claim="https://id.test/claims.ok")
    provider.claims = {"emails": ["mo@example.org"], "https://id.test/claims": {"ok": flag}}
    assert user_of(sign_in(site, provider))["user_email"] == "mo@example.org"


@pytest.mark.parametrize(
    ("settings", "claims", "logged"),
    [
        ({}, {"email_verified": False}, "the provider sent an unverified e-mail address"),
        ({}, {"email_verified": ABSENT}, "'email_verified' (oidc.email_verified_claim)"),
        ({}, {"email": "mira"}, "'email' (oidc.email_claim) is malformed"),
        ({}, {"email": {"work": "a@b.test"}}, "'email' (oidc.email_claim) cannot be read"),
        ({"email_claim": "mail"}, {}, "the provider sent no claim 'mail' (oidc.email_claim)"),
        ({"username_claim": "upn"}, {}, "the provider sent no claim 'upn' (oidc.username_claim)"),
        ({"username_claim": "a.b"}, {"a": 7}, "'a.b' (oidc.username_claim) cannot be read"),
        ({"groups_claim": "role"}, {"roles": ["a"], "x\ny": 1}, "'roles', 'sid', 'sub', 'x\\ny']"),
        ({"scopes": "groups"}, {}, "the provider sent no claim 'groups' (oidc.groups_claim)"),
        ({}, {"groups": "a,b"}, "set oidc.groups_separator"),
    ],
)
def test_a_claim_that_cannot_be_used_is_logged(
    oidc_site, provider, caplog, settings, claims, logged
):
    provider.claims = claims
    sign_in(oidc_site(**settings), provider)
    [warning] = warnings_in(caplog)
    assert logged in warning
    assert f"--external-id '{provider.url}#id-1'" in warning


def test_a_usual_claim_may_be_missing_without_a_warning(site, provider, caplog):
    provider.claims = dict.fromkeys(["preferred_username", "email", "email_verified"], ABSENT)
    sign_in(site, provider)
    assert warnings_in(caplog) == []


def test_the_verified_flag_applies_only_to_its_own_email_address(oidc_site, provider):
    provider.claims = {"email_verified": ABSENT, "mail": "boss@example.org"}
    provider.userinfo = {"email": "mira@other.test", "email_verified": True}
    assert user_of(sign_in(oidc_site(), provider))["user_email"] == "mira@other.test"
    provider.claims["email_verified"] = True
    assert user_of(sign_in(oidc_site(email_claim="mail"), provider))["user_email"] == ""
    told = oidc_site(email_claim="mail", email_verified_claim="email_verified")
    assert user_of(sign_in(told, provider))["user_email"] == "boss@example.org"


def test_userinfo_can_be_left_alone(oidc_site, provider):
    sign_in(oidc_site(userinfo=False), provider)
    provider.metadata["userinfo_endpoint"] = ABSENT
    sign_in(oidc_site(), provider)
    assert "/userinfo" not in provider.asked


def test_allowed_domains(oidc_site, provider):
    site = oidc_site(allowed_domains="Example.org kite.test")
    for claims in [
        {"email_verified": False},
        {"email": ABSENT},
        {"email": ["mira@example.org"]},
        {"email": "example.org"},
        {"email": "mira@sub.example.org"},
        {"email": "mira@notexample.org"},
        {"email": "mira@example.org.other.test"},
        {"email": "mira@other.test@example.org"},
        {"email": "mira@\N{KELVIN SIGN}ite.test"},
    ]:
        provider.claims = claims
        sign_in(site, provider, 403).page.mustcontain("does not have access to this site")
    assert site.users.find("mira") is None
    provider.claims = {"email": "Mira@EXAMPLE.ORG"}
    sign_in(site, provider)


@pytest.mark.parametrize("listed", ["Straße.test", "xn--strae-oqa.test"])
def test_an_allowed_domain_has_two_spellings(oidc_site, provider, listed):
    site = oidc_site(allowed_domains=listed)
    for domain in ("straße.test", "XN--strae-oqa.test"):
        provider.claims = {"email": f"mira@{domain}"}
        assert sign_in(site, provider).who() == "mira"
    provider.claims = {"email": "mira@strasse.test"}
    sign_in(site, provider, 403)


def test_both_rules_must_hold(oidc_site, provider, caplog):
    site = oidc_site(allowed_domains="example.org", allowed_groups="night shift\nstaff")
    for claims in [{}, {"groups": ["Staff", "night"]}, {"groups": "staff", "email": "a@b.test"}]:
        provider.claims = claims
        sign_in(site, provider, 403)
    assert f"--external-id '{provider.url}#id-1': oidc.allowed_groups has none" in caplog.text
    provider.claims = {"groups": ["night shift"]}
    sign_in(site, provider)


def test_a_refusal_ends_the_users_other_sessions(oidc_site, provider):
    site = oidc_site(allowed_groups="staff")
    provider.claims = {"groups": ["staff"]}
    earlier = sign_in(site, provider)
    provider.claims = {}
    sign_in(site, provider, 403)
    assert earlier.who() is None


@pytest.mark.parametrize(
    ("changed", "who"),
    [
        ({"allowed_domains": "example.org"}, "mira"),
        ({"allowed_groups": "staff"}, "mira"),
        ({"allowed_domains": "other.test"}, None),
        ({"allowed_groups": "by hand"}, None),
    ],
)
def test_changed_settings_apply_to_open_sessions(oidc_site, site, provider, changed, who):
    provider.claims = {"groups": ["staff"]}
    cookie = sign_in(site, provider).cookie()
    site.users.add_to_group("mira", "by hand")
    provider.asked.clear()
    assert oidc_site(**changed).who(cookie) == who
    assert provider.asked == []


def test_a_changed_issuer_ends_sessions_and_inherits_no_account(oidc_site, provider):
    old = {"issuer": f"{provider.url}/"}  # which starts with the new one
    provider.metadata = provider.claims = {**old, "iss": old["issuer"]}
    cookie = sign_in(oidc_site(**old), provider).cookie()
    provider.metadata = provider.claims = {}
    site = oidc_site()
    assert site.who(cookie) is None
    sign_in(site, provider, 403)


def test_very_many_groups_fit_a_session(oidc_site, provider):
    provider.claims = {"groups": MANY_GROUPS}
    browser = sign_in(oidc_site(allowed_groups=MANY_GROUPS[-1]), provider)
    assert user_of(browser)["groups"] == MANY_GROUPS


def test_a_namesake_is_refused_until_given_an_account_of_their_own(site, provider):
    first = user_of(sign_in(site, provider))
    provider.claims = {"sub": "ID-1"}
    sign_in(site, provider, 403).page.mustcontain("belongs to another account")
    site.users.add("mira2")
    site.users.link("mira2", "oidc", f"{provider.url}#ID-1")
    assert sign_in(site, provider).who() == "mira2"
    provider.claims = {}
    assert user_of(sign_in(site, provider)) == first


def test_a_local_account_is_reached_only_by_the_logged_command(
    make_site, site, provider, caplog, database_url
):
    local = site.users.add("mira", PASSWORD, "mira@example.org")
    provider.claims = {"sub": "auth0|it's $(1)"}
    sign_in(site, provider, 403)
    make_site().users.link("mira", "oidc")  # with no id, where the method is not configured
    sign_in(site, provider, 403)
    command = shlex.split(re.search(r"run: authmw (user link .*)", caplog.text)[1])
    done = CliRunner().invoke(main, ["--database-url", database_url, *command])
    assert done.exit_code == 0, done.output
    assert user_of(sign_in(site, provider))["user_id"] == local.user_id


def test_a_remembered_device_of_an_owned_account_is_checked_against_the_rules(make_site, provider):
    def site_with(domain):
        oidc = provider.settings(allowed_domains=domain)
        return make_site(method="oidc db", base_url=BASE_URL, oidc=oidc)

    local = make_site()
    local.users.add("mira", PASSWORD, "mira@example.org")
    local.users.link("mira", "oidc", f"{provider.url}#id-1")
    for domain, who in [("example.org", "mira"), ("other.test", None)]:
        assert site_with(domain).who(local.signed_in(remember=True).cookie("remember")) == who


def test_two_providers_keep_their_people_and_codes_apart(make_site, provider, clock):
    with fake_provider(clock) as other:
        site = make_site(
            method="oidc partner",
            base_url=BASE_URL,
            oidc=provider.settings(),
            partner=other.settings(plugin="oidc", label="Partner"),
        )
        page = site.browser().get("/wiki/auth/login")
        page.mustcontain("Sign in with 127.0.0.1", "Sign in with Partner", no='name="password"')
        sign_in(site, provider)
        sign_in(site, other, 403, "partner")
        other.claims = {"preferred_username": "noor"}
        assert sign_in(site, other, method="partner").who() == "noor"
        browser = site.browser()
        browser.get(other.approve(begin(browser), iss=other.url), status=401)
        assert len(provider.token_requests) == 1
