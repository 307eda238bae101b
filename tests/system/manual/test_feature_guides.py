"""The guides to signing in by a link and to writing a feature, followed word for word."""

import shutil
import sys

import pytest

from authmw.cli import main
from tests.support.actions import AUTH, submit
from tests.support.examples import run
from tests.support.mail import command_line
from tests.support.manual import blocks, files_of, save
from tests.support.servers.smtp import smtp_server
from tests.support.site import PASSWORD, Browser

pytestmark = pytest.mark.system

WRITING = "how-to/write-a-feature.md"
MIRA = "mira@example.org"


@pytest.fixture
def inbox():
    with smtp_server() as inbox:
        yield inbox


@pytest.fixture
def follow(guide, inbox, database_url):
    ours = {"https://wiki.example.org": "http://localhost/wiki"}
    ours['{"host": "mail.example.org"}'] = inbox.settings
    return lambda page: guide(page, replacing=ours, database_url=database_url)


def test_a_user_without_a_password_signs_in_by_link(follow, inbox, tmp_path, database_url):
    page = "how-to/sign-in-by-link.md"
    browser = Browser(follow(page))
    [command] = blocks(page, "sh")
    command_line(tmp_path, database_url)(*command.split()[3:])
    form = browser.get("/wiki/about").follow().click("Get a sign-in link")
    submit(form, email="noor@example.org")
    opened = browser.get(inbox.link("noor@example.org", "Sign in"))
    assert opened.form.submit().follow().json["user"]["username"] == "noor"


@pytest.fixture
def panic(tmp_path, monkeypatch):
    """Build the guide's package by its pyproject.toml, and put the wheel on the path."""
    for name, text in files_of(WRITING).items():
        save(tmp_path / "source", name, text)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=tmp_path / "source")
    [wheel] = tmp_path.glob("source/dist/*.whl")
    shutil.unpack_archive(wheel, tmp_path / "installed", "zip")
    monkeypatch.setattr(main, "commands", dict(main.commands))
    monkeypatch.syspath_prepend(tmp_path / "installed")
    yield
    for module in ("authmw_panic", "authmw_panic.commands"):
        sys.modules.pop(module, None)


def test_the_feature_works(follow, panic, inbox, clock, tmp_path, database_url):
    app = follow(WRITING)
    app.wsgi_app.users.add("mira", PASSWORD, MIRA)
    phone, laptop = Browser(app), Browser(app)
    phone.sign_in()
    form = laptop.get(f"{AUTH}/login").click("Lost a device")
    submit(form, 400, email="mira")
    assert "on its way" in submit(form, email=MIRA).follow()
    page = laptop.get(link := inbox.link(MIRA, "Sign out of"))
    assert ("Sign mira out everywhere" in page, phone.who()) == (True, "mira")
    assert "have been signed out" in page.form.submit().follow()
    assert (phone.who(), laptop.who()) == (None, None)
    assert "has been used" in laptop.get(link, status=400)

    submit(laptop.get(f"{AUTH}/panic"), email=MIRA)
    link = inbox.link(MIRA, "Sign out of")
    clock.advance(minutes=30)
    laptop.get(link, status=400)

    phone.sign_in()
    without = command_line(tmp_path, database_url)("panic", "mira", status=1)
    assert ("with panic among its features" in without, phone.who()) == (True, "mira")
    command_line(tmp_path, database_url, features="panic")("panic", "mira")
    assert phone.who() is None
