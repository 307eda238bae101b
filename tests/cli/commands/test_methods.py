import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.features.admin.methods.forms import overwrite

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


def in_use(authmw, config):
    found = json.loads(authmw(*config, "method", "list", "--json").stdout)
    return [method["name"] for method in found if method["order"]]


def test_a_chosen_method_serves_a_running_site(authmw, ini, plugin, make_site):
    config = ini(plugin())
    site = make_site(plugin_dir="plugins")
    assert in_use(authmw, config) == ["db"]
    authmw(*config, "method", "set", "foo", "db")
    assert in_use(authmw, config) == ["foo", "db"]
    assert site.signed_in("noor", "known to foo").seen()["method"] == "foo"


@pytest.mark.parametrize("init", ["return 'no route'", "raise OSError('no route')"])
def test_nothing_is_saved_when_an_init_reports_a_problem(authmw, ini, plugin, site, init):
    config = ini(plugin(init))
    assert "no route" in authmw(*config, "method", "set", "db", "foo", status=1).stderr
    assert in_use(authmw, config) == ["db"]


def test_a_warning_from_init_is_shown_and_stops_nothing(authmw, ini, plugin, site):
    config, shown = ini(plugin("return Warning('not tried')")), "warning: foo: not tried\n"
    assert shown in authmw(*config, "method", "configure", "foo", "label=Foo").stderr
    assert shown in authmw(*config, "method", "set", "db", "foo").stderr
    assert in_use(authmw, config) == ["db", "foo"]
    assert shown in authmw(*config, "check").stdout


def test_a_method_set_in_the_ini_cannot_be_changed_by_a_command(authmw, ini, plugin):
    result = authmw(*ini(plugin(), "method = db"), "method", "set", "foo", status=1)
    assert "change it there" in result.stderr


def test_reset_works_with_a_broken_plugin_and_broken_settings(authmw, ini, plugin, site):
    config = ini(plugin())
    authmw(*config, "method", "set", "foo")
    plugin("return (")
    assert "SyntaxError" in authmw(*config, "method", "list").stdout
    site.browser().sign_in(status=503)
    authmw(*ini("plugin_dir = gone", "session_idle = soon"), "method", "reset")
    assert site.signed_in().who() == "mira"


def test_reset_works_when_what_was_saved_cannot_be_read(cli, site):
    with closing(sqlite3.connect("auth.db", isolation_level=None)) as database:
        (table,) = database.execute(
            "SELECT name FROM sqlite_master WHERE sql LIKE '%document%'"
        ).fetchone()
        database.execute(f"UPDATE {table} SET document = '{{', version = version + 1")
    cli("method", "list", status=1)
    assert "problem: The saved settings cannot be read" in cli("check", status=1).stdout
    cli("method", "reset")
    assert site.signed_in().who() == "mira"


def test_a_lost_secret_is_found_by_check_and_does_not_stop_reset(cli, site, database_url):
    sealed = site.auth._services.encryptor.encrypt("ldap.bind_password", "the service's word")
    overwrite(database_url, {"method": "ldap", "ldap.bind_password.sealed": sealed})
    assert "ldap.url: required" in cli("check", status=1).stdout
    Path("auth.db.secret").unlink()
    assert "ldap.bind_password: it was saved under" in cli("check", status=1).stdout
    cli("method", "reset")
    assert not Path("auth.db.secret").exists()
    assert site.signed_in().who() == "mira"
