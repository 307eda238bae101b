"""Real Trac, set up as the manual says. It keeps a sign-in cookie of its own."""

import os
import shlex
import sys
from pathlib import Path

import pytest
import requests
from bs4 import BeautifulSoup

from tests.support.examples import run
from tests.support.manual import blocks
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.site import PASSWORD

pytestmark = pytest.mark.system

PAGE = "how-to/app-cookies.md"
SCRIPTS = Path(sys.executable).parent


def command(line, folder):
    program, *words = shlex.split(line)
    more = ["--password-stdin"] if words[:2] == ["user", "add"] else []
    run(SCRIPTS / program, *words, *more, cwd=folder, stdin=f"{PASSWORD}\n")


@pytest.fixture
def trac(tmp_path):
    command("trac-admin project initenv Tracker sqlite:db/trac.db", tmp_path)
    (tmp_path / "wsgi.py").write_text(blocks(PAGE, "python")[1])
    *steps, serve = blocks(PAGE, "sh")[0].splitlines()
    for line in [*steps, "authmw user add noor"]:
        command(line, tmp_path)
    program, *words = shlex.split(serve)
    port = free_port()
    words += ["--bind", f"{LOOPBACK}:{port}", "--no-control-socket"]
    with Server([SCRIPTS / program, *words], port=port, cwd=tmp_path, env=os.environ) as server:
        yield server


class Browser(requests.Session):
    def __init__(self, server):
        super().__init__()
        self.trust_env, self.url = False, server.url

    def open(self, path):
        return self.get(self.url + path, timeout=60)

    def submit(self, page, selector, **typed):
        form = BeautifulSoup(page.text, "html.parser").select_one(selector)
        hidden = {field["name"]: field["value"] for field in form("input", type="hidden")}
        url = self.url + form["action"] if form.has_attr("action") else page.url
        return self.post(url, hidden | typed, timeout=60)

    def sign_in(self, name, path="/login"):
        return self.submit(self.open(path), "form", username=name, password=PASSWORD)

    def sees_the_admin_page(self):
        page = self.open("/admin/general/perm")
        return page.status_code == 200 and "Manage Permissions" in page.text


def test_trac_s_own_cookie_lasts_no_longer_than_the_session(trac, tmp_path):
    with Browser(trac) as browser, Browser(trac) as replay:
        assert "Welcome to Trac" in browser.open("/wiki").text
        assert not browser.sees_the_admin_page()
        home = browser.sign_in("mira")
        assert browser.sees_the_admin_page()
        assert browser.open("/chrome/common/css/trac.css").status_code == 200

        browser.submit(browser.submit(home, "form#logout"), "form")
        assert not browser.sees_the_admin_page()

        browser.sign_in("mira")
        browser.sign_in("noor", "/auth/login")
        assert "trac_auth" not in browser.cookies
        assert not browser.sees_the_admin_page()

        browser.sign_in("mira", "/auth/login?next=/login")
        assert browser.sees_the_admin_page()
        replay.cookies["trac_auth"] = browser.cookies["trac_auth"]
        command("authmw user deactivate mira", tmp_path)
        assert not browser.sees_the_admin_page()
        assert "trac_auth" not in browser.cookies
        assert not replay.sees_the_admin_page()
