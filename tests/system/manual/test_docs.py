"""The manual is checked by running it."""

import dataclasses
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from authmw import Users
from authmw.config.settings import Settings
from tests.support.examples import Visit
from tests.support.servers.process import Server, free_port
from tests.support.site import PASSWORD

ROOT = Path(__file__).parents[3]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{re.escape(language)}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.system
def test_the_readmes_first_lines_give_a_protected_page(tmp_path):
    readme = ROOT / "README.md"
    (tmp_path / "app.py").write_text(blocks(readme, "python")[0])
    install, add_user, serve = (
        shlex.split(line, comments=True) for line in blocks(readme, "sh")[0].splitlines()
    )
    assert install[:2] == ["pip", "install"]  # the packaging tests cover this line
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": {**os.environ, "PATH": path}}
    typed = f"{PASSWORD}\n".encode()
    subprocess.run([*add_user, "--password-stdin"], input=typed, check=True, timeout=60, **options)
    port = free_port()
    with Server([*serve, "--port", port], port=port, **options) as server:
        visit = Visit(server, "/")
        assert visit.path.startswith("/auth/login")
        assert json.loads(visit.sign_in().text) == {"hello": "mira"}


def test_every_setting_is_documented_and_no_other():
    table = (ROOT / "docs/settings.md").read_text().partition("\n## ")[0]
    documented = re.findall(r"^\| `(\w+)` \|", table, re.M)
    assert sorted(documented) == sorted(field.name for field in dataclasses.fields(Settings))


def test_every_operation_on_users_is_documented():
    page = (ROOT / "docs/users.md").read_text()
    assert [name for name in vars(Users) if name[0] != "_" and f"`{name}(" not in page] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_template_example_adds_to_the_form(make_site, tmp_path):
    page = ROOT / "docs/routes.md"
    (tmp_path / "login.html").write_text(blocks(page, "html+jinja")[0])
    (tmp_path / "site.css").write_text(blocks(page, "css")[0])
    shown = make_site(template_dir=tmp_path).browser().get("/wiki/auth/login")
    shown.mustcontain("Trouble signing in?", "#0b6b4f", 'name="password"')
