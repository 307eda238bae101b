"""The main providers, as the fake provider imitates them."""

from types import SimpleNamespace

import pytest

from authmw.plugins.oidc import OidcPlugin
from tests.plugins.oidc.helpers import BASE_URL, CALLBACK_URL, init_result, sign_in, warnings_in
from tests.support.oidc.fake_provider import ABSENT, SECRET, query_of
from tests.support.oidc.quirks import QUIRKS


@pytest.mark.parametrize("name", QUIRKS)
def test_the_manuals_settings_work(oidc_site, provider, caplog, name):
    quirks, provider.redirect_uri = QUIRKS[name], CALLBACK_URL
    quirks.give_to(provider)
    site = oidc_site(allowed_domains="example.org", **quirks.settings)
    assert init_result(site) == ("", "")
    user = sign_in(site, provider).seen()["user"]
    assert (user["username"], tuple(user["groups"])) == (quirks.username, quirks.groups)
    assert warnings_in(caplog) == []
    assert init_result(oidc_site(client_secret="wrong")).problem.startswith("oidc.client_secret")


@pytest.mark.parametrize(("name", "flag"), [("Entra ID", ABSENT), ("authentik", False)])
def test_an_unverified_email_address_is_refused_and_explained(
    oidc_site, provider, caplog, name, flag
):
    QUIRKS[name].give_to(provider)
    provider.claims["email_verified"] = flag
    sign_in(oidc_site(allowed_domains="example.org"), provider, 403)
    why, refusal = warnings_in(caplog)
    assert all(part in why for part in ("unverified", "oidc.email_verified_claim", "xms_edov"))
    assert "oidc.allowed_domains" in refusal


def test_ad_fs_signs_in_without_its_userinfo(site, provider, caplog):
    QUIRKS["AD FS"].give_to(provider)
    assert sign_in(site, provider).seen()["user"]["groups"] == ["staff"]
    [warning] = warnings_in(caplog)
    assert "set oidc.userinfo = false" in warning


def test_cognito_gets_its_own_sign_out_parameters(site, provider):
    QUIRKS["Cognito"].give_to(provider)
    away = sign_in(site, provider).sign_out().location
    assert query_of(away) == {"client_id": "wiki", "logout_uri": f"{BASE_URL}/auth/logout"}


def test_cognito_is_known_by_its_issuer_for_a_session_of_the_first_release(make_site, provider):
    issuer, plugin = "https://cognito-idp.test/pool", OidcPlugin()
    make_site(method=plugin, base_url=BASE_URL, oidc=provider.settings(issuer=issuer))
    metadata = SimpleNamespace(end_session_endpoint="https://id.test/logout")
    plugin._provider = SimpleNamespace(metadata=lambda: metadata)
    row = SimpleNamespace(external_id=f"{issuer}#1", session_data={"id_token": "a.b.c"})
    away = plugin.logout_redirect(row, BASE_URL, None)
    assert query_of(away) == {"client_id": "wiki", "logout_uri": BASE_URL}


def test_authentik_does_not_know_the_redirect_uri_yet(site, provider):
    QUIRKS["authentik"].give_to(provider)
    provider.redirect_uri = "https://other.test/callback"
    problem, warning = init_result(site)
    assert problem == ""
    assert f"does not seem to know the redirect URI {CALLBACK_URL}." in warning


def test_authentik_has_no_signing_key_yet(site, provider):
    provider.answers["/keys"] = lambda handler: handler.reply(200, {})
    assert "has no signing key" in init_result(site).problem


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (400, {"error": "unauthorized_client"}),
        (400, {"error": "invalid_request", "error_description": f"{SECRET} is fine"}),
        (403, b"<h1>Blocked</h1>"),
        (500, {"error": "server_error"}),
    ],
)
def test_an_answer_that_says_nothing_of_the_client_is_a_warning(site, provider, status, body):
    provider.answers["/token"] = lambda handler: handler.reply(status, body)
    problem, warning = init_result(site)
    assert problem == ""
    assert "could not be confirmed" in warning
    assert f"(status {status})" in warning
    assert "is fine" not in warning


def test_a_clock_that_was_ten_hours_fast_leaves_nothing_in_the_caches(site, provider, clock):
    clock.advance(hours=10)
    sign_in(site, provider)
    clock.advance(minutes=10)
    provider.answers["/keys"] = lambda handler: handler.reply(500, b"")
    sign_in(site, provider, 503)
    from_the_future = provider.logout_token()
    clock.advance(hours=-10)
    provider.answers.clear()
    provider.asked.clear()
    browser = sign_in(site, provider)
    assert {"/.well-known/openid-configuration", "/keys"} <= set(provider.asked)
    site.browser().post(
        "/wiki/auth/backchannel/oidc", {"logout_token": from_the_future}, status=400
    )
    assert browser.who() == "mira"


@pytest.mark.parametrize("status", [404, 502])
def test_a_token_endpoint_that_is_not_there_is_a_problem(site, provider, status):
    provider.answers["/token"] = lambda handler: handler.reply(status, b"<h1>No</h1>")
    problem, _ = site.auth._services.chain.methods["oidc"].check()
    assert f"answered with status {status} and no JSON object" in problem
