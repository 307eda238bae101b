"""How a command is told which site to use, and what it may create."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from authmw.cli import main

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

SITE = """
from types import SimpleNamespace as Wrapper
from authmw import AuthMiddleware
print("starting")
auth = AuthMiddleware(None, database_url={url!r}, **{settings!r})
"""


@pytest.fixture
def module(database_url):
    def write(more="", **settings):
        Path("wiki.py").write_text(SITE.format(url=database_url, settings=settings) + more)

    yield write
    if wiki := sys.modules.pop("wiki", None):
        wiki.auth.close()


def usernames(result):
    return [user["username"] for user in json.loads(result.stdout)]


def test_a_new_file_is_announced_once_and_gets_no_secret(authmw, tmp_path):
    result = authmw("user", "add", "mira", "--no-password")
    assert result.stderr == f"Created a new database at {tmp_path}/authmw.db\n"
    assert authmw("user", "add", "noor", "--no-password").stderr == ""
    assert [file.name for file in tmp_path.iterdir()] == ["authmw.db"]


@pytest.mark.parametrize(
    "command",
    ["user list", "user delete mira", "group list", "session list", "method list", "method reset"],
)
def test_a_command_that_adds_nothing_does_not_create_a_database(authmw, tmp_path, command):
    result = authmw(*command.split(), status=1)
    assert f"There is no database at {tmp_path}/authmw.db" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_help_needs_no_site(authmw, tmp_path):
    for name in main.list_commands(None):
        command = main.get_command(None, name)
        for words in [[name], *([name, inner] for inner in getattr(command, "commands", ()))]:
            assert "Usage: authmw" in authmw("--app", "nowhere:app", *words, "--help").stdout
            authmw(*words, "--help")
    assert list(tmp_path.iterdir()) == []


def test_the_environment_names_the_database(authmw, site, database_url, monkeypatch):
    monkeypatch.setenv("AUTHMW_DATABASE_URL", database_url)
    assert usernames(authmw("user", "list", "--json")) == ["mira"]


@pytest.mark.parametrize("second", ["-c", "--app", "--database-url"])
def test_naming_two_sites_is_an_error(authmw, second):
    assert "only one" in authmw("-c", "a.ini", second, "b", "user", "list", status=2).stderr


def test_a_global_option_after_the_command_is_told_where_it_belongs(authmw):
    assert "Write -c before the command" in authmw("check", "-c", "app.ini", status=2).stderr


def test_an_ini_is_read_without_its_application_or_its_secret(authmw, ini, site):
    assert usernames(authmw(*ini("secret_file = unreadable"), "user", "list", "--json")) == ["mira"]


def test_one_of_several_filters_is_chosen_by_name(authmw, ini, site):
    ini("[filter:other]", "use = egg:authmw")
    assert "app.ini#auth" in authmw("-c", "app.ini", "user", "list", status=1).stderr
    assert usernames(authmw("-c", "app.ini#auth", "user", "list", "--json")) == ["mira"]


@pytest.mark.parametrize("command", ["db upgrade", "group add staff"])
def test_a_misspelt_setting_creates_nothing(authmw, tmp_path, command):
    Path("app.ini").write_text("[filter:auth]\nuse = egg:authmw\ndatabse_url = sqlite:///a.db\n")
    result = authmw("-c", "app.ini", *command.split(), status=1)
    assert "Did you mean 'database_url'?" in result.stderr
    assert list(tmp_path.glob("*.db")) == []


def test_without_auto_migrate_only_upgrade_makes_the_schema(authmw, ini, make_site):
    config = ini("auto_migrate = false")
    refusal = authmw(*config, "group", "add", "staff", status=1).stderr
    assert "authmw -c app.ini db upgrade" in refusal
    assert "is now up to date" in authmw(*config, "db", "upgrade").stdout
    assert "was already up to date" in authmw(*config, "db", "upgrade").stdout
    assert make_site(auto_migrate=False).browser().who() is None


@pytest.mark.parametrize(
    ("address", "code"),
    [
        ("wiki:auth", ""),
        ("wiki", "app = auth"),
        ("wiki.py", "application = auth"),
        ("wiki.py:auth", ""),
        ("wiki:app", "app = Wrapper(server=Wrapper(wsgi=auth))"),
        ("wiki:app", "import flask\napp = flask.Flask('wiki')\napp.wsgi_app = auth"),
        ("wiki:app", "app = Wrapper(wsgi_app=Wrapper(app=Wrapper(application=auth)))"),
        ("wiki:create()", "def create():\n    return Wrapper(app=auth)"),
    ],
)
def test_the_middleware_is_found_in_an_application(authmw, site, module, address, code):
    module(code)
    assert usernames(authmw("--app", address, "user", "list", "--json")) == ["mira"]


@pytest.mark.parametrize(
    ("address", "code", "message"),
    [
        ("site/wiki.py", "", "expected module:attribute"),
        ("wiki()", "", "expected module:attribute"),
        ("wiki", "", "found no AuthMiddleware"),
        ("nowhere:app", "", "No module named 'nowhere'"),
        ("wiki:app", "", "no attribute 'app'"),
        ("wiki:ring", "ring = Wrapper()\nring.app = ring", "found no AuthMiddleware"),
        ("wiki:create", "def create(): pass", "module:factory()"),
        ("wiki:create()", "def create(): 1 / 0", "ZeroDivisionError"),
        ("wiki:create()", "def create(): raise SystemExit(0)", "SystemExit"),
    ],
)
def test_an_application_that_cannot_be_used_is_explained(authmw, module, address, code, message):
    module(code)
    assert message in authmw("--app", address, "user", "list", status=1).stderr


def test_adding_the_first_user_is_not_told_to_add_one(authmw, module, make_site, caplog):
    module()
    authmw("--app", "wiki:auth", "group", "list")
    assert "no users yet" not in caplog.text
    make_site()
    assert "no users yet" in caplog.text


def test_an_ini_can_name_a_module_beside_it(authmw, site, database_url, tmp_path):
    (folder := tmp_path / "conf").mkdir()
    (folder / "wiki_post.py").write_text("def send(message): pass")
    own = f"database_url = {database_url}\nmailer = wiki_post:send\nmail_from = a@example.test"
    (folder / "app.ini").write_text(f"[filter:auth]\nuse = egg:authmw\n{own}")
    assert usernames(authmw("-c", "conf/app.ini#auth", "user", "list", "--json")) == ["mira"]
    del sys.modules["wiki_post"]


@pytest.mark.parametrize("option", [["-c", "my app.ini"], ["--database-url", "sqlite:///a b.db"]])
def test_a_suggested_command_reaches_the_same_site(authmw, option):
    Path("my app.ini").write_text("[filter:auth]\nuse = egg:authmw\ndatabase_url = sqlite:///a.db")
    suggested = re.search("run: authmw (.*)", authmw(*option, "check", status=1).stdout)[1]
    authmw(*shlex.split(suggested))
    authmw(*option, "check")


def test_an_application_that_waits_for_an_upgrade_can_be_given_one(authmw, module):
    module(auto_migrate=False)
    authmw("--app", "wiki:auth", "user", "list", status=1)
    authmw("--app", "wiki:auth", "db", "upgrade")
    assert usernames(authmw("--app", "wiki:auth", "user", "list", "--json")) == []


def test_an_application_that_will_not_start_can_be_checked(authmw, module):
    module(session_idle="soon")
    assert "problem: session_idle" in authmw("--app", "wiki:auth", "check", status=1).stdout


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("", "expected a URL"),
        ("sqlite://", "in memory"),
        ("sqlite:///notes.txt", "not a database"),
        ("sqlite:///gone/auth.db", "cannot create"),
        ("sqlite:///gone/auth.db", "in a writable folder"),
        ("postgresql://wiki:***@127.0.0.1/wiki", "in place of ***"),
    ],
)
def test_a_database_that_cannot_be_used_is_explained(authmw, url, message):
    Path("notes.txt").write_text("Buy plums.\n" * 50)
    assert message in authmw("--database-url", url, "group", "add", "staff", status=1).stderr


@pytest.mark.parametrize(
    "command",
    [
        "--database-url {} user list",
        "--database-url {} check",
        "--database-url {} db upgrade",
        "-c {} user list",
        "--app {} user list",
        "{} user list",
        "user list {}",
    ],
)
@pytest.mark.parametrize(
    "url",
    [
        "postgresql://wiki:hunter2@127.0.0.1:{}/wiki",
        "mysql://wiki:my hunter2@127.0.0.1:{}/wiki",
        "postgresql://wiki:a@hunter2@127.0.0.1:{}/wiki",
        "postgresql://wiki@127.0.0.1:{}/wiki?password=hunter2",
    ],
)
def test_a_password_in_a_url_is_never_printed(authmw, closed_port, command, url):
    arguments = [word.format(url.format(closed_port)) for word in command.split()]
    result = authmw(*arguments, status=1 if command.startswith("-") else 2)
    assert result.output
    assert "hunter2" not in result.output


INCLUDING = "[app:main]\nuse = call:nowhere:app\nfilter-with = config:base.ini#auth\n"


@pytest.fixture
def including():
    Path("app.ini").write_text(INCLUDING)
    Path("base.ini").write_text("[filter:auth]\nuse = egg:authmw\ndatabase_url = %(db)s\n")


@pytest.mark.parametrize("address", ["app.ini", "config:app.ini", "app.ini#main", "app.ini#auth"])
def test_an_ini_takes_variables_and_needs_no_paste_deploy(
    authmw, site, including, database_url, monkeypatch, address
):
    monkeypatch.setitem(sys.modules, "paste.deploy", None)
    result = authmw("-c", address, f"db={database_url}", "port=1", "user", "list", "--json")
    assert usernames(result) == ["mira"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("-c app.ini user list", 1, "write db=VALUE after -c"),
        ("-c app.ini db=hunter2", 2, "Missing command"),
        ("db=hunter2 user list", 2, "Name one with -c"),
        ("-c app.ini db=sqlite:///a.db pw=hunter2 user list", 1, "db=VALUE pw=VALUE db upgrade"),
    ],
)
def test_a_variables_value_is_never_repeated(authmw, including, arguments, status, message):
    output = authmw(*arguments.split(), status=status).stderr
    assert message in output
    assert "hunter2" not in output
