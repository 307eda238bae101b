"""The command line reads the same environment variables as the site."""

import json

import pytest

from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


def test_check_warns_of_an_unknown_variable_without_its_value(authmw, ini, site, monkeypatch):
    monkeypatch.setenv("AUTHMW_REQUIRE_LOGON", "/hunter2")
    output = authmw(*ini(), "check").stdout
    assert "warning: AUTHMW_REQUIRE_LOGON: no such setting. Did you mean AUTHMW_REQUIRE_L" in output
    assert "hunter2" not in output


def test_check_sees_a_rule_from_the_environment(authmw, ini, site, monkeypatch):
    monkeypatch.setenv("AUTHMW_REQUIRE_GROUP_STAF", "/reports")
    output = authmw(*ini(), "check").stdout
    assert "there is no group 'staf'" in output
    assert "no access rule" not in output


def test_check_names_the_variable_that_a_method_rejects(cli, site, monkeypatch):
    monkeypatch.setenv("AUTHMW_METHOD", "htpasswd")
    monkeypatch.setenv("AUTHMW_HTPASSWD_FILE", "gone")
    assert "Check AUTHMW_HTPASSWD_FILE." in cli("check", status=1).stdout


@pytest.mark.parametrize(("idle", "live"), [("", 1), ("5m", 0)])
def test_a_variable_wins_over_the_fallback_session_limits(
    listed, make_site, clock, monkeypatch, idle, live
):
    clock.advance(hours=-2)
    site = make_site(session_idle="3h")
    site.users.add("mira", PASSWORD)
    site.signed_in()
    monkeypatch.setenv("AUTHMW_SESSION_IDLE", idle)
    assert len(listed("session", "list")) == live


def test_an_option_wins_over_the_file_form(authmw, cli, site, database_url, tmp_path, monkeypatch):
    (tmp_path / "url").write_text("sqlite:///other.db")
    monkeypatch.setenv("AUTHMW_DATABASE_URL_FILE", "url")
    assert len(json.loads(cli("user", "list", "--json").stdout)) == 1
    assert f"no database at {tmp_path}/other.db" in authmw("user", "list", status=1).stderr


def test_the_fallback_database_does_not_clash_with_the_file_form(
    authmw, plugin, tmp_path, monkeypatch
):
    plugin("return f'{len(users.all())} users'")
    (tmp_path / "url").write_text("sqlite:///gone.db")
    for name, value in {
        "DATABASE_URL_FILE": "url",
        "PLUGIN_DIR": "plugins",
        "METHOD": "foo",
    }.items():
        monkeypatch.setenv(f"AUTHMW_{name}", value)
    assert "foo: 0 users" in authmw("check", status=1).stdout
    assert list(tmp_path.glob("*.db")) == []
