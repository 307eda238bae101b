"""Against a Samba domain controller."""

import shutil
from pathlib import Path

import pytest
from ldap3.operation import search

from tests.plugins.ldap.helpers import attempt, check, example, groups, status, user
from tests.support.manual import blocks, configured, replaced
from tests.support.servers.samba import DISABLED, DOMAIN, GROUPS, PEOPLE, SERVICE_PASSWORD, samba  # noqa: F401
from tests.support.site import Browser

LONG_AGO = 131_000_000_000_000_000  # in 2016


@pytest.fixture
def dc(samba):  # noqa: F811
    yield samba
    with samba.admin() as admin:
        for base in (PEOPLE, GROUPS):
            admin.search(base, "(objectClass=*)")
            for dn in sorted({one["dn"] for one in admin.response} - {base}, key=len, reverse=True):
                admin.delete(dn)


@pytest.fixture
def ad_site(make_site, dc):
    return lambda **more: make_site(method="ldap", ldap=dc.settings(**more))


@pytest.fixture
def site(ad_site):
    return ad_site()


def test_three_forms_of_a_name_reach_one_account_past_the_referrals(site, dc):
    dc.add_person("mira", rf"CN=Okafor\, Mira (ext),{PEOPLE}", mail="mira@corp.test")
    with dc.admin() as admin:
        admin.search(DOMAIN, "(sAMAccountName=mira)")
        assert [one["type"] for one in admin.response].count("searchResRef") == 3
    seen = [user(site.signed_in(name)) for name in ("MIRA", "corp\\mira", "mira@corp.test")]
    assert seen == [seen[0]] * 3
    assert (seen[0]["username"], seen[0]["user_email"]) == ("mira", "mira@corp.test")
    assert attempt(site, "other\\mira") == attempt(site, "mira", "a wrong word") == 401


def test_the_display_name_and_attributes_are_copied_without_the_binary_ones(ad_site, dc):
    dc.add_person("mira", displayName="Okafor, Mira", department="Sales")
    seen = user(ad_site(attributes="department objectSid objectGUID").signed_in())
    assert (seen["display_name"], seen["attributes"]) == ("Okafor, Mira", {"department": ["Sales"]})


def test_users_can_sign_in_by_principal_name(ad_site, dc):
    dc.add_person("lena", userPrincipalName="lena.berg@corp.test")
    site = ad_site(uid_attribute="userPrincipalName", domains="")
    assert site.signed_in("Lena.Berg@corp.test").who() == "lena.berg@corp.test"


def test_start_tls_works_and_plain_text_is_explained(ad_site, dc, caplog):
    dc.add_person("tomas")
    assert attempt(ad_site(url=f"ldap://{dc.address}", start_tls=True), "tomas") == 200
    assert attempt(ad_site(url=f"ldap://{dc.address}"), "tomas") == 503
    assert "ldap.start_tls: " in caplog.text


def test_the_account_follows_the_guid_until_the_entry_is_deleted(site, dc, clock):
    dn = dc.add_person("noor")
    browser = site.signed_in("noor")
    dc.change(dn, sAMAccountName="haddad")
    dc.rename(dn, "CN=haddad")
    clock.advance(60)
    assert user(browser)["user_id"] == user(site.signed_in("haddad"))["user_id"]
    dc.delete(f"CN=haddad,{PEOPLE}")
    clock.advance(60)
    assert status(browser) == 401


@pytest.mark.parametrize(
    ("name", "change"),
    [("disabled", {"userAccountControl": DISABLED}), ("expired", {"accountExpires": LONG_AGO})],
)
def test_a_disabled_account_is_signed_out_and_told_only_after_the_right_password(
    site, dc, clock, name, change
):
    dn = dc.add_person(name)
    browser = site.signed_in(name)
    dc.change(dn, **change)
    clock.advance(60)
    assert status(browser) == 401
    assert (attempt(site, name, "a wrong word"), attempt(site, name)) == (401, 403)


def test_a_password_that_must_be_changed_is_explained_and_ends_no_session(site, dc, clock):
    dn = dc.add_person("newcomer")
    browser = site.signed_in("newcomer")
    dc.change(dn, pwdLastSet=0)
    clock.advance(60)
    assert browser.who() == "newcomer"
    assert attempt(site, "newcomer", "a wrong word") == 401
    site.browser().sign_in("newcomer", status=403).mustcontain("Your password has expired")
    refusal = site.browser().sign_in_json("newcomer", status=403).json
    assert refusal["error_msg"] == "PASSWORD_EXPIRED"


def test_a_lock_out_tells_nothing_and_ends_no_session(site, dc, clock):
    dc.add_person("guessed")
    browser = site.signed_in("guessed")
    assert {attempt(site, "guessed", f"guess {number}") for number in range(6)} == {401}
    assert attempt(site, "guessed") == 401
    clock.advance(60)
    assert browser.who() == "guessed"


def test_a_computer_account_cannot_sign_in(site, dc):
    dc.add_person("kiosk$", kind="computer", userAccountControl=0x1000)
    assert attempt(site, "kiosk$") == 403


def test_groups_direct_nested_and_by_the_servers_own_rule(ad_site, dc):
    dn = dc.add_person("kai", rf"CN=Sato\, Kai (ext),{PEOPLE}")
    dc.add_group(f"CN=Everyone here,{GROUPS}", dc.add_group(rf"CN=R\,D,{GROUPS}", dn))
    dc.add_group(f"CN=Stray,{PEOPLE}", dn)
    assert groups(ad_site(), "kai") == ["R,D", "Stray"]
    in_chain = "(member:1.2.840.113556.1.4.1941:={dn})"
    for nesting in (
        {"nested_groups": True},
        {"nested_groups": True, "group_source": "search"},
        {"group_source": "search", "group_filter": in_chain},
    ):
        assert groups(ad_site(group_base_dn=GROUPS, **nesting), "kai") == ["Everyone here", "R,D"]


@pytest.mark.parametrize("source", ["member_of", "search"])
def test_a_group_that_is_made_the_primary_one_still_counts(make_site, dc, source):
    dn = dc.add_person("kai")
    finance = dc.add_group(f"CN=finance,{GROUPS}", dn)
    with dc.admin() as admin:
        admin.search(finance, "(objectClass=*)", attributes=["primaryGroupToken"])
        dc.change(dn, primaryGroupID=admin.response[0]["raw_attributes"]["primaryGroupToken"])
    site = make_site(method="ldap", ldap=dc.settings(group_source=source, group_base_dn=GROUPS))
    assert groups(site, "kai") == ["finance"]


def test_the_referrals_of_every_domain_withhold_no_groups(ad_site, dc, caplog):
    dc.add_group(f"CN=IT,{GROUPS}", dc.add_person("kai"))
    assert groups(ad_site(group_source="search", group_base_dn=DOMAIN), "kai") == ["IT"]
    assert "Not all groups" not in caplog.text


def test_a_global_catalog_without_the_expiry_date_is_reported(ad_site, dc, monkeypatch, caplog):
    dc.add_person("kai")
    catalog, decode = f"{dc.url}:3269", search.raw_attributes_to_dict_fast
    assert attempt(ad_site(url=catalog), "kai") == 200
    # Samba's catalog has every attribute, unlike Microsoft's.
    monkeypatch.setattr(
        search, "raw_attributes_to_dict_fast", lambda sent: {**decode(sent), "accountExpires": []}
    )
    assert attempt(ad_site(url=catalog, ignore_attributes="accountExpires"), "kai") == 200
    assert "hides accountExpires" not in caplog.text
    assert attempt(ad_site(url=catalog), "kai") == 200
    assert "hides accountExpires" in caplog.text


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"id_attribute": "entryUUID"}, "id_attribute"),
        ({"uid_attribute": "uid"}, "uid_attribute"),
        ({"bind_dn": "", "bind_password": ""}, "bind_dn"),
        ({"bind_password": "a wrong word"}, "bind_password"),
        ({"base_dn": "DC=other,DC=test"}, "base_dn"),
    ],
)
def test_check_names_the_setting(dc, tmp_path, mistake, named):
    assert f"staff.{named}: " in check(tmp_path, dc.settings(**mistake))


def test_the_example_signs_users_in(dc, tmp_path):
    dc.add_group(f"CN=Wiki Admins,{GROUPS}", dc.add_group(f"CN=IT,{GROUPS}", dc.add_person("ines")))
    ours = {
        "ldaps://dc1.corp.example.org ldaps://dc2.corp.example.org": dc.url,
        "DC=corp,DC=example,DC=org": DOMAIN,
        "corp.example.org": "corp.test",
    }
    with example("ldap-active-directory.ini", tmp_path, dc, SERVICE_PASSWORD, ours) as browser:
        browser.sign_in("CORP\\ines")
        assert (user(browser)["groups"], user(browser)["is_admin"]) == (["admins"], True)


def test_the_guide_admits_the_members_of_a_nested_group(dc, tmp_path, monkeypatch):
    page, it = "how-to/active-directory.md", dc.add_group(f"CN=IT,{GROUPS}", dc.add_person("ines"))
    dc.add_person("olek")
    for name in ("Wiki Admins", "Wiki Users"):
        dc.add_group(f"CN={name},{GROUPS}", it)
    monkeypatch.chdir(tmp_path)
    Path("ldap-password").write_text(SERVICE_PASSWORD)
    shutil.copy(dc.certificates.authority, "directory-ca.pem")
    ours = {
        "ldap={": "ldap={" + blocks(page, "text")[0],
        "ldaps://dc1.corp.example.org ldaps://dc2.corp.example.org": dc.url,
        "DC=corp,DC=example,DC=org": DOMAIN,
        "corp.example.org": "corp.test",
    }
    with configured(replaced(blocks(page, "python")[0], ours)) as app:
        browser = Browser(app)
        browser.sign_in_json("olek", status=401)
        browser.sign_in("ines@corp.test")
        assert user(browser)["is_admin"]
