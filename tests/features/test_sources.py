"""Passkeys and tokens answer to the method that owns the account."""

import base64
import hashlib
from typing import NamedTuple

import pytest

from authmw import ConfigError, LoginResult, Plugin, Profile
from tests.core.fakes import Directory
from tests.features.doing import (
    AUTH,
    add_passkey,
    bearer,
    error,
    make_token,
    use_passkey,
)
from tests.foreign.sources import Source, add_people
from tests.methods.oidc.visits import sign_in
from tests.support.oidc_stand_in import stand_in
from tests.support.site import PASSWORD
from tests.support.slapd import MIRA, make_slapd, slapd  # noqa: F401

SHA_OF_PASSWORD = "{SHA}" + base64.b64encode(hashlib.sha1(PASSWORD.encode()).digest()).decode()


class Owner(NamedTuple):
    settings: dict
    remove: object


@pytest.fixture(params=["ldap", "htpasswd", "sql"])
def owner(request, tmp_path):
    if request.param == "ldap":
        server = request.getfixturevalue("slapd")
        return Owner({"method": "ldap db", "ldap": server.settings()}, lambda: server.delete(MIRA))
    if request.param == "sql":
        source = Source(f"sqlite:///{tmp_path}/people.db")
        settings = {"method": "sql db", "sql": add_people(source)}
        return Owner(settings, lambda: source.run("DELETE FROM people"))
    file = tmp_path / "htpasswd"
    file.write_text(f"mira:{SHA_OF_PASSWORD}\nnoor:{SHA_OF_PASSWORD}\n")
    settings = {"method": "htpasswd db", "htpasswd.file": file}
    return Owner(settings, lambda: file.write_text(f"noor:{SHA_OF_PASSWORD}\n"))


def status_by(site, token):
    return site.browser().get(f"{AUTH}/me", headers=bearer(token), status="*").status_int


def test_removal_at_the_source_shuts_out_passkeys_and_tokens(make_site, owner, clock):
    site = make_site(owner.settings)
    key = add_passkey(enrolled := site.signed_in())
    token = make_token(enrolled)
    use_passkey(browser := site.browser(), key)
    clock.advance(minutes=10)
    assert (browser.who().lower(), status_by(site, token)) == ("mira", 200)
    owner.remove()
    assert "not active" in error(use_passkey(site.browser(), key, status=403))  # at once
    clock.advance(minutes=10)
    assert (browser.who(), status_by(site, token)) == (None, 401)


def test_an_outage_lets_no_passkey_or_token_in_and_ends_neither(make_site):
    site = make_site(method=[foo := Directory()])
    key = add_passkey(enrolled := site.signed_in())
    token = make_token(enrolled)
    foo.answers["validate_session"] = ConnectionError("down")
    use_passkey(site.browser(), key, status=503)
    assert status_by(site, token) == 503
    del foo.answers["validate_session"]
    use_passkey(site.browser(), key)
    assert status_by(site, token) == 200


@pytest.mark.parametrize("has_password", [False, True])
def test_once_the_owner_is_gone_they_last_only_beside_a_stored_password(make_site, has_password):
    site = make_site(method=[Directory()], foo={"store_password": has_password})
    key = add_passkey(enrolled := site.signed_in())
    token, local = make_token(enrolled), make_site(method="db")
    use_passkey(local.browser(), key, status=303 if has_password else 403)
    assert status_by(local, token) == (200 if has_password else 401)
    assert status_by(make_site(method=[Directory("bar")]), token) == 401


def test_a_relinked_accounts_passkey_must_first_be_used_beside_the_new_owner(make_site):
    site = make_site(method=["db", Directory()])
    site.users.add("mira", PASSWORD)
    key = add_passkey(site.signed_in())
    site.users.link("mira", "foo", "mira")
    use_passkey(site.browser(), key, status=403)
    use_passkey(site.signed_in(), key, "/mfa")
    use_passkey(site.browser(), key)


class OnlyLogin(Plugin):
    name = "only_login"

    def __init__(self, row):
        self.row = row

    def login(self, username, password):
        return LoginResult.success(self.row)


@pytest.mark.parametrize("row", [Profile("mira"), {"user_id": 2}], ids=["its own", "another's"])
def test_a_method_that_could_not_notice_a_removal_gives_second_factors_only(make_site, row):
    site = make_site(method=[OnlyLogin(row), "db"])
    if isinstance(row, dict):
        site.users.add("mira")
    key = add_passkey(enrolled := site.signed_in())
    enrolled.get(f"{AUTH}/account/passkeys").mustcontain("Second step only")
    assert "by itself" in error(use_passkey(site.browser(), key, status=403))
    use_passkey(browser := site.signed_in(), key, "/mfa")
    assert browser.who() == "mira"


def test_an_oidc_users_passkey_is_a_second_factor_only(make_site, clock):
    with stand_in(clock) as provider:
        site = make_site(method="oidc db", oidc=provider.settings())
        key = add_passkey(sign_in(site, provider))
        use_passkey(site.browser(), key, status=403)
        browser = site.browser()
        browser.get(provider.approve(browser.get(f"{AUTH}/login/oidc").location), status=303)
        assert browser.who() is None
        use_passkey(browser, key, "/mfa")
        assert browser.who() == "mira"


@pytest.mark.parametrize("name", ["passkey", "token", "smtp"])
def test_no_method_may_take_a_name_of_ours(make_site, name):
    with pytest.raises(ConfigError, match=f"authmw uses the name {name}"):
        make_site(method=[Directory(name)])
