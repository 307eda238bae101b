"""Passkeys and API tokens are validated by the method that owns the account."""

import base64
import hashlib
from typing import NamedTuple

import pytest

from authmw import ConfigError, LoginResult, Plugin, Profile
from tests.plugins.oidc.helpers import sign_in
from tests.store.foreign.sources import Source, add_people
from tests.support.actions import (
    AUTH,
    add_passkey,
    bearer,
    error,
    make_token,
    operators_token,
    passkey_options,
    submit,
    use_passkey,
)
from tests.support.fakes import Directory
from tests.support.oidc.fake_provider import fake_provider
from tests.support.servers.slapd import MIRA, make_slapd, slapd  # noqa: F401
from tests.support.site import PASSWORD


def sha(password):
    return "{SHA}" + base64.b64encode(hashlib.sha1(password.encode()).digest()).decode()


class Owner(NamedTuple):
    settings: dict
    remove: object


@pytest.fixture(params=[pytest.param("ldap", marks=pytest.mark.system), "htpasswd", "sql"])
def owner(request, tmp_path):
    if request.param == "ldap":
        server = request.getfixturevalue("slapd")
        return Owner({"method": "ldap db", "ldap": server.settings()}, lambda: server.delete(MIRA))
    if request.param == "sql":
        source = Source(f"sqlite:///{tmp_path}/people.db")
        settings = {"method": "sql db", "sql": add_people(source)}
        return Owner(settings, lambda: source.run("DELETE FROM people"))
    file = tmp_path / "htpasswd"
    file.write_text(f"mira:{sha(PASSWORD)}\nnoor:{sha(PASSWORD)}\n")
    settings = {"method": "htpasswd db", "htpasswd.file": file}
    return Owner(settings, lambda: file.write_text(f"noor:{sha(PASSWORD)}\n"))


def status_by(site, token):
    return site.browser().get(f"{AUTH}/me", headers=bearer(token), status="*").status_int


def test_removal_at_the_source_disables_passkeys_and_tokens(make_site, owner, clock):
    site = make_site(owner.settings)
    key = add_passkey(enrolled := site.signed_in())
    token = make_token(enrolled)
    use_passkey(browser := site.browser(), key)
    clock.advance(minutes=10)
    assert (browser.who().lower(), status_by(site, token)) == ("mira", 200)
    owner.remove()
    assert "by itself" in error(use_passkey(site.browser(), key, status=403))  # at once
    clock.advance(minutes=10)
    assert (browser.who(), status_by(site, token)) == (None, 401)


@pytest.mark.parametrize("kind", ["htpasswd", "sql"])
def test_a_new_password_or_user_at_the_source_revokes_earlier_passkeys_and_tokens(
    make_site, tmp_path, clock, kind
):
    if kind == "sql":
        source = Source(f"sqlite:///{tmp_path}/people.db")
        site = make_site(method="sql", sql=add_people(source))
    else:
        (file := tmp_path / "htpasswd").write_text(f"mira:{sha(PASSWORD)}\n")
        site = make_site({"method": "htpasswd", "htpasswd.file": file})
    key = add_passkey(enrolled := site.signed_in())
    token = make_token(enrolled)
    if kind == "sql":
        source.run(f"UPDATE people SET pw = '{sha('another')}'")
    else:
        file.write_text(f"mira:{sha('another')}\n")
    clock.advance(minutes=2)
    use_passkey(site.browser(), key, status=403)
    assert status_by(site, token) == 401
    use_passkey(site.signed_in(password="another"), key, "/mfa")
    use_passkey(site.browser(), key)


@pytest.mark.parametrize("locked", ["!", "*", ""])
def test_a_locked_row_refuses_the_operators_token_for_good(make_site, tmp_path, clock, locked):
    source = Source(f"sqlite:///{tmp_path}/people.db")
    site = make_site(method="sql", sql=add_people(source))
    site.signed_in()
    token = operators_token(site)
    for stored, status in [(sha("another"), 200), (locked, 401), (sha(PASSWORD), 401)]:
        source.run(f"UPDATE people SET pw = '{stored}'")
        clock.advance(minutes=2)
        assert status_by(site, token) == status


def test_the_owner_finds_its_session_data_in_passkeys_and_tokens(make_site):
    site = make_site(method=[foo := Directory()])
    foo.people["mira"] = Profile("mira", session_data="own")
    use_passkey(browser := site.browser(), add_passkey(site.signed_in()))
    assert status_by(site, make_token(browser)) == 200
    seen = {(row.session_method, row.session_data) for (row,) in foo.called("validate_session")}
    assert seen == {("foo", "own"), ("passkey", "own"), ("token", "own")}


def test_a_providers_refusal_ends_tokens_and_second_steps(make_site, clock):
    def sign_in_as(groups):
        url = (browser := site.browser()).get(f"{AUTH}/login/oidc").location
        provider.claims = {"groups": groups}
        browser.get(provider.approve(url), status="*")
        return browser

    with fake_provider(clock) as provider:
        site = make_site(method="oidc", oidc=provider.settings(allowed_groups="staff"))
        key = add_passkey(enrolled := sign_in_as(["staff"]))
        token, page = make_token(enrolled), sign_in_as(["staff"]).get(f"{AUTH}/mfa")
        assert status_by(site, token) == 200
        sign_in_as([])
        assert status_by(site, token) == 401
        submit(page, 401, credential=key.get(passkey_options(page))).mustcontain(no="data-passkey")


def test_an_outage_refuses_passkeys_and_tokens_but_revokes_neither(make_site):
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
def test_once_the_owning_method_is_gone_passkeys_and_tokens_last_only_beside_a_stored_password(
    make_site, has_password
):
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


class Unwatchful(Plugin):
    name = "unwatchful"

    def __init__(self, row):
        self.row = row

    def login(self, username, password):
        return LoginResult.success(self.row)

    def validate_session(self, user_row):
        return user_row.session_ip.startswith("192.")


@pytest.mark.parametrize("row", [Profile("mira"), {"user_id": 2}], ids=["its own", "another's"])
def test_a_method_that_could_not_notice_a_removal_gives_second_factors_only(make_site, row):
    site = make_site(method=[Unwatchful(row), "db"])
    if isinstance(row, dict):
        site.users.add("mira")
    key = add_passkey(enrolled := site.signed_in())
    enrolled.get(f"{AUTH}/account/passkeys").mustcontain("Second factor only")
    assert "by itself" in error(use_passkey(site.browser(), key, status=403))
    use_passkey(browser := site.signed_in(), key, "/mfa")
    assert browser.who() == "mira"


def test_an_oidc_users_passkey_is_a_second_factor_only(make_site, clock):
    with fake_provider(clock) as provider:
        site = make_site(method="oidc db", oidc=provider.settings())
        key = add_passkey(sign_in(site, provider))
        use_passkey(site.browser(), key, status=403)
        browser = site.browser()
        browser.get(provider.approve(browser.get(f"{AUTH}/login/oidc").location), status=303)
        assert browser.who() is None
        use_passkey(browser, key, "/mfa")
        assert browser.who() == "mira"


@pytest.mark.parametrize("name", ["passkey", "token", "smtp", "totp", "reset"])
def test_no_method_may_take_a_reserved_name(make_site, name):
    with pytest.raises(ConfigError, match=f"authmw uses the name {name}"):
        make_site(method=[Directory(name)])
