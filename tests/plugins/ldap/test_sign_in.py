"""Search, then bind, against OpenLDAP."""

import socket

import pytest

from tests.plugins.ldap.helpers import attempt, groups, status, user
from tests.support.servers.process import LOOPBACK
from tests.support.servers.slapd import GROUPS, MIRA, PEOPLE, SUFFIX
from tests.support.site import PASSWORD

RETCODE = ("overlay retcode", f"retcode-parent ou=unused,{SUFFIX}", "retcode-indir on")


def add_odd_person(slapd, code, **more):
    """Add kai, whose every bind the server answers with a given result code."""
    slapd.reconfigure(*RETCODE, f"access to dn.exact=uid=kai,{PEOPLE} by * read")
    attributes = {"cn": "kai", "sn": "Tester", "errCode": code, "errOp": "bind", **more}
    slapd.add(f"uid=kai,{PEOPLE}", "inetOrgPerson", "errAuxObject", **attributes)


def test_the_entry_becomes_the_account(site):
    seen = user(site.signed_in("  MIRA "))
    assert (seen["username"], seen["user_email"]) == ("mira", "mira@example.test")
    assert (seen["groups"], seen["is_admin"]) == (["staff"], False)
    assert user(site.signed_in("mira")) == seen


def test_the_email_address_is_the_first_whole_one_in_any_order(site, slapd):
    whole = ["ines@example.test", "okafor@example.test"]
    others = ["ines", "a b@example.test", "SMTP:a@example.test", "a@b@c.test", "a@", "a@localhost"]
    for values in (others + whole, (others + whole)[::-1]):
        slapd.change(MIRA, mail=values)
        assert user(site.signed_in())["user_email"] == "ines@example.test"
    slapd.change(MIRA, mail=others)
    assert user(site.signed_in())["user_email"] == "a@localhost"
    slapd.change(MIRA, mail="ines")
    assert user(site.signed_in())["user_email"] == ""


def test_of_several_names_the_account_gets_the_one_in_the_dn(site, slapd):
    slapd.change(MIRA, uid=["a.okafor", "Mira", "okafor"])
    seen = [user(site.signed_in(name)) for name in ("okafor", "mira", "a.okafor")]
    assert (seen[0]["username"], seen) == ("Mira", [seen[0]] * 3)


def test_an_id_must_be_one_value_of_one_entry(ldap_site, slapd, clock, caplog):
    slapd.change(MIRA, carLicense="7")
    site = ldap_site(id_attribute="carLicense")
    browser = site.signed_in()
    slapd.change(f"uid=noor,{PEOPLE}", carLicense="7")
    assert (attempt(site, "noor", "a wrong word"), attempt(site, "noor")) == (401, 503)
    assert "has the same carLicense" in caplog.text
    slapd.change(f"uid=noor,{PEOPLE}", carLicense=["8", "9"])
    assert attempt(site, "noor") == 503
    clock.advance(60)
    assert status(browser) == 200


@pytest.mark.parametrize(
    "password",
    ["", " ", "\t \n", "\0", "\0x", f"{PASSWORD}\0x", "\xad", "\u200b\ufeff", "\u3000\ufe0f\ufffc"],
    ids=ascii,
)
def test_what_may_pass_for_no_password_is_refused_before_any_bind(site, slapd, password):
    assert attempt(site, "mira", password) == 401
    assert slapd.binds(MIRA) == 0
    assert (attempt(site), slapd.binds(MIRA)) == (200, 1)


def test_a_bind_that_succeeds_anonymously_is_refused(site, slapd, monkeypatch):
    def lose_on_the_way(password):
        return password.replace(b"a wrong word", b"")

    monkeypatch.setattr("ldap3.operation.bind.validate_simple_password", lose_on_the_way)
    assert attempt(site, "mira", "a wrong word") == 401
    assert (slapd.binds(MIRA), slapd.log.count("tag=97 err=0 ")) == (1, 2)


@pytest.mark.parametrize("code", [19, 48, 53])
def test_other_result_codes_for_a_rejected_bind_count_as_failed_attempts(site, slapd, code):
    add_odd_person(slapd, code)
    assert [attempt(site, "kai") for _ in range(11)] == [401] * 10 + [429]
    assert slapd.log.count(f"tag=97 err={code} ") == 10


@pytest.mark.parametrize("trouble", [{"code": 51}, {"code": 49, "errSleepTime": 2}])
def test_trouble_with_one_users_bind_is_an_outage_for_them_alone(ldap_site, slapd, trouble):
    add_odd_person(slapd, **trouble)
    site = ldap_site(timeout="1s")
    assert (attempt(site, "kai"), attempt(site)) == (503, 200)


def test_a_password_is_sent_as_typed(site, slapd):
    password = " pässwörd\xad ﬁ א1 "  # SASLprep would change or reject it
    slapd.change(MIRA, userPassword=password.encode())
    assert attempt(site, "mira", password) == 200
    assert attempt(site, "mira", password.strip()) == 401


@pytest.mark.parametrize("name", ["mi*", "a(b)c", "back\\2aslash", "zoë", "{dn}", "x=y, z"])
def test_a_name_is_only_text(site, slapd, name):
    assert attempt(site, name) == 401
    slapd.add_person(name, f"sn=Tester,{PEOPLE}")
    assert site.signed_in(name).who() == name


def test_a_dn_from_the_directory_is_only_text(ldap_site, slapd):
    dn = slapd.add_person("okafor", rf"cn=Okafor\, Mira (ext)*,{PEOPLE}", cn="Okafor, Mira (ext)*")
    slapd.add_group(f"cn=guests,{GROUPS}", dn)
    assert groups(ldap_site(), "okafor") == ["guests"]
    assert groups(ldap_site(group_source="search", group_base_dn=GROUPS), "okafor") == ["guests"]


def test_a_spelling_that_only_the_directory_takes_for_the_name_gets_no_bind(ldap_site, slapd):
    slapd.change(MIRA, telephoneNumber="555 0100")  # matched without its spaces and hyphens
    site = ldap_site(uid_attribute="telephoneNumber")
    with slapd.admin() as admin:
        assert admin.search(PEOPLE, "(telephoneNumber=5-55-0100)")
    assert (attempt(site, "5-55-0100"), slapd.binds(MIRA)) == (401, 0)
    assert attempt(site, "555 0100") == 200


def test_two_entries_of_one_name_are_both_refused(site, slapd, caplog):
    other = slapd.add_person("Mira", f"sn=Tester,{PEOPLE}")
    assert attempt(site) == 401
    assert slapd.binds(MIRA) == slapd.binds(other) == 0
    assert MIRA in caplog.text


def test_referrals_are_ignored_and_never_followed(ldap_site, slapd):
    with socket.create_server((LOOPBACK, 0)) as elsewhere:
        ref = f"ldap://{LOOPBACK}:{elsewhere.getsockname()[1]}/{SUFFIX}"
        for name in "abc":
            slapd.add(f"ou={name},{PEOPLE}", "referral", "extensibleObject", ref=ref)
        assert (attempt(ldap_site()), attempt(ldap_site(), "nobody")) == (200, 401)
        assert attempt(ldap_site(base_dn=f"ou=a,{PEOPLE}")) == 503
        elsewhere.setblocking(False)
        with pytest.raises(BlockingIOError):
            elsewhere.accept()


def test_an_alias_brings_in_nobody_from_outside_the_base(site, slapd):
    outsider = slapd.add_person("kai", f"uid=kai,{SUFFIX}")
    slapd.add(f"uid=kai,{PEOPLE}", "alias", "extensibleObject", aliasedObjectName=outsider)
    assert attempt(site, "kai") == 401


def test_a_renamed_entry_keeps_its_account_and_a_successor_does_not_get_it(site, slapd, clock):
    browser = site.signed_in()
    before = user(browser)["user_id"]
    slapd.rename(MIRA, "uid=okafor")
    clock.advance(60)
    assert user(browser)["user_id"] == user(site.signed_in("okafor"))["user_id"] == before
    slapd.add_person("mira")
    assert attempt(site) == 403


def test_a_disabled_account_is_told_so_only_after_the_right_password(site, slapd):
    slapd.change(MIRA, nsAccountLock="TRUE")
    assert (attempt(site, "mira", "a wrong word"), attempt(site)) == (401, 403)


def test_an_active_directory_entry_with_hidden_flags_is_not_taken_for_enabled(site, slapd, caplog):
    slapd.change(MIRA, sAMAccountName="mira")
    assert (attempt(site, "mira", "a wrong word"), attempt(site)) == (401, 503)
    assert "hides userAccountControl" in caplog.text


def test_only_configured_domains_are_accepted(ldap_site, site):
    with_domains = ldap_site(domains="CORP corp.test")
    for name in ("corp\\mira", "Mira@Corp.Test", "mira @ corp"):
        assert with_domains.signed_in(name).who() == "mira"
    for name in (
        "other\\mira",
        "mira@other.test",
        "corp\\mira@corp.test",
        "corp\\",
        "@corp",
        "\\mira",
    ):
        assert attempt(with_domains, name) == 401
    assert attempt(site, "mira@corp.test") == 401


def test_all_forms_of_a_name_share_one_throttle(ldap_site):
    site = ldap_site(domains="CORP corp.test")
    forms = ["mira", "CORP\\mira", "mira@corp.test", "corp.test\\MIRA", "mira@corp"]
    assert [attempt(site, name, "a wrong word") for name in forms * 2] == [401] * 10
    assert {attempt(site, name) for name in forms} == {429}


def test_users_can_sign_in_by_e_mail_address(ldap_site):
    site = ldap_site(uid_attribute="mail", email_attribute="")
    seen = user(site.signed_in("Mira@example.test"))
    assert (seen["username"], seen["user_email"]) == ("mira@example.test", "")
    assert attempt(site, "mïra@example.test") == 401


def test_the_search_can_be_anonymous(ldap_site, slapd):
    slapd.reconfigure("access to attrs=userPassword by * auth", "access to * by * read")
    site = ldap_site(bind_dn="", bind_password="", group_source="search", group_base_dn=GROUPS)
    assert groups(site) == ["staff"]
    assert attempt(site, "mira", "a wrong word") == 401


def test_two_directories_keep_their_own_users(make_site, make_slapd, slapd, clock):
    with make_slapd() as second:
        second.add_person("kai")
        second.change(MIRA, userPassword="another person's word")
        site = make_site(
            method="ldap partners", ldap=slapd.settings(), partners=second.settings(plugin="ldap")
        )
        mira, kai = site.signed_in(), site.signed_in("kai")
        assert (mira.seen()["method"], kai.seen()["method"]) == ("ldap", "partners")
        assert attempt(site, "mira", "another person's word") == 403
    clock.advance(minutes=15)
    assert mira.who() == "mira"
    kai.get("/wiki/about", status=503)
