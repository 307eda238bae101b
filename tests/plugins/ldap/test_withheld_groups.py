"""Groups that the directory does not show lift no rule of `require_mfa`."""

import pytest
from ldap3.operation import search

from tests.plugins.ldap.helpers import check, status, user
from tests.support.servers.process import LOOPBACK
from tests.support.servers.slapd import GROUPS, MIRA, STAFF, SUFFIX

FINANCE = f"cn=finance,{GROUPS}"
SEARCH = {"group_source": "search", "group_base_dn": GROUPS}
NESTED = {"nested_groups": True}


@pytest.fixture
def strict_site(ldap_site):
    return lambda **more: ldap_site({"features": "totp", "require_mfa": "finance"}, **more)


def password_is_enough(site, username="mira"):
    """Tell whether the password is enough, or the user is sent on to a second factor."""
    return status(site.signed_in(username)) == 200


def hiding(what, access="none"):
    return lambda slapd: slapd.reconfigure(f"access to {what} by * {access}")


def refer(slapd):
    elsewhere = f"ldap://{LOOPBACK}:{slapd.port}/ou=more,{SUFFIX}"
    slapd.add(f"ou=more,{GROUPS}", "referral", "extensibleObject", ref=elsewhere)


WITHHOLDINGS = {
    "memberOf hidden": ({}, hiding("attrs=memberOf"), []),
    "memberOf only searchable": ({}, hiding("attrs=memberOf", "search"), []),
    "a nested group hidden": (NESTED, hiding(f"dn.exact={STAFF}"), ["staff"]),
    "its memberOf hidden": (NESTED, hiding(f"dn.exact={STAFF} attrs=memberOf"), ["staff"]),
    "member hidden": (SEARCH, hiding("attrs=member"), []),
    "the groups hidden": (SEARCH, hiding(f"dn.children={GROUPS}"), []),
    "a referral": (SEARCH, refer, ["staff"]),
}


@pytest.mark.parametrize("how", WITHHOLDINGS)
def test_withheld_groups_call_for_a_second_factor(
    ldap_site, strict_site, slapd, clock, caplog, how
):
    settings, withhold, shown = WITHHOLDINGS[how]
    site = strict_site(**settings)
    browser = site.signed_in()
    assert status(browser) == 200
    withhold(slapd)
    clock.advance(60)
    assert (status(browser), password_is_enough(site)) == (401, False)
    assert f"Not all groups of {MIRA!r} are known" in caplog.text
    assert user(ldap_site(**settings).signed_in())["groups"] == shown


@pytest.mark.parametrize("settings", [{}, SEARCH])
def test_being_in_no_group_is_known(strict_site, slapd, settings):
    slapd.add_person("kai")
    slapd.add_group(FINANCE, MIRA)
    site = strict_site(**settings, **NESTED)
    assert (
        password_is_enough(site, "kai"),
        password_is_enough(site, "noor"),
        password_is_enough(site),
    ) == (True, True, False)


def test_a_group_whose_dn_is_not_escaped_is_unknown(strict_site, monkeypatch, caplog):
    decode = search.raw_attributes_to_dict_fast

    def as_lldap_writes_it(sent):
        found = decode(sent)
        return (
            {**found, "memberOf": [f"cn=R,D,{GROUPS}".encode()]} if "memberOf" in found else found
        )

    monkeypatch.setattr(search, "raw_attributes_to_dict_fast", as_lldap_writes_it)
    assert not password_is_enough(strict_site())
    assert "which is not a DN" in caplog.text


def test_a_directory_without_member_of_is_warned_of(strict_site, slapd, tmp_path):
    assert "Warning" not in check(tmp_path, slapd.settings(), always=True)
    slapd.delete(STAFF)
    assert "shows nobody with memberOf" in check(tmp_path, slapd.settings(), always=True)
    assert check(tmp_path, slapd.settings()) == ""
    slapd.reconfigure(without="memberof")
    slapd.add_group(FINANCE, MIRA)
    assert (
        password_is_enough(strict_site()),
        password_is_enough(strict_site(group_source="none")),
    ) == (False, True)
