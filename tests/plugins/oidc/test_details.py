"""The display name and the attributes that are copied from the claims."""

import pytest

from tests.plugins.oidc.helpers import sign_in, warnings_in
from tests.plugins.oidc.test_groups import refuse_userinfo

PARTS = {"given_name": "Mira", "family_name": "Holm"}


def details(site, provider):
    user = sign_in(site, provider).seen()["user"]
    return user["display_name"], user["attributes"]


@pytest.mark.parametrize(
    ("settings", "claims", "userinfo", "name"),
    [
        ({}, {"name": "Dr Holm", **PARTS}, {"name": "Other"}, "Dr Holm"),
        ({}, PARTS, {"name": "Dr Holm"}, "Dr Holm"),
        ({}, {}, PARTS, "Mira Holm"),
        ({}, {"name": {"first": "Mira"}, "given_name": [1, 2], "family_name": "Holm"}, {}, "Holm"),
        ({}, {}, {}, ""),
        ({"display_name_claim": "ldap.cn"}, {"name": "Other", "ldap": {"cn": ["Mo"]}}, {}, "Mo"),
        ({"display_name_claim": "nickname"}, PARTS, {}, ""),
        ({"display_name_claim": ""}, {"name": "Dr Holm", **PARTS}, {}, ""),
    ],
)
def test_the_display_name(oidc_site, provider, settings, claims, userinfo, name):
    provider.claims, provider.userinfo = claims, userinfo
    assert details(oidc_site(**settings), provider) == (name, {})


def test_only_a_chosen_claim_is_missed_with_a_warning(oidc_site, provider, caplog):
    details(oidc_site(), provider)
    assert warnings_in(caplog) == []
    details(oidc_site(display_name_claim="nickname"), provider)
    assert "no claim 'nickname' (oidc.display_name_claim)" in warnings_in(caplog)[0]


def test_the_named_claims_are_copied_as_they_were_sent(oidc_site, provider):
    site = oidc_site(attributes="level remote address.country https://id.test/teams gone level.x")
    provider.claims = {"level": 0, "address": {"country": "SE", "locality": "Umeå"}, "other": 1}
    provider.userinfo = {"level": 9, "remote": False, "https://id.test/teams": [{"id": 7}]}
    assert details(site, provider)[1] == {
        "level": 0,
        "remote": False,
        "address.country": "SE",
        "https://id.test/teams": [{"id": 7}],
    }


def test_what_the_provider_stops_sending_leaves_the_row(oidc_site, provider):
    site = oidc_site(attributes="level team")
    provider.claims = {"name": "Mira Holm", "level": 3, "team": "a"}
    assert details(site, provider) == ("Mira Holm", {"level": 3, "team": "a"})
    provider.claims = {"level": None, "team": "a"}
    assert details(site, provider) == ("", {"team": "a"})
    assert details(oidc_site(), provider) == ("", {})


def test_without_userinfo_the_name_stays_but_no_attribute_outlives_its_claim(oidc_site, provider):
    site = oidc_site(attributes="level team")
    provider.claims, provider.userinfo = {"level": 3}, {"name": "Mira Holm", "team": "a"}
    details(site, provider)
    refuse_userinfo(provider)
    provider.claims = {"level": 1}
    assert details(site, provider) == ("Mira Holm", {"level": 1})
    provider.claims = {"name": "Mira Ito", "level": 4, "team": "b"}
    assert details(site, provider) == ("Mira Ito", {"level": 4, "team": "b"})
