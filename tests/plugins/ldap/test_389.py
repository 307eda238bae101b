"""Against 389 Directory Server, alone and with FreeIPA's tree, attributes and access rules."""

import pytest

from tests.plugins.ldap.helpers import (
    DISABLED,
    EXPIRED,
    WRONG,
    attempt,
    check,
    example,
    groups,
    refusal,
    status,
    user,
)
from tests.support.servers.dirsrv import readable
from tests.support.servers.slapd import SERVICE, SERVICE_PASSWORD, STAFF, SUFFIX
from tests.support.site import PASSWORD

PAST = "20200101000000Z"
ACCOUNTS, COMPAT = f"cn=accounts,{SUFFIX}", f"cn=compat,{SUFFIX}"
INES = f"uid=ines,cn=users,{ACCOUNTS}"


@pytest.fixture
def site(make_site, dirsrv):
    return make_site(method="ldap", ldap=dirsrv.settings())


@pytest.fixture
def ipa_site(make_site, dirsrv):
    for branch in (ACCOUNTS, COMPAT, *(f"cn=users,{one}" for one in (ACCOUNTS, COMPAT))):
        dirsrv.add(branch, "nsContainer")
    dirsrv.add_person("ines", INES, ["ipaObject"], ipaUniqueID="1e5", employeeNumber="7")
    copy = f"uid=ines,cn=users,{COMPAT}"
    dirsrv.add_person("ines", copy, ["ipaOverrideTarget"], employeeNumber="7")
    for branch in ("groups", "roles"):
        dirsrv.add(f"cn={branch},{ACCOUNTS}", "nsContainer")
    dirsrv.add_group(f"cn=wiki-admins,cn=groups,{ACCOUNTS}", INES)
    dirsrv.add_group(f"cn=helpdesk,cn=roles,{ACCOUNTS}", INES)
    private = "ipaUniqueID mail memberOf nsAccountLock krbPrincipalExpiration krbPasswordExpiration"
    public = "objectClass uid cn employeeNumber"
    dirsrv.change(SUFFIX, aci=[readable(public, by="anyone"), readable(private)])
    own = {"base_dn": f"cn=users,{ACCOUNTS}", "id_attribute": "ipaUniqueID"}
    return lambda **more: make_site(method="ldap", ldap=dirsrv.settings(**own | more))


def test_an_inactivated_account_is_signed_out_and_a_locked_out_one_is_not(
    site, dirsrv, clock, tmp_path
):
    dirsrv.change("cn=config", passwordLockout="on", passwordMaxFailure="2")
    dn = dirsrv.add_person("mira")
    dirsrv.add_group(STAFF, dn)
    browser = site.signed_in()
    assert (user(browser)["groups"], check(tmp_path, dirsrv.settings())) == (["staff"], "")
    assert [refusal(site, "mira", word) for word in ("one", "two", PASSWORD)] == [WRONG] * 3
    clock.advance(60)
    assert status(browser) == 200
    dirsrv.change(dn, nsAccountLock="true")
    clock.advance(60)
    assert (status(browser), refusal(site)) == (401, WRONG)


def test_a_password_that_must_be_changed_is_explained_and_ends_no_session(make_site, dirsrv, clock):
    site = make_site(method="ldap", ldap=dirsrv.settings(ignore_attributes="pwdReset"))
    mira, noor = dirsrv.add_person("mira"), dirsrv.add_person("noor")
    browsers = [site.signed_in(name) for name in ("mira", "noor")]
    dirsrv.change("cn=config", passwordMustChange="on", passwordExp="on", passwordGraceLimit="1")
    dirsrv.change(mira, userPassword=PASSWORD)
    dirsrv.change(noor, passwordExpirationTime=PAST)
    for name in ("mira", "noor", "noor"):  # with a grace login left, and then with none
        assert (refusal(site, name, "a wrong word"), refusal(site, name)) == (WRONG, EXPIRED)
    clock.advance(60)
    assert list(map(status, browsers)) == [200, 200]


def test_a_hidden_lock_is_reported_and_still_refuses_the_password(site, dirsrv, tmp_path, caplog):
    dn = dirsrv.add_person("mira")
    dirsrv.change(SUFFIX, aci=readable("objectClass uid nsUniqueId memberOf"))
    assert "hides nsAccountLock, so" in check(tmp_path, dirsrv.settings(), always=True)
    assert attempt(site) == 200
    assert "hides nsAccountLock, so" in caplog.text
    dirsrv.change(dn, nsAccountLock="true")
    assert attempt(site) == 401


def test_freeipa_passwords_and_principals_expire(ipa_site, dirsrv, clock):
    site = ipa_site()
    browser = site.signed_in("ines")
    dirsrv.change(INES, krbPasswordExpiration=PAST)  # as after an administrator has set it
    clock.advance(60)
    assert (refusal(site, "ines", "a wrong word"), refusal(site, "ines")) == (WRONG, EXPIRED)
    assert status(browser) == 200
    dirsrv.change(INES, krbPrincipalExpiration=PAST)
    clock.advance(60)
    assert (status(browser), refusal(site, "ines")) == (401, DISABLED)


def test_freeipa_shows_no_state_to_an_anonymous_search(ipa_site, caplog):
    site = ipa_site(bind_dn="", bind_password="", id_attribute="employeeNumber")
    assert attempt(site, "ines") == 200
    assert "hides nsAccountLock and krbPrincipalExpiration and krbPasswordExpiration" in caplog.text


def test_freeipas_compat_tree_is_passed_over_or_reported(ipa_site, clock, caplog):
    whole = {"base_dn": SUFFIX, "id_attribute": "employeeNumber"}
    assert groups(ipa_site(**whole), "ines") == ["helpdesk", "wiki-admins"]
    browser = ipa_site(**whole).signed_in("ines")
    clock.advance(60)
    assert status(browser) == 200
    not_admins = f"(!(memberOf=cn=wiki-admins,cn=groups,{ACCOUNTS}))"
    assert attempt(ipa_site(**whole, user_filter=not_admins), "ines") == 401
    copies = {**whole, "base_dn": f"cn=users,{COMPAT}"}
    assert attempt(ipa_site(**copies, ignore_attributes="nsAccountLock"), "ines") == 200
    assert "cn=compat who is disabled" not in caplog.text
    assert attempt(ipa_site(**copies), "ines") == 200
    assert "does not show in cn=compat who is disabled" in caplog.text


def test_the_freeipa_example_signs_users_in(ipa_site, dirsrv, tmp_path):
    ours = {
        "ldaps://ipa1.example.org ldaps://ipa2.example.org": dirsrv.url,
        "ldap.ca_file = %(here)s/directory-ca.pem": "",
        f"uid=authmw,cn=sysaccounts,cn=etc,{SUFFIX}": SERVICE,
    }
    with example("ldap-freeipa.ini", tmp_path, None, SERVICE_PASSWORD, ours) as browser:
        browser.sign_in("ines")
        assert (user(browser)["groups"], user(browser)["is_admin"]) == (["wiki-admins"], True)
