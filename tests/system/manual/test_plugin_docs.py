"""The examples in docs/plugins.md, run with the settings that the page gives them."""

import configparser
import json
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from passlib.hash import sha256_crypt

from tests.support.examples import run
from tests.support.fakes import administering, attempt
from tests.support.redirect_plugin import BASE_URL, query_of
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

PAGE = (Path(__file__).parents[3] / "docs" / "plugins.md").read_text(encoding="utf-8")


def source_of(name):
    return re.search(rf"(?s)# {name}\n(.*?)```", PAGE)[1]


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Write one of the page's files, and return the settings that follow it."""

    def write(name):
        source, ini = re.search(rf"(?s)# {name}\n(.*?)```\s+```ini\n(.*?)```", PAGE).groups()
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(source, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        parser = configparser.ConfigParser({"here": str(tmp_path)})
        parser.read_string(f"[auth]\n{ini}")
        return {key: value for key, value in parser["auth"].items() if key != "here"}

    yield write
    sys.modules.pop("roster", None)


def test_the_drop_in_file_works(example, make_site, database_url, clock):
    settings = example("plugins/auth_foo.py")
    site = make_site(settings)
    assert (attempt(site, "mira", "жук"), site.signed_in().who()) == (401, "mira")
    del settings["foo.password"]
    with administering(database_url, clock, **settings) as services:
        assert services.chain.methods["foo"].init() == "Set foo.password."


def test_the_class_works(example, make_site, tmp_path):
    site, people = make_site(example("roster.py")), tmp_path / "people.json"
    mira = {"id": 17, "hash": sha256_crypt.using(rounds=1000).hash(PASSWORD), "groups": []}
    people.write_text(json.dumps({"mira": mira}))
    assert (attempt(site), attempt(site, "nobody")) == (401, 401)
    browser = site.signed_in("Mira")
    people.write_text(json.dumps({"mira": mira | {"groups": ["staff"]}}))
    assert browser.seen()["user"]["groups"] == ["staff"]
    people.unlink()
    browser.get("/wiki/about", status=503)
    people.write_text("{}")
    assert browser.who() is None


def test_the_method_that_redirects_works(make_site, monkeypatch):
    tickets, module = {}, {}
    monkeypatch.setitem(sys.modules, "my_provider", SimpleNamespace(redeem=tickets.get))
    exec(source_of("tickets.py"), module)
    browser = make_site(method=module["TicketsPlugin"](), base_url=BASE_URL).browser()
    asked = query_of(browser.get("/wiki/auth/login").location)
    tickets["t"] = {"name": "mira", "id": "17", "nonce": asked["nonce"]}
    browser.get(asked["back"], {"state": asked["state"], "ticket": "t"})
    assert browser.who() == "mira"


@pytest.mark.system
def test_the_class_passes_the_conformance_example(tmp_path):
    for name in ("roster.py", "test_roster.py"):
        (tmp_path / name).write_text(source_of(name))
    assert "11 passed, 2 skipped" in run(sys.executable, "-m", "pytest", cwd=tmp_path)
