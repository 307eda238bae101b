import json
import socket
import sys
import time

import pytest
from click.testing import CliRunner

from authmw.cli import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def clock(clock):
    """The command line uses the real time, so the site's clock starts there."""
    clock.now = time.time()
    return clock


@pytest.fixture
def authmw():
    def run(*arguments, status=0, input=None, charset="utf-8"):
        runner = CliRunner(charset=charset, catch_exceptions=False)
        result = runner.invoke(main, [str(one) for one in arguments], input=input)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def cli(authmw, database_url):
    """Run a command on the database of the test's sites."""
    return lambda *arguments, **options: authmw(
        "--database-url", database_url, *arguments, **options
    )


@pytest.fixture
def listed(cli):
    return lambda *arguments: json.loads(cli(*arguments, "--json").stdout)


@pytest.fixture
def ini(tmp_path, database_url):
    """Write an ini whose application cannot be loaded, and return the option that names it."""

    def write(*lines, url=database_url):
        own = "\n".join([f"database_url = {url}", *lines])
        text = f"[app:site]\nuse = call:nowhere:app\n\n[filter:auth]\nuse = egg:authmw\n{own}\n"
        (tmp_path / "app.ini").write_text(text)
        return "-c", "app.ini"

    return write


@pytest.fixture
def plugin(tmp_path):
    """Write the drop-in plugin `foo` with a given init, and return the setting that finds it."""

    def write(init="return False"):
        (tmp_path / "plugins").mkdir(exist_ok=True)
        (tmp_path / "plugins/auth_foo.py").write_text(
            "from authmw import LoginResult\n"
            f"def init_foo(users):\n    {init}\n"
            "def login_foo(username, password):\n"
            "    if password != 'known to foo':\n"
            "        return LoginResult.wrong_password()\n"
            "    return LoginResult.success({'username': username, 'external_id': 'id-7'})\n"
        )
        return f"plugin_dir = {tmp_path}/plugins"

    return write


@pytest.fixture
def closed_port():
    """A port that the test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
