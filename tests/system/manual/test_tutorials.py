"""The README's quick start and both tutorials, followed block by block."""

import json
import re
import shutil
import sys
import sysconfig
import time
from contextlib import ExitStack, suppress
from http.client import HTTPException
from pathlib import Path
from types import SimpleNamespace

import pyotp
import pytest

from tests.support.chromium import chromium  # noqa: F401
from tests.support.examples import ROOT, Visit, run
from tests.support.manual import apply_diff, code_blocks, file_name, save
from tests.support.servers.process import LOOPBACK, Server, eventually, free_port
from tests.support.site import PASSWORD

pytestmark = pytest.mark.system

PORTS = {"flask run": 5000, "pserve": 6543, "gunicorn --": 8000, "caddy": 8080}
# pip only resolves what it is asked for, and the programs that then run are the test run's.
# It reads its NO_BUILD_ISOLATION variable backwards: 0 means no isolation.
DRY_RUN = (
    f'PYTHONPATH="{sysconfig.get_path("purelib")}" '
    "PIP_DRY_RUN=1 PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0"
)
NOOR = {"username": "noor", "new_password": PASSWORD, "repeat_password": PASSWORD}


class Reader:
    """Saves a page's files and types its commands, with free ports in place of the page's."""

    def __init__(self, page, folder, stack):
        self.blocks = code_blocks(page)
        self._folder, self._stack, self._servers = folder, stack, []
        self._ports = {shown: free_port() for shown in PORTS.values()}
        scripts = Path(sys.executable).parent
        self._state = [
            f'export HOME="{folder}" PATH="{scripts}:$PATH" FLASK_RUN_PORT={self._ports[5000]}'
        ]
        self._clone = folder / "authmw"
        self._clone.mkdir()
        for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, self._clone)

    def url(self, shown_port, host=LOOPBACK):
        return f"http://{host}:{self._ports[shown_port]}"

    def follow(self, count):
        """Follow the next blocks, and return what their commands printed."""
        printed = ""
        for _ in range(count):
            language, text = self.blocks.pop(0)
            for shown, port in self._ports.items():
                text = text.replace(f":{shown}", f":{port}")
            if language == "sh":
                printed += "".join(map(self._type, text.splitlines()))
            elif language == "diff":
                apply_diff(self._folder, text)
            else:
                save(self._folder, file_name(text) or "app.py", text)
        return printed

    def stop_server(self):
        self._servers.pop().stop()

    def _type(self, line):
        line = line.partition(" #")[0]
        if line.startswith("cd "):
            self._folder /= line.removeprefix("cd ")
        elif line.startswith((". ", "export ")):
            self._state.append(line)
        elif shown := next((port for words, port in PORTS.items() if words in line), None):
            command = self._shell(f"exec env {line}")
            server = Server(command, port=self._ports[shown], cwd=self._folder)
            self._servers.append(self._stack.enter_context(server))
        elif line.startswith("pip "):
            run(*self._shell(f"{DRY_RUN} {line}"), cwd=self._folder)
            shutil.rmtree(self._clone)  # it would hide an editable install, though not a real one
        else:
            line += " --password-stdin" if " user add " in line else ""
            return run(*self._shell(line), cwd=self._folder, stdin=f"{PASSWORD}\n")
        return ""

    def _shell(self, line):
        return ["sh", "-ec", "\n".join([*self._state, line])]


@pytest.fixture
def read(tmp_path):
    with ExitStack() as stack:
        yield lambda page: Reader(page, tmp_path, stack)


@pytest.fixture
def caddy(missing):
    return shutil.which("caddy") or missing("caddy")


def next_code(app):
    """Each code works once, and the next one is accepted already."""
    return app.at(time.time() + 30)


def test_the_readmes_first_lines_give_a_protected_page(read):
    reader = read(ROOT / "README.md")
    reader.follow(2)
    visit = Visit(SimpleNamespace(url=reader.url(5000)), "/")
    assert visit.path.startswith("/auth/login")
    assert json.loads(visit.sign_in().text) == {"hello": "mira"}


@pytest.mark.parametrize("page", ["tutorial/flask.md", "tutorial/pyramid.md"])
def test_a_tutorial_installs_all_that_it_uses(page):
    install, *later = (text for _, text in code_blocks(page))
    uses = r"^from (\w+)|^(flask|gunicorn|pytest)\b|egg:(\w+)|^ *features ?= ?\W?(\w+)"
    used = {
        "".join(groups) for groups in re.findall(uses, "".join(later).replace("\n+", "\n"), re.M)
    }
    assert {"totp", "gunicorn", "pytest"} < used
    assert used - set(re.findall(r"\w+", install.partition("pip install")[2])) == {"app"}


def sign_in(tab, url, username):
    tab.goto(url)
    tab.get_by_label("Username").fill(username)
    tab.get_by_label("Password").fill(PASSWORD)
    press(tab, "Sign in")


def press(tab, name, role="button"):
    with tab.expect_navigation():
        tab.get_by_role(role, name=name, exact=True).click()


def wait_for_reload(visit, path, status):
    def has_reloaded():
        with suppress(OSError, HTTPException):  # the old process may end in mid-request
            return visit.go(path).status == status

    eventually(has_reloaded)


def test_the_flask_tutorial(read, chromium, caddy):  # noqa: F811
    reader, tab = read("tutorial/flask.md"), chromium.start()
    site = reader.url(5000)
    reader.follow(3)
    sign_in(tab, site, "mira")
    assert tab.inner_text("h1") == "Hello, mira"

    mira = Visit(SimpleNamespace(url=site), "/").sign_in()
    reader.follow(1)
    wait_for_reload(mira, "/reports", 403)
    reader.follow(1)
    tab.goto(f"{site}/reports")
    assert tab.inner_text("h1") == "Reports for staff"

    tab.goto(f"{site}/auth/admin/users")
    press(tab, "Add a user", "link")
    for field, text in {**NOOR, "groups": "staff"}.items():
        tab.fill(f"main [name={field}]", text)
    press(tab, "Add a user")
    noor = Visit(SimpleNamespace(url=site), "/reports")
    assert "Reports for staff" in noor.sign_in("noor").text
    press(tab, "Deactivate")
    assert noor.go("/reports").sign_in("noor").status == 403

    reader.follow(1)
    wait_for_reload(mira, "/auth/mfa", 401)
    sign_in(tab, site, "mira")
    press(tab, "Set up an authenticator app", "link")
    app = pyotp.TOTP(tab.inner_text("#key").replace(" ", ""))
    tab.fill("[name=code]", app.now())
    press(tab, "Turn on")
    assert tab.locator("#codes li").count() == 10

    assert "2 passed" in reader.follow(3)

    reader.stop_server()
    assert "All is well" in reader.follow(3)
    sign_in(tab, reader.url(8080, "localhost"), "mira")
    tab.fill("[name=code]", next_code(app))
    press(tab, "Continue")
    assert tab.inner_text("h1") == "Hello, mira"
    assert reader.blocks == []


def test_the_pyramid_tutorial(read, caddy):
    reader = read("tutorial/pyramid.md")
    site = SimpleNamespace(url=reader.url(6543))
    reader.follow(4)
    mira = Visit(site, "/reports")
    assert mira.sign_in().text == "Reports for staff"
    mira.go("/auth/admin/users/new").submit(**NOOR)
    noor = Visit(site, "/")
    assert noor.sign_in("noor").text == "Hello, noor"
    assert noor.go("/reports").status == 403

    reader.stop_server()
    reader.follow(2)
    assert mira.go("/").sign_in().path.startswith("/auth/mfa")
    key = re.search(r"secret=(\w+)", mira.go("/auth/mfa/totp/new").text)[1]
    app = pyotp.TOTP(key)
    assert mira.submit(code=app.now()).status == 200

    reader.stop_server()
    assert "1 passed" in reader.follow(2)

    assert "All is well" in reader.follow(4)
    visit = Visit(SimpleNamespace(url=reader.url(8080, "localhost")), "/reports")
    assert visit.sign_in().submit(code=next_code(app)).text == "Reports for staff"
    assert reader.blocks == []
