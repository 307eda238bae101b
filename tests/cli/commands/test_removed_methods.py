"""Removing a sign-in method ends its sessions, but a failure to load one signs nobody out."""

from pathlib import Path

import pytest

from authmw import Profile
from tests.features.admin.methods.forms import LIST, choose, page_of
from tests.support.fakes import Directory, count, give_factor, sql
from tests.support.site import PASSWORD

AT_FOO = "known to foo"


@pytest.fixture
def start(make_site, plugin, tmp_path):
    """Start a process of the site, with these settings."""
    plugin()
    shared = {"plugin_dir": tmp_path / "plugins", "features": "tokens totp"}
    return lambda **more: make_site(shared, **more)


@pytest.fixture
def site(start, authmw, ini, plugin):
    """A site that follows the saved choice, which is `db foo`."""
    site = start()
    site.users.add("root", PASSWORD, admin=True)
    authmw(*ini(plugin()), "method", "set", "db", "foo")
    return site


class Noor:
    """A user with a session, a remember-me token and an API token, all validated by foo."""

    def __init__(self, site, cli):
        browser = site.signed_in("noor", AT_FOO, remember=True)
        token = cli("token", "add", "noor", "--name", "script").stdout.strip()
        self.held = [{"Cookie": browser.cookie(one)} for one in ("", "remember")]
        self.held.append({"Authorization": f"Bearer {token}"})

    def works(self, site, which=slice(None)):
        replies = [
            site.browser().get("/wiki/", headers=one, status="*") for one in self.held[which]
        ]
        return [reply.status_int == 200 and bool(reply.json["user"]) for reply in replies]

    def is_signed_in(self, site):
        return all(self.works(site, slice(1)))


ALL, NONE, TOKEN_ONLY = [True] * 3, [False] * 3, [False, False, True]


@pytest.fixture
def noor(site, cli):
    return Noor(site, cli)


@pytest.mark.every_database
def test_the_panel_says_who_will_be_signed_out_and_ends_it_all(site, noor, database_url):
    admin, heard = site.signed_in("root"), []
    site.auth.add_listener(heard.append)
    warning = "Taking foo out of use signs out 1 person: noor.", "revokes 1 API token."
    for page in (admin.get(LIST), page_of(admin, "foo")):
        page.mustcontain(*warning)
    choose(admin, 409, db="").mustcontain("signs out 1 person: root.", no="noor")
    choose(admin, foo="")
    assert [count(database_url, table) for table in ("sessions", "keys", "tokens")] == [1, 0, 0]
    [event] = [one for one in heard if one.kind == "sessions_revoked"]
    assert (event.method, event.actor) == ("foo", "root")
    admin.get(f"{LIST}/audit").mustcontain("was taken out of use. Sessions ended: 1.")
    choose(admin, foo=2)
    assert (noor.works(site), admin.who()) == (NONE, "root")


def test_a_pending_second_step_ends_too(site, database_url):
    site.signed_in("noor", AT_FOO).sign_out()
    give_factor(database_url, site.users.find("noor"))
    waiting, admin = site.signed_in("noor", AT_FOO), site.signed_in("root")
    waiting.get("/wiki/auth/mfa", status=200)
    choose(admin, foo="")
    choose(admin, foo=2)
    assert count(database_url, "tickets") == 0


def test_a_passkeys_session_ends_with_the_method_of_its_account(site, noor, database_url):
    admin = site.signed_in("root")
    sql(database_url, "UPDATE authmw_sessions SET method = 'passkey' WHERE method = 'foo'")
    sql(database_url, "UPDATE authmw_sessions SET key_id = NULL")
    choose(admin, foo="")
    assert (count(database_url, "sessions"), admin.who()) == (1, "root")


def test_a_token_stays_if_db_takes_over_its_account(site, cli):
    site.users.link(site.users.add("noor", PASSWORD), "foo")
    noor, admin = Noor(site, cli), site.signed_in("root")
    admin.get(LIST).mustcontain(no="revokes")
    choose(admin, foo="")
    assert noor.works(site) == TOKEN_ONLY


@pytest.mark.parametrize("command", [("set", "db"), ("reset",)])
def test_a_command_with_the_sites_settings_ends_the_sessions_at_once(
    noor, authmw, ini, plugin, database_url, command
):
    said = authmw(*ini(plugin()), "method", *command).stderr
    assert "signs out 1 person: noor. Taking foo out of use revokes 1 API token." in said
    assert [count(database_url, table) for table in ("sessions", "keys", "tokens")] == [0, 0, 0]


@pytest.mark.parametrize("first", range(3))
def test_after_a_command_without_the_sites_settings_the_site_ends_the_sessions(
    site, noor, cli, first
):
    cli("method", "reset")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AUTHMW_PLUGIN_DIR", "plugins")
        cli("method", "set", "db", "foo")
    assert noor.works(site, slice(first, first + 1)) == [False]


def test_a_saved_choice_that_the_site_does_not_follow_signs_nobody_out(start, noor, cli):
    fixed = start(method="db foo")
    cli("method", "reset")
    assert noor.is_signed_in(fixed)
    assert noor.works(start(method="db foo")) == ALL


@pytest.mark.every_database
def test_a_restart_without_the_method_ends_its_sessions(start, noor):
    start(method="db").browser().who()  # a guest's request is enough
    assert noor.works(start(method="db foo")) == NONE


@pytest.mark.parametrize("more", [{}, {"base_url": "http://localhost/wiki"}])
def test_a_process_that_had_no_request_may_be_a_script_so_tokens_stay(start, cli, more):
    noor = Noor(start(method="db foo", **more), cli)
    start(method="db", **more)
    assert noor.works(start(method="db foo", **more)) == TOKEN_ONLY


def test_api_tokens_end_too_if_a_command_puts_the_method_back(start, noor, authmw, ini, plugin):
    start(method="db").browser().who()
    authmw(*ini(plugin()), "method", "set", "foo", "db")
    assert noor.works(start()) == NONE


@pytest.mark.parametrize(("overlap", "then"), [(0, 2), (30, 30), (1200, 300)])
def test_a_rolling_restart_ends_api_tokens_too_however_long_it_takes(
    start, noor, clock, overlap, then
):
    old, new = start(method="db foo"), start(method="db")
    new.browser().who()
    clock.advance(overlap)
    new.browser().who()
    assert noor.is_signed_in(old)
    clock.advance(then)
    new.browser().who()
    assert noor.works(start(method="db foo")) == NONE


def test_api_tokens_end_too_if_an_old_worker_opens_the_methods_first_session(
    start, site, cli, clock
):
    new = start(method="db")
    new.browser().who()
    noor = Noor(site, cli)
    clock.advance(minutes=5)
    new.signed_in("root")
    assert noor.works(start(method="db foo")) == NONE


def test_a_worker_that_has_not_yet_seen_the_method_put_back_ends_nothing(start, site, cli, clock):
    admin, other = site.signed_in("root"), start()
    choose(admin, foo="")
    other.signed_in("root")
    choose(admin, foo=2)
    noor = Noor(site, cli)
    clock.advance(minutes=5)
    other.browser().who()
    assert noor.works(other) == ALL


def test_a_token_made_after_the_restart_that_brings_the_method_back_stays(start, noor, cli):
    start(method="db").browser().who()
    back = start(method="db foo")
    token = cli("token", "add", "noor", "--name", "new").stdout.strip()
    assert noor.works(back) == NONE
    assert back.browser().get("/wiki/", headers={"Authorization": f"Bearer {token}"}).json["user"]


def test_putting_it_back_by_a_rolling_restart_ends_its_sessions_once(start, noor, cli, clock):
    old = start(method="db")
    old.browser().who()
    first = start(method="db foo")
    assert noor.works(first) == NONE
    again = Noor(first, cli)
    clock.advance(minutes=1)
    old.browser().who()
    assert again.works(start(method="db foo")) == ALL
    start(method="db").browser().who()
    assert again.works(start(method="db foo")) == NONE


def test_a_restart_ends_sessions_that_autologin_opened(make_site):
    directory = Directory()
    directory.answers["autologin"] = Profile("noor")
    browser = make_site(method=[directory, "db"]).browser()
    assert browser.who() == "noor"
    make_site(method="db")
    assert make_site(method=[Directory(people=("noor",)), "db"]).who(browser.cookie()) is None


@pytest.mark.fixed_database
def test_a_removal_that_is_already_recorded_needs_no_write_lock(start, noor, clock, locked, caplog):
    lacking = start(method="db")
    lacking.browser().who()
    clock.advance(minutes=5)
    caplog.clear()
    with locked():
        assert lacking.browser().who() is None
    assert not caplog.records


def test_a_cookie_that_was_refused_meanwhile_stays_invalid(start, noor):
    old, new = start(method="db foo"), start(method="db")
    assert noor.is_signed_in(old)
    assert not noor.is_signed_in(new)
    old.signed_in("root")
    assert noor.works(start(method="db foo")) == TOKEN_ONLY


@pytest.mark.parametrize(("serves", "expected"), [(True, NONE), (False, ALL)])
def test_without_a_method_setting_only_a_process_that_serves_ends_the_sessions(
    start, cli, clock, serves, expected
):
    noor, lacking = Noor(start(method="db foo"), cli), start()
    clock.advance(minutes=5)
    lacking.users.end_sessions(lacking.users.add("other"))
    if serves:
        lacking.browser().who()
    assert noor.works(start(method="db foo")) == expected


def test_an_old_worker_that_lacks_a_new_method_ends_no_session_that_it_is_not_shown(start, cli):
    old, new = start(method="db"), start(method="db foo")
    noor = Noor(new, cli)
    old.browser().who()
    start(method="db").browser().who()
    assert noor.is_signed_in(new)
    assert noor.works(start(method="db foo")) == ALL


def test_a_script_with_other_settings_beside_the_site_ends_no_session(start, site, noor):
    start(method="db")
    site.signed_in("root")
    assert noor.works(start()) == ALL


def test_another_site_on_the_database_ends_no_session(start, noor):
    start(method="db", cookie_name="other")
    assert noor.works(start()) == ALL


@pytest.mark.parametrize("shop_first", [True, False])
def test_a_site_that_differs_only_in_where_it_is_mounted_ends_no_session(start, cli, shop_first):
    noor = Noor(start(method="db foo"), cli)
    start(method="db").browser(mount="/shop").who()
    for _ in range(2):
        shop, wiki = start(method="db"), start(method="db foo")
        if shop_first:
            shop.browser(mount="/shop").who()
        assert noor.is_signed_in(wiki)
    assert noor.works(wiki) == ALL


def test_a_command_that_loads_an_application_ends_no_session(start, noor, authmw, database_url):
    source = f"app = authmw.AuthMiddleware(None, method='db', database_url={database_url!r})"
    Path("lacking_foo.py").write_text(f"import authmw\n{source}")
    authmw("--app", "lacking_foo:app", "user", "list")
    assert noor.works(start()) == ALL


def test_a_plugin_that_fails_to_load_ends_no_session(start, noor, plugin):
    Path("plugins/auth_foo.py").write_text("raise OSError")
    assert noor.works(start()) == NONE
    plugin()
    assert noor.works(start()) == ALL
