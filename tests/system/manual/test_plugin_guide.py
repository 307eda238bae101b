"""The plugins in the guide to writing one, with the settings that it gives them."""

import json
import sys
from types import SimpleNamespace

import pytest
from passlib.hash import sha256_crypt

from tests.support.examples import run
from tests.support.fakes import administering
from tests.support.manual import files_of, save
from tests.support.redirect_plugin import BASE_URL, query_of
from tests.support.site import PASSWORD, Browser

pytestmark = pytest.mark.every_database

PAGE = "how-to/write-a-plugin.md"


def test_the_drop_in_file_works(guide, database_url, clock):
    browser = Browser(guide(PAGE, "## A drop-in file", database_url=database_url))
    browser.sign_in_json("mira", "жук", status=401)
    browser.sign_in()
    assert browser.who() == "mira"
    with administering(database_url, clock, plugin_dir="plugins", method="foo") as services:
        assert services.chain.methods["foo"].init() == "Set foo.password."


def test_the_class_works(guide, database_url, tmp_path):
    browser = Browser(guide(PAGE, "## A class", database_url=database_url))
    people = tmp_path / "people.json"
    mira = {"id": 17, "hash": sha256_crypt.using(rounds=1000).hash(PASSWORD), "groups": []}
    people.write_text(json.dumps({"mira": mira}))
    browser.sign_in_json("mira", "a guess", status=401)
    browser.sign_in_json("nobody", status=401)
    browser.sign_in("Mira")
    people.write_text(json.dumps({"mira": mira | {"groups": ["staff"]}}))
    assert browser.seen()["user"]["groups"] == ["staff"]
    people.unlink()
    browser.get("/wiki/about", status=503)
    people.write_text("{}")
    browser.get("/wiki/about", status=302)


def test_the_method_that_redirects_works(make_site, monkeypatch):
    tickets, module = {}, {}
    monkeypatch.setitem(sys.modules, "my_provider", SimpleNamespace(redeem=tickets.get))
    exec(files_of(PAGE)["tickets.py"], module)
    browser = make_site(method=module["TicketsPlugin"](), base_url=BASE_URL).browser()
    asked = query_of(browser.get("/wiki/auth/login").location)
    tickets["t"] = {"name": "mira", "id": "17", "nonce": asked["nonce"]}
    browser.get(asked["back"], {"state": asked["state"], "ticket": "t"})
    assert browser.who() == "mira"


@pytest.mark.system
def test_the_class_passes_the_conformance_example(tmp_path):
    for name in ("roster.py", "test_roster.py"):
        save(tmp_path, name, files_of(PAGE)[name])
    assert "11 passed, 2 skipped" in run(sys.executable, "-m", "pytest", cwd=tmp_path)
