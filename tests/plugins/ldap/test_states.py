"""Disabled accounts and expired passwords. slapd also stands in for other directories here."""

import itertools

import ldap3
import pytest

from tests.plugins.ldap.helpers import DISABLED, EXPIRED, WRONG, attempt, check, refusal, status
from tests.support.actions import AUTH, BASE_URL, add_passkey, bearer, make_token, use_passkey
from tests.support.servers.slapd import MIRA, SUFFIX

# The tests' clock starts at 2027-01-15 08:00 UTC, which is day 20833 of the Unix epoch.
PAST, FUTURE = "20200101000000Z", "20900101000000Z"
PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1"

_numbers = itertools.count()


@pytest.fixture(scope="module")
def shared(make_slapd):
    with make_slapd() as server:
        yield server


@pytest.fixture
def name():
    return f"person{next(_numbers)}"


@pytest.fixture
def dn(shared, name):
    return shared.add_person(name)


@pytest.fixture
def shared_site(make_site, shared):
    return make_site(method="ldap", ldap=shared.settings())


def answer_binds_with(monkeypatch, oid, value):
    bind = ldap3.Connection.bind

    def with_control(self, **options):
        bind(self, **options)
        self.result["controls"] = {oid: {"value": value}}

    monkeypatch.setattr(ldap3.Connection, "bind", with_control)


@pytest.mark.parametrize(
    ("attribute", "enabled", "disabled"),
    [
        ("pwdAccountLockedTime", "20270115080000Z", "00000101000000Z"),
        ("pwdStartTime", "000001010000Z", FUTURE),
        ("pwdEndTime", "202701150305-0500", "20270115100130.5+0200"),
        ("shadowExpire", "20834", "20833"),
        ("shadowExpire", "-1", "1"),
        ("shadowExpire", "0", "1"),
        ("nsAccountLock", "FALSE", "True"),
        ("krbPrincipalExpiration", "19700101000000Z", PAST),
        ("krbPrincipalExpiration", "20270115080101Z", "20270115080200Z"),
        ("ak-active", "TRUE", "false"),
        ("accountStatus", "active", "inactive"),
        ("msDS-UserAccountDisabled", "FALSE", "TRUE"),
        ("ds-pwp-account-disabled", "false", "true"),
        ("ds-pwp-account-expiration-time", FUTURE, PAST),
        ("loginDisabled", "FALSE", "TRUE"),
        ("loginExpirationTime", FUTURE, PAST),
    ],
)
def test_a_disabled_account_is_signed_out_and_told_only_after_the_right_password(
    shared_site, shared, clock, name, dn, attribute, enabled, disabled
):
    browser = shared_site.signed_in(name)
    shared.change(dn, **{attribute: enabled})
    clock.advance(60)
    assert status(browser) == 200
    shared.change(dn, **{attribute: disabled})
    clock.advance(60)
    assert status(browser) == 401
    assert refusal(shared_site, name, "a wrong word") == WRONG
    assert refusal(shared_site, name) == DISABLED


def test_an_expiry_date_that_passes_blocks_every_way_of_signing_in(
    make_site, shared, clock, name, dn
):
    shared.change(dn, krbPrincipalExpiration="20270115081000Z")
    site = make_site(
        method="ldap", ldap=shared.settings(), features="tokens passkeys", base_url=BASE_URL
    )
    browser, remembered = site.signed_in(name), site.signed_in(name, remember=True)
    remembered.forget()
    key, token = add_passkey(browser), make_token(browser)
    site.browser().get(f"{AUTH}/me", headers=bearer(token), status=200)
    use_passkey(site.browser(), key)
    clock.advance(minutes=10)
    site.browser().get(f"{AUTH}/me", headers=bearer(token), status=401)
    use_passkey(site.browser(), key, status=403)
    assert (browser.who(), remembered.who()) == (None, None)


@pytest.mark.parametrize(
    ("policy", "state"),
    [
        ({"pwdMustChange": "TRUE"}, {"pwdReset": "TRUE"}),
        ({}, {"pwdReset": "TRUE"}),
        ({"pwdMaxAge": 3600}, {"pwdChangedTime": PAST}),
        ({"pwdMaxAge": 3600, "pwdGraceAuthNLimit": 5}, {"pwdChangedTime": PAST}),
        ({}, {"krbPasswordExpiration": PAST}),
    ],
    ids=["reset", "reset without the rule", "expired", "grace login", "Kerberos"],
)
def test_a_password_that_must_be_changed_is_explained_and_ends_no_session(
    shared_site, shared, clock, name, dn, policy, state
):
    browser = shared_site.signed_in(name)
    shared.force(dn, pwdPolicySubentry=shared.add_policy(name, **policy), **state)
    assert refusal(shared_site, name, "a wrong word") == WRONG
    assert refusal(shared_site, name) == EXPIRED
    clock.advance(60)
    assert status(browser) == 200
    shared.change(dn, userPassword="a word of their own")
    shared.change(dn, pwdReset=[], krbPasswordExpiration=[])
    assert attempt(shared_site, name, "a word of their own") == 200


def test_a_password_that_will_soon_expire_works(shared_site, shared, name):
    policy = shared.add_policy(name, pwdMaxAge=3600, pwdExpireWarning=7200)
    shared.add_person(name, pwdPolicySubentry=policy, krbPasswordExpiration=FUTURE)
    assert attempt(shared_site, name) == 200


def test_a_reset_is_noticed_without_the_right_to_read_it(site, slapd):
    slapd.reconfigure("access to attrs=pwdReset by * none")
    policy = slapd.add_policy("strict", pwdMustChange="TRUE")
    slapd.change(MIRA, pwdPolicySubentry=policy, pwdReset="TRUE")
    assert (refusal(site), attempt(site, "noor")) == (EXPIRED, 200)


def test_a_lockout_after_failed_attempts_tells_nothing_and_ends_no_session(
    shared_site, shared, clock, name, dn
):
    browser = shared_site.signed_in(name)
    shared.change(dn, pwdPolicySubentry=shared.add_policy(name, pwdLockout="TRUE", pwdMaxFailure=2))
    guesses = [refusal(shared_site, name, f"guess {number}") for number in range(2)]
    assert [*guesses, refusal(shared_site, name)] == [WRONG] * 3
    clock.advance(60)
    assert status(browser) == 200


def test_freeipa_calls_any_password_expired_so_a_wrong_password_is_not_told(
    shared_site, shared, name, monkeypatch
):
    shared.add_person(name, classes=["ipaObject"], krbPasswordExpiration=PAST)
    answer_binds_with(monkeypatch, PASSWORD_POLICY, bytes.fromhex("3008a003810100810100"))
    assert refusal(shared_site, name, "a wrong word") == WRONG


@pytest.mark.parametrize(
    ("oid", "value", "expected"),
    [
        ("2.16.840.1.113730.3.4.4", b"0", 403),
        (PASSWORD_POLICY, bytes.fromhex("3008a003800100810102"), 403),  # a warning, then an error
        (PASSWORD_POLICY, b"", 200),
        (PASSWORD_POLICY, bytes.fromhex("300381"), 503),
    ],
)
def test_other_servers_password_controls(shared_site, monkeypatch, oid, value, expected):
    answer_binds_with(monkeypatch, oid, value)
    assert attempt(shared_site) == expected


@pytest.mark.parametrize(
    ("hidden", "is_sent"),
    [("supportedControl", True), ("entry", True), ("supportedControl,objectClass", False)],
    ids=["OpenLDAP", "no root DSE", "another server"],
)
def test_the_control_is_not_sent_to_another_server_that_does_not_list_it(
    site, slapd, monkeypatch, hidden, is_sent
):
    """Older versions of lldap hang up on it."""
    slapd.reconfigure(root_dse=f"attrs={hidden} by * search")
    sent, bind = [], ldap3.Connection.bind

    def noting(self, **options):
        sent.extend(control[0] for control in options["controls"] or ())
        return bind(self, **options)

    monkeypatch.setattr(ldap3.Connection, "bind", noting)
    assert (attempt(site), sent) == (200, [PASSWORD_POLICY] * is_sent)


@pytest.mark.parametrize(
    "state",
    [
        {"krbPrincipalExpiration": "20200101000000"},
        {"ak-active": "0"},
        {"loginExpirationTime": "-"},
    ],
)
def test_a_value_that_cannot_be_read_is_an_outage(
    shared_site, shared, clock, caplog, name, dn, state
):
    browser = shared_site.signed_in(name)
    shared.change(dn, **state)
    clock.advance(minutes=15)
    assert refusal(shared_site, name, "a wrong word") == WRONG
    assert (attempt(shared_site, name), status(browser), attempt(shared_site)) == (503, 503, 200)
    assert f"has a value in {next(iter(state))}" in caplog.text


@pytest.mark.parametrize(
    ("attribute", "access"),
    [("pwdAccountLockedTime", "none"), ("pwdEndTime", "search"), ("shadowExpire", "none")],
)
def test_a_hidden_state_is_reported_once_and_stops_no_site_that_worked(
    ldap_site, site, slapd, clock, caplog, attribute, access
):
    dn = slapd.add_person("kai", classes=["shadowAccount"])
    slapd.change(dn, **{attribute: "99999" if attribute == "shadowExpire" else FUTURE})
    slapd.reconfigure(f"access to attrs={attribute} by * {access}")
    assert attempt(ldap_site(ignore_attributes=attribute.lower()), "kai") == 200
    assert "hides" not in caplog.text
    browser = site.signed_in("kai")
    clock.advance(minutes=15)
    assert status(browser) == 200
    assert caplog.text.count(f"ldap.bind_dn: {slapd.url} hides {attribute}, so") == 1


def test_check_names_hidden_states_but_not_those_that_the_server_lacks(site, slapd, tmp_path):
    shown = "entry,objectClass,uid,entryUUID,mail,memberOf"
    rules = ["access to attrs=userPassword by * auth", f"access to attrs={shown} by users read"]
    slapd.reconfigure(*rules, "access to * by * none")
    assert "hides pwdAccountLockedTime and pwdStartTime and pwdEndTime" in check(
        tmp_path, slapd.settings(), always=True
    )
    slapd.reconfigure(*rules, "access to * by * none", without="ppolicy")
    assert "hides" not in check(tmp_path, slapd.settings(), always=True)
    assert (check(tmp_path, slapd.settings()), attempt(site)) == ("", 200)


def test_an_ignored_attribute_disables_nobody(make_site, shared, name):
    shared.add_person(name, shadowExpire="1", krbPasswordExpiration=PAST)
    settings = shared.settings(ignore_attributes="shadowExpire krbPasswordExpiration")
    assert attempt(make_site(method="ldap", ldap=settings), name) == 200


def test_authentik(make_site, shared, clock):
    users, uid = shared.add_branch(f"ou=users,{SUFFIX}"), "9f" * 32
    dn = shared.add_person(uid, f"cn=ines,{users}", cn="ines", sAMAccountName="ines")
    shared.change(dn, **{"ak-active": "TRUE"})
    settings = shared.settings(base_dn=users, uid_attribute="cn", id_attribute="uid")
    site = make_site(method="ldap", ldap=settings)
    browser = site.signed_in("ines")
    clock.advance(60)
    assert browser.who() == "ines"
    shared.change(dn, **{"ak-active": "FALSE"})
    clock.advance(60)
    assert (browser.who(), refusal(site, "ines")) == (None, DISABLED)
