"""Switching methods in the control panel of a site that runs in two processes."""

import os
import signal
import sys
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.manual import files_of
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.servers.slapd import PEOPLE, SERVICE, SERVICE_PASSWORD
from tests.support.site import PASSWORD, Site, echo
from tests.system.browser.test_in_chromium import heading, press, sign_in

APPLICATION = """
import os
from authmw import AuthMiddleware

def greet(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/html")])
    who = environ["authmw.user"].username, environ["authmw.auth"].method
    return ["<!doctype html><title>Site</title><h1>{} by {}</h1>".format(*who).encode()]

auth = AuthMiddleware(greet, plugin_dir="plugins", require_login="/private")
open(f"worker-{os.getpid()}", "w").close()

def app(environ, start_response):
    def signed(status, headers, *more):
        return start_response(status, [*headers, ("X-Worker", str(os.getpid()))], *more)

    return auth(environ, signed)
"""
PLUGIN = """
from authmw import LoginResult, Profile, setting

class Settings:
    room: str = setting(help="Where the club meets.")
    word: str = setting(secret=True)

def init_club(config):
    return config.room != "library" and f"club.room: there is no <b>{config.room}</b>."

def login_club(username, password, config):
    if password != config.word:
        return LoginResult.wrong_password()
    return LoginResult.success(Profile(username))
"""
WORD = "the club's own word"


@pytest.fixture
def gunicorn(tmp_path, clock):
    (tmp_path / "plugins").mkdir()
    (tmp_path / "club.py").write_text(APPLICATION)
    site = Site(echo, clock, {"database_url": f"sqlite:///{tmp_path}/authmw.db"})
    site.users.add("root", PASSWORD, admin=True)
    site.auth.close()
    port = free_port()
    # With threads, a connection that Chromium opens ahead of need does not hold up a worker.
    options = ["--workers=2", "--threads=4", "--no-control-socket"]
    command = [sys.executable, "-m", "gunicorn", *options, f"--bind={LOOPBACK}:{port}", "club:app"]

    def workers():
        return [int(file.name.removeprefix("worker-")) for file in tmp_path.glob("worker-*")]

    with Server(command, port=port, ready=lambda: len(workers()) == 2, cwd=tmp_path) as server:
        yield server, workers()


@contextmanager
def paused(worker):
    os.kill(worker, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(worker, signal.SIGCONT)


def sign_in_on_each(chromium, server, workers, username, password):
    """Pause each worker so that the other must serve. Return the tab, and each one's greeting."""
    greetings = {}
    for worker in workers:
        tab = chromium.start()  # again, or a connection to the paused worker could still be open
        tab.context.clear_cookies()
        with paused(worker):
            tab.goto(f"{server.url}/private")
            with tab.expect_response(lambda response: response.status == 303) as signing_in:
                sign_in(tab, username, password)
            greetings[int(signing_in.value.headers["x-worker"])] = heading(tab)
    return tab, greetings


def open_settings(tab, server, method):
    tab.context.clear_cookies()
    tab.goto(f"{server.url}/auth/admin")
    sign_in(tab, "root")
    assert violations(tab) == []
    tab.get_by_role("link", name=f": {method}").click()
    expect(tab.get_by_role("heading", level=1)).to_have_text(f"Settings of {method}")


def fill(tab, **settings):
    for key, text in settings.items():
        tab.locator(f"#setting-{key}").fill(text)


def violations(tab):
    return [one["id"] for one in Axe().run(tab).response["violations"]]


def test_a_drop_in_method_and_then_ldap_serve_on_both_workers(
    chromium,
    gunicorn,
    slapd,
    tmp_path,
):
    (server, workers), tab = gunicorn, chromium.start()
    (tmp_path / "plugins" / "auth_club.py").write_text(PLUGIN)
    open_settings(tab, server, "club")
    fill(tab, room="attic", word=WORD)
    tab.get_by_label("Use this method").select_option(label="After db")
    assert press(tab, "Save") == 400
    expect(tab.get_by_role("alert")).to_have_text("club.room: there is no <b>attic</b>.")
    expect(tab.locator("#setting-room")).to_have_value("attic")
    assert "own word" not in tab.content()
    assert violations(tab) == []

    fill(tab, room="library")
    assert press(tab, "Save") == 200
    expect(tab.get_by_role("status")).to_have_text("The settings have been saved.")
    tab, greetings = sign_in_on_each(chromium, server, workers, "tomas", WORD)
    assert greetings == dict.fromkeys(workers, "tomas by club")

    open_settings(tab, server, "ldap")
    fill(tab, url=slapd.url, base_dn=PEOPLE, bind_dn=SERVICE, bind_password="not its password")
    tab.get_by_label("Use this method").select_option(label="As the only method")
    assert press(tab, "Save") == 400
    expect(tab.get_by_role("alert")).to_contain_text("ldap.bind_password")

    fill(tab, bind_password=SERVICE_PASSWORD)
    tab.get_by_label("Username", exact=True).fill("mira")
    tab.get_by_label("Password", exact=True).fill(PASSWORD)
    with tab.expect_navigation():
        tab.keyboard.press("Enter")
    expect(tab.get_by_role("region")).to_contain_text("mira@example.test")
    assert violations(tab) == []

    assert press(tab, "Save") == 409
    expect(tab.get_by_role("main")).to_contain_text("could lock you out")
    assert violations(tab) == []
    press(tab, "Save anyway")
    assert sign_in(tab, "tomas", WORD) == 401
    tab, greetings = sign_in_on_each(chromium, server, workers, "mira", PASSWORD)
    assert greetings == dict.fromkeys(workers, "mira by ldap")


def test_the_manuals_file_is_set_up_as_the_manual_says(chromium, gunicorn, tmp_path):
    server, tab = gunicorn[0], chromium.start()
    (tmp_path / "plugins" / "auth_foo.py").write_text(
        files_of("how-to/write-a-plugin.md")["plugins/auth_foo.py"]
    )
    open_settings(tab, server, "foo")
    tab.get_by_label("password", exact=True).fill(WORD)
    tab.get_by_label("Use this method").select_option(label="As the only method")
    assert press(tab, "Save") == 409
    assert press(tab, "Cancel") == 200
    assert "own word" not in tab.content()
    assert violations(tab) == []
    tab.get_by_label("Use this method").select_option(label="After db")
    assert press(tab, "Save") == 200
    tab.context.clear_cookies()
    tab.goto(f"{server.url}/private")
    sign_in(tab, "tomas", WORD)
    assert heading(tab) == "tomas by foo"
