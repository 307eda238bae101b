import json
import textwrap

import pytest

from tests.support.fakes import sql
from tests.support.site import PASSWORD

# It imitates a client of some server, and records what it would have sent where.
GATE = """
from pathlib import Path
from authmw import LoginResult, Profile, setting

class Settings:
    url: str = setting("gate://one", help="Where the gate is.")
    word: str = setting("", secret=True)
    groups: tuple[str, ...] = ()
    admits: tuple[str, ...] = ("noor",)

def _note(*words):
    with Path(__file__).with_name("calls").open("a") as calls:
        print(*words, file=calls)

_note("loaded")

def init_gate(config):
    _note("sent", config.word, "to", config.url)
    return "down" in config.url and f"gate.url: {config.url} refused {config.word}."

def login_gate(username, password, config):
    _note("sent", config.word, "to", config.url)
    if "down" in config.url:
        raise OSError("no route")
    if password != (config.word or "open sesame"):
        return LoginResult.wrong_password()
    return LoginResult.success(Profile(username, groups=config.groups))

def validate_session_gate(user_row, config):
    name = user_row.username
    return name in config.admits and Profile(name, groups=config.groups)
"""


@pytest.fixture
def plugin_dir(tmp_path):
    folder = tmp_path / "plugins"
    folder.mkdir()
    (folder / "calls").touch()
    return folder


@pytest.fixture
def drop_in(plugin_dir):
    def write(name, source):
        (plugin_dir / f"auth_{name}.py").write_text(textwrap.dedent(source))

    write("gate", GATE)
    return write


@pytest.fixture
def calls(plugin_dir):
    """Return what the test plugin `gate` has recorded since the last call."""

    def take():
        noted = (plugin_dir / "calls").read_text().splitlines()
        (plugin_dir / "calls").write_text("")
        return noted

    return take


@pytest.fixture
def worker(make_site, plugin_dir, drop_in):
    """Start one more worker of the site."""
    return lambda settings=None, **more: make_site(
        settings, plugin_dir=plugin_dir, admin_group="wardens", **more
    )


@pytest.fixture
def site(worker):
    site = worker()
    site.users.add("root", PASSWORD, admin=True)
    return site


@pytest.fixture
def events(site):
    heard = []
    site.auth.add_listener(heard.append)
    return heard


@pytest.fixture
def stored(database_url):
    return lambda: json.loads(sql(database_url, "SELECT document FROM authmw_saved_settings")[0][0])
