"""The display name and the attributes that are copied from an entry."""

import pytest

from authmw import ConfigError
from tests.plugins.ldap.helpers import user
from tests.support.servers.slapd import MIRA


def test_the_display_name_follows_the_entry_and_falls_back_on_cn(site, slapd, clock):
    slapd.change(MIRA, displayName="Mira Hölm", cn=["mira", "Mira Holm"])
    browser = site.signed_in()
    assert (user(browser)["display_name"], user(browser)["attributes"]) == ("Mira Hölm", {})
    slapd.change(MIRA, displayName=[])
    clock.advance(60)
    assert user(browser)["display_name"] == "Mira Holm"


@pytest.mark.parametrize(("chosen", "name"), [("SN", "Tester"), ("title sn", "Tester"), ("", "")])
def test_a_setting_chooses_the_display_name(ldap_site, site, chosen, name):
    assert user(site.signed_in())["display_name"] == "mira"
    assert user(ldap_site(display_name_attribute=chosen).signed_in())["display_name"] == name


def test_each_attribute_is_a_sorted_list_under_the_name_in_the_setting(ldap_site, slapd, clock):
    slapd.change(MIRA, title="Rédactrice", roomNumber=["b", "a"], description="two\nlines")
    browser = ldap_site(attributes="TITLE roomNumber description mobile").signed_in()
    before = {"TITLE": ["Rédactrice"], "roomNumber": ["a", "b"], "description": ["two\nlines"]}
    assert user(browser)["attributes"] == before
    slapd.change(MIRA, title=[], description=[], mobile="123")
    assert user(browser)["attributes"] == before
    clock.advance(60)
    assert user(browser)["attributes"] == {"roomNumber": ["a", "b"], "mobile": ["123"]}


def test_attributes_go_when_the_setting_does(ldap_site):
    assert user(ldap_site(attributes="sn").signed_in())["attributes"] == {"sn": ["Tester"]}
    assert user(ldap_site().signed_in())["attributes"] == {}


def test_binary_values_are_left_out(ldap_site, slapd):
    slapd.change(MIRA, jpegPhoto=b"\xff\xd8\xff\xe0", audio=[b"\x01\x05\0\0", b"text"])
    seen = user(ldap_site(attributes="jpegPhoto audio").signed_in())
    assert seen["attributes"] == {"audio": ["text"]}


@pytest.mark.parametrize("setting", ["attributes", "display_name_attribute"])
def test_passwords_and_keys_are_refused_at_start_up(make_site, setting):
    def start(names):
        own = {"url": "ldaps://ldap.example.test", "base_dn": "dc=test", setting: names}
        make_site(method="ldap", ldap=own)

    start("pwdLastSet passwordExpirationTime badPwdCount sshPublicKey")
    secrets = """
        userPassword UNICODEPWD sambaNTPassword ntPwdHistory ms-Mcs-AdmPwd supplementalCredentials
        krbPrincipalKey ipaNTHash ipatokenOTPkey oathSecret userPKCS12
    """
    for name in secrets.split():
        with pytest.raises(ConfigError, match=f"ldap.{setting}: .*{name} holds passwords or keys"):
            start(f"cn {name}")
    for name in ("*", "+", "2.5.4.35", "userPassword;binary"):
        with pytest.raises(ConfigError, match=f"ldap.{setting}: .*the name of one attribute"):
            start(name)
