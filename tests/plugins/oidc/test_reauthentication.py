"""Reauthentication: a signed-in browser must give the provider its credentials again."""

import pytest

from tests.plugins.oidc.helpers import begin, sign_in
from tests.support.oidc.fake_provider import query_of


def is_renewed(browser, provider, status):
    former = browser.cookie()
    browser.get(provider.approve(begin(browser)), status=status)
    assert browser.who() == "mira"
    return browser.cookie() != former


@pytest.mark.parametrize("prompt", ["", "none", "select_account"])
def test_only_a_signed_in_browser_is_sent_to_reauthenticate(oidc_site, provider, prompt):
    site = oidc_site(prompt=prompt)
    as_guest = query_of(begin(site.browser()))
    assert (as_guest.get("prompt", ""), as_guest.get("max_age")) == (prompt, None)
    again = query_of(begin(sign_in(site, provider)))
    assert (again["prompt"], again["max_age"]) == ("login", "0")


@pytest.mark.parametrize("required", [True, False])
@pytest.mark.parametrize(
    ("offset", "status"), [(-61, 401), (-60, 303), (0.5, 303), (60, 303), (61, 401)]
)
def test_auth_time_must_fall_within_the_sign_in(
    oidc_site, provider, clock, required, offset, status
):
    browser = sign_in(oidc_site(require_auth_time=required), provider)
    provider.claims["auth_time"] = clock.time() + offset
    assert is_renewed(browser, provider, status) == (status == 303)


def test_auth_time_counts_from_when_the_browser_was_sent_off(site, provider, clock):
    browser = sign_in(site, provider)
    url, provider.claims["auth_time"] = begin(browser), clock.time()
    clock.advance(minutes=9)
    browser.get(provider.approve(url), status=303)


@pytest.mark.parametrize("odd", [None, True, "1800000000", [], float("nan"), 10**30])
def test_an_auth_time_that_is_no_time_is_refused(site, provider, odd):
    browser = sign_in(site, provider)
    provider.claims["auth_time"] = odd
    assert not is_renewed(browser, provider, 401)


def test_a_missing_auth_time_is_refused_unless_the_setting_excuses_it(oidc_site, provider, caplog):
    assert not is_renewed(sign_in(oidc_site(), provider), provider, 401)
    assert "oidc.require_auth_time = false" in caplog.text
    assert is_renewed(sign_in(oidc_site(require_auth_time=False), provider), provider, 303)


def test_a_guests_old_auth_time_counts_unless_prompt_has_login(oidc_site, provider, clock):
    provider.claims["auth_time"] = clock.time() - 3600
    sign_in(oidc_site(), provider)
    strict = oidc_site(prompt="login consent")
    asked = query_of(begin(strict.browser()))
    assert (asked["prompt"], asked["max_age"]) == ("login consent", "0")
    sign_in(strict, provider, status=401)
    provider.claims["auth_time"] = clock.time()
    sign_in(strict, provider)
