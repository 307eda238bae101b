"""Mistakes are named: at start-up where that needs no server, or else by `authmw check`."""

import dataclasses
import re
import subprocess
import sys

import pytest

from authmw import ConfigError
from authmw.plugins.ldap import LdapPlugin
from tests.plugins.ldap.helpers import attempt, check, example, user
from tests.support.manual import text_of
from tests.support.servers.slapd import GROUPS, MIRA, PEOPLE, SERVICE_PASSWORD, STAFF, SUFFIX

# No test that uses these connects anywhere.
UNTRIED = {"plugin": "ldap", "url": "ldaps://directory.invalid", "base_dn": PEOPLE}


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"url": ""}, "url"),
        ({"url": "directory.invalid"}, "url"),
        ({"url": "ldaps://me:hunter2@directory.invalid"}, "url"),
        ({"url": "ldaps://directory.invalid/dc=org"}, "url"),
        ({"url": "ldaps://directory.invalid:70000"}, "url"),
        ({"url": "ldaps://directory.invalid ldap://second.invalid"}, "url"),
        ({"url": "ldap://127.0.0.1.invalid"}, "url"),
        ({"base_dn": "example.org"}, "base_dn"),
        ({"base_dn": "ou=people,"}, "base_dn"),
        ({"bind_dn": "cn=authmw"}, "bind_password"),
        ({"bind_dn": "cn=authmw", "bind_password": "\u200b"}, "bind_password"),
        ({"bind_password": "hunter2"}, "bind_dn"),
        ({"ca_file": "/no/such.pem"}, "ca_file"),
        ({"ca_file": __file__}, "ca_file"),
        ({"uid_attribute": "uid)(cn"}, "uid_attribute"),
        ({"user_filter": "objectClass=person"}, "user_filter"),
        ({"user_filter": "(a=b)(c=d)"}, "user_filter"),
        ({"user_filter": "(a=b))(|(c=d)"}, "user_filter"),
        ({"group_filter": "(objectClass=groupOfNames)"}, "group_filter"),
        ({"group_source": "search"}, "group_base_dn"),
        ({"group_map": {"admins": "admins"}}, "group_map"),
        ({"group_map": {"admins": ""}}, "group_map"),
        ({"group_map": {"admins": f"cn=a,{PEOPLE}"}, "group_base_dn": GROUPS}, "group_map.admins"),
        ({"timeout": "0"}, "timeout"),
        ({"ignore_attributes": "shadowExpire shadowExpires"}, "ignore_attributes"),
    ],
)
def test_start_up_refuses(make_site, mistake, named):
    with pytest.raises(ConfigError, match=rf"^staff\.{named}: ") as raised:
        make_site(method="staff", staff={**UNTRIED, **mistake})
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    "allowed",
    [
        {"url": "ldap://localhost ldap://[::1]:389/ LDAP://127.0.0.9"},
        {"url": "ldap://directory.invalid", "start_tls": "true"},
        {"url": "ldap://directory.invalid", "allow_plain_text": "true"},
    ],
)
def test_start_up_needs_no_server(make_site, allowed):
    assert make_site(method="staff", staff={**UNTRIED, **allowed}).browser().who() is None


@pytest.mark.system
def test_the_extra_is_named_when_it_is_missing(tmp_path):
    program = (
        "import sys; sys.modules['ldap3'] = None; import authmw\n"
        f"authmw.AuthMiddleware(None, method='staff', staff={UNTRIED})"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert "ConfigError: staff: needs ldap3. Run: pip install 'authmw[ldap]'" in done.stderr


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"bind_password": "hunter2"}, "bind_password"),
        ({"bind_dn": "authmw"}, "bind_dn"),
        ({"bind_dn": "", "bind_password": ""}, "base_dn"),
        ({"base_dn": f"ou=nobody,{SUFFIX}"}, "base_dn"),
        ({"start_tls": "true"}, "ca_file"),
        ({"uid_attribute": "sAMAccountName"}, "uid_attribute"),
        ({"uid_attribute": "userid"}, "uid_attribute"),
        ({"id_attribute": "objectGUID"}, "id_attribute"),
        ({"user_filter": "(uid={username})"}, "user_filter"),
        ({"group_base_dn": f"ou=teams,{SUFFIX}"}, "group_base_dn"),
        ({"group_base_dn": f"ou=ｇroups,{SUFFIX}"}, "group_base_dn"),
        ({"group_map.admins": f"cn=admins,{GROUPS}"}, "group_map.admins"),
    ],
)
def test_check_names_the_setting(slapd, tmp_path, mistake, named):
    problems = check(tmp_path, slapd.settings(**mistake))
    assert f"staff.{named}: " in problems
    assert "hunter2" not in problems


def test_check_tries_every_server(slapd, make_slapd, tmp_path):
    with make_slapd() as second:
        both = slapd.settings(url=f"{slapd.url} {second.url}")
        assert check(tmp_path, both) == ""
    assert f"staff.url: {second.url} does not answer" in check(tmp_path, both)


def test_a_directory_larger_than_its_size_limit_works(site, slapd, tmp_path):
    slapd.reconfigure("sizelimit 1")
    assert (check(tmp_path, slapd.settings()), attempt(site), attempt(site, "noor")) == (
        "",
        200,
        200,
    )


def test_the_example_signs_users_in(slapd, tmp_path):
    slapd.add_group(f"cn=admins,{GROUPS}", MIRA)
    slapd.change(STAFF, member=MIRA)
    ours = {"ldap://directory.example.org": slapd.url}
    with example("ldap.ini", tmp_path, slapd, SERVICE_PASSWORD, ours) as browser:
        browser.sign_in()
        assert user(browser)["is_admin"]
        browser.get("/wiki/reports", status=200)
        browser.sign_out()
        browser.sign_in("noor")
        browser.get("/wiki/reports", status=403)


def test_every_setting_is_documented_and_has_help():
    fields = dataclasses.fields(LdapPlugin.Settings)
    documented = re.findall(r"^\| `ldap\.(\w+)", text_of("reference/methods/ldap.md"), re.M)
    assert documented == [field.name for field in fields if field.metadata["help"]]
    assert len(documented) == len(fields)
