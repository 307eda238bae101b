import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

RULE = "require_login = /"


@pytest.fixture
def valid_site(make_site):
    site = make_site()
    site.users.add("mira", groups=["staff"], admin=True)
    return site


def change_database(statement):
    with closing(sqlite3.connect("auth.db", isolation_level=None)) as database:
        database.execute(statement)


def test_a_correctly_configured_site_has_no_findings(authmw, ini, valid_site):
    config = ini("require_group.staff = /staff", "admin_group = staff")
    assert authmw(*config, "check").output == "All is well.\n"


def test_every_problem_is_reported_at_once(authmw, ini, plugin, valid_site):
    Path("pages").mkdir()
    Path("pages/login.html").write_text("{% if %}")
    settings = ["requir_login = /", "session_idle = soon", "secret = short", "template_dir = pages"]
    config = ini(*settings, plugin("return 'no route'"), "method = foo")
    output = authmw(*config, "check", status=1).stdout
    for expected in ["'require_login'?", "session_idle:", "secret:", "login.html", "foo: no route"]:
        assert expected in output
    assert output.endswith("Found 5 problems and 1 warning.\n")


def test_nothing_is_created_even_by_an_init_that_looks_users_up(authmw, ini, plugin, tmp_path):
    config = ini(plugin("return f'{len(users.all())} users'"), "method = foo")
    output = authmw(*config, "check", status=1).stdout
    assert f"There is no database at {tmp_path}/auth.db" in output
    assert "foo: 0 users" in output
    assert list(tmp_path.glob("auth.db*")) == []


@pytest.mark.parametrize(("automatic", "status"), [("true", 0), ("false", 1)])
def test_a_missing_schema_is_reported_and_not_made(authmw, ini, automatic, status):
    change_database("CREATE TABLE pages (title)")
    config = ini(RULE, f"auto_migrate = {automatic}")
    assert "Run: authmw -c app.ini db upgrade" in authmw(*config, "check", status=status).stdout
    assert "is now up to date" in authmw(*config, "db", "upgrade").stdout


def test_a_newer_schema_is_a_problem(authmw, ini, valid_site):
    change_database("UPDATE authmw_version SET version_num = '9999'")
    assert "Upgrade authmw" in authmw(*ini(RULE), "check", status=1).stdout


def test_a_database_that_can_be_read_but_not_written_is_a_problem(authmw, ini, valid_site):
    valid_site.auth.close()
    with Path("auth.db").open("r+b") as file:
        file.seek(18)  # the format's write version; SQLite opens a later one read-only, for anyone
        file.write(b"\x03")
    assert "readonly" in authmw(*ini(RULE), "check", status=1).stdout


def test_a_server_that_is_down_and_a_missing_secret_are_both_reported(authmw, ini, closed_port):
    config = ini(RULE, url=f"postgresql://wiki@127.0.0.1:{closed_port}/wiki")
    output = authmw(*config, "check", status=1).stdout
    assert "problem: secret: required" in output
    assert "Check that the server is up" in output


def test_a_short_or_readable_secret_file_is_a_problem(authmw, ini, valid_site):
    Path("auth.db.secret").write_text("tiny-secret")
    Path("auth.db.secret").chmod(0o644)
    output = authmw(*ini(RULE), "check", status=1).stdout
    assert "32 characters" in output
    assert "chmod 600" in output
    assert "tiny-secret" not in output


def test_a_saved_method_whose_init_fails_is_a_problem(authmw, ini, plugin, valid_site):
    config = ini(RULE, plugin())
    authmw(*config, "method", "set", "foo")
    plugin("return 'no route\\x1b[2J'")
    output = authmw(*config, "check", status=1).stdout
    assert "foo: no route\\x1b[2J" in output
    assert "authmw -c app.ini method reset" in output


def test_a_site_that_nobody_can_administer_is_warned(authmw, ini, make_site):
    users, config = make_site().users, ini(RULE)
    assert "warning: There are no users" in authmw(*config, "check").stdout
    users.add("mira", admin=True)
    users.deactivate("mira")
    assert "warning: There is no active administrator" in authmw(*config, "check").stdout


def test_a_site_without_db_needs_no_local_users(authmw, ini, plugin, make_site):
    make_site()
    assert authmw(*ini(RULE, plugin(), "method = foo"), "check").stdout == "All is well.\n"


@pytest.mark.parametrize("setting", ["require_group.staf = /staff", "admin_group = staf"])
def test_a_group_that_does_not_exist_is_warned_of(authmw, ini, valid_site, setting):
    output = authmw(*ini(RULE, setting), "check").stdout
    assert "there is no group 'staf'. Did you mean 'staff'?" in output


def test_a_site_without_rules_is_warned(authmw, ini, valid_site):
    assert "warning: There is no access rule" in authmw(*ini(), "check").stdout


def test_a_database_alone_says_nothing_about_the_rules(cli, valid_site):
    output = cli("check").stdout
    assert "settings were not checked" in output
    assert "access rule" not in output


def test_trusting_every_ip_address_is_a_warning(authmw, ini, valid_site):
    output = authmw(*ini(RULE, "trusted_proxies = 10.0.0.0/8 ::/0"), "check").stdout
    assert "::/0 covers every IP address" in output
    assert output.endswith("Found 0 problems and 1 warning.\n")
