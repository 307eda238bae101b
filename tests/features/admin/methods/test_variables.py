"""The panel shows which settings come from the environment, and cannot change them."""

import pytest

from tests.features.admin.methods.forms import configure, page_of

pytestmark = pytest.mark.every_database

WORD = "the gate has a word"


def test_a_value_from_a_variable_is_fixed_and_a_secret_is_not_shown(
    site, worker, monkeypatch, tmp_path, stored
):
    (tmp_path / "word").write_text(WORD)
    monkeypatch.setenv("AUTHMW_GATE_URL", "gate://me:hunter2@two")
    monkeypatch.setenv("AUTHMW_GATE_WORD_FILE", str(tmp_path / "word"))
    monkeypatch.setenv("AUTHMW_GATE_LINK_EXISTING", "true")
    browser = worker().signed_in("root")
    page = page_of(browser)
    names = [f"variable AUTHMW_GATE_{key}." for key in ("URL", "WORD_FILE", "LINK_EXISTING")]
    page.mustcontain(*names, no=[WORD, "hunter2", "site&#39;s code"])
    assert page.html.select_one("#setting-url[readonly]")["value"] == "gate://me:***@two"
    configure(browser, {"secret.word": "another"})
    assert stored() == {}


def test_a_variable_wins_over_what_was_saved(site, worker, monkeypatch, calls):
    configure(site.signed_in("root"), {"set.url": "gate://saved"}, place="1")
    monkeypatch.setenv("AUTHMW_GATE_URL", "gate://variable")
    calls()
    worker().browser().sign_in("noor", "open sesame")
    assert [call for call in calls() if "sent" in call] == ["sent  to gate://variable"]


def test_a_file_without_settings_shows_no_value(site, worker, drop_in, monkeypatch):
    drop_in("bare", "def login_bare(username, password): pass")
    monkeypatch.setenv("AUTHMW_BARE_PHRASE", WORD)
    page = page_of(worker().signed_in("root"), "bare")
    page.mustcontain("variable AUTHMW_BARE_PHRASE.", no=WORD)


def test_the_variable_that_fixes_the_methods_is_named(site, worker, monkeypatch):
    monkeypatch.setenv("AUTHMW_METHOD", "db gate")
    browser = worker().signed_in("root")
    for page in (browser.get("/wiki/auth/admin"), page_of(browser)):
        page.mustcontain("The environment variable AUTHMW_METHOD sets", no="site&#39;s code")
