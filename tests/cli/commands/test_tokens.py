import re

import pytest

from tests.support.actions import bearer, set_up_app
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def site(make_site):
    site = make_site(features="tokens totp", require_mfa="staff")
    site.users.add("mira", PASSWORD)
    return site


def who(site, token):
    return (
        site.browser().get("/wiki/auth/me", headers=bearer(token), status="*").json.get("username")
    )


def test_add_prints_only_a_token_that_works_until_it_is_revoked(site, cli, listed):
    result = cli("token", "add", "mira", "--name", "nightly backup")
    assert re.fullmatch(r"authmw_[\w-]{43}\n", result.output)
    assert who(site, token := result.stdout.strip()) == "mira"
    [record] = listed("token", "list", "mira")
    assert (record["name"], record["address"]) == ("nightly backup", "192.0.2.1")
    assert token not in cli("token", "list").output
    cli("token", "revoke", record["token_id"])
    assert who(site, token) is None
    assert "no token" in cli("token", "revoke", record["token_id"], status=1).stderr
    kinds = [(one["kind"], one["actor"][:12]) for one in listed("audit", "list", "--user", "mira")]
    assert {("token_added", "command line"), ("token_revoked", "command line")} <= {*kinds}


@pytest.mark.parametrize(("option", "hours"), [([], 90 * 24), (["--expires", "12h"], 12)])
def test_an_api_token_expires(site, cli, clock, option, hours):
    token = cli("token", "add", "mira", *option).stdout.strip()
    clock.advance(hours=hours, minutes=-5)
    assert who(site, token) == "mira"
    clock.advance(minutes=10)
    assert who(site, token) is None


@pytest.mark.parametrize(
    ("lines", "arguments", "status", "reason"),
    [
        (["features = tokens"], ["noor"], 1, "no user named"),
        (["features = tokens"], ["mira", "--expires", "soon"], 2, "expected a duration"),
        (["features = tokens"], ["mira", "--expires", "0"], 1, "must expire"),
        (
            ["features = tokens", "tokens.max_lifetime = 7d"],
            ["mira", "--expires", "8d"],
            1,
            "7 days",
        ),
        (["features = tokens totp", "require_mfa = everyone"], ["mira"], 1, "second factor first"),
        ([], ["mira"], 1, "lacks tokens"),
    ],
)
def test_a_refusal_prints_no_token(site, authmw, ini, listed, lines, arguments, status, reason):
    result = authmw(*ini(*lines), "token", "add", *arguments, status=status)
    assert (result.stdout, listed("token", "list")) == ("", [])
    assert reason in result.stderr


def test_a_token_meets_require_mfa_only_if_its_user_has_a_factor(site, cli, clock):
    site.users.add_to_group("mira", "staff")
    assert who(site, cli("token", "add", "mira").stdout.strip()) is None
    set_up_app(site.signed_in(), clock, "/mfa/totp/new")
    assert who(site, cli("token", "add", "mira").stdout.strip()) == "mira"


def test_a_mailer_that_prints_does_not_corrupt_the_token(site, authmw, ini):
    site.users.add("noor", email="noor@example.test")
    lines = ["features = tokens", "mailer = builtins:print", "mail_from = wiki@example.test"]
    result = authmw(*ini(*lines), "token", "add", "noor")
    assert who(site, result.stdout.removesuffix("\n")) == "noor"
    assert "new API token" in result.stderr


def test_clear_factors_and_the_exports_warning(site, cli, clock, listed):
    set_up_app(site.signed_in(), clock)
    assert "second factors are not exported" in cli("export").stderr
    cli("user", "clear-factors", "mira")
    assert site.signed_in().who() == "mira"
    assert len(listed("audit", "list", "--kind", "factors_cleared")) == 1
    assert "no second factor" in cli("user", "clear-factors", "mira", status=1).stderr
    assert cli("export").stderr == ""
