"""The guide's recipe puts the pages inside a Flask application's layout."""

import runpy
import shlex
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.chromium import chromium  # noqa: F401
from tests.support.examples import run
from tests.support.manual import blocks, files_of, replaced, save
from tests.support.site import PASSWORD
from tests.system.browser.test_in_chromium import NARROW_PHONE, assert_is_presentable, sign_in
from tests.system.browser.test_look import served

pytestmark = pytest.mark.system

PAGE, HEADING = "how-to/look-and-logo.md", "## Put the pages inside your application's layout"
APP = """
from flask import Flask, render_template
from authmw import AuthMiddleware

app = Flask(__name__, root_path=ROOT)
app.add_url_rule("/", "index", lambda: render_template("index.html"))
"""
INDEX = '{% extends "layout.html" %}{% block content %}<h1>All pages</h1>{% endblock %}'
CSS = """
body { margin: 0; background: #fff; font-family: serif; }
.top { padding: 1rem; background: #402060; }
.top a { color: #fff; }
@media (prefers-color-scheme: dark) { body { background: #000; } }
"""


@pytest.fixture
def app(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = replaced(APP, {"ROOT": repr(str(tmp_path))}) + blocks(PAGE, "python", HEADING)[0]
    own = {"app.py": code, "templates/index.html": INDEX, "static/wiki.css": CSS}
    base = {"auth-templates/base.html": blocks(PAGE, "jinja", HEADING)[1]}
    for name, text in (files_of(PAGE) | own | base).items():
        save(tmp_path, name, text)
    run(*shlex.split(blocks(PAGE, "console", HEADING)[0].removeprefix("$ ")), cwd=tmp_path)
    app = runpy.run_path("app.py")["app"]
    with closing(app.wsgi_app):
        app.wsgi_app.users.add("mira", PASSWORD, admin=True)
        yield app


def check():
    command = [sys.executable, "-m", "authmw", "--app", "app", "check"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def test_the_pages_are_inside_the_layout_and_leave_its_look_alone(app, chromium):  # noqa: F811
    tab = chromium.start(viewport=NARROW_PHONE)
    header = "one => [one.outerHTML, one.offsetTop, one.offsetWidth, getComputedStyle(one).font]"
    with served(app) as url:
        tab.goto(f"{url}/")
        assert sign_in(tab, password="not the password") == 401
        expect(tab.get_by_role("alert")).to_have_css("color", "rgb(160, 24, 38)")
        expect(tab.get_by_role("checkbox")).to_have_css("color-scheme", "light dark")
        assert tab.title() == "Sign in · Team wiki"
        sign_in(tab)
        expect(tab.get_by_role("heading")).to_have_text("All pages")
        on_own_page = tab.locator(".top").evaluate(header)
        for path in ("login", "account/password", "admin/users", "nowhere"):
            tab.goto(f"{url}/auth/{path}")
            assert tab.locator(".top").evaluate(header) == on_own_page
            assert_is_presentable(tab, path)
        expect(tab.get_by_role("main")).to_have_css("background-color", "rgb(26, 29, 38)")
        tab.locator(".authmw").evaluate("one => one.classList.add('light')")
        expect(tab.get_by_role("main")).to_have_css("background-color", "rgb(255, 255, 255)")


def test_check_accepts_the_recipe_and_finds_what_a_layout_lacks(app):
    assert check() == "All is well.\n"
    layout, base = Path("templates/layout.html"), Path("auth-templates/base.html")
    more = "{{ current_user.username }}{{ url_for('about') }}</body>"
    layout.write_text(replaced(layout.read_text(), {"</body>": more}))
    assert "layout.html, line 14: 'current_user' is undefined." in check()
    base.write_text(base.read_text() + "{% set current_user = user | default(none) %}")
    assert "has no attribute 'about'" in check()
