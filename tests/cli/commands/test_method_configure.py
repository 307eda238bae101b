"""`authmw method configure`."""

from pathlib import Path

import pytest

from tests.features.admin.methods.conftest import GATE
from tests.support.fakes import attempt, sql
from tests.support.manual import files_of

pytestmark = pytest.mark.fixed_database

WORD = "the gate's own wörd"


@pytest.fixture
def method(authmw, ini):
    Path("auth_foo.py").write_text(files_of("how-to/write-a-plugin.md")["plugins/auth_foo.py"])
    Path("auth_gate.py").write_text(GATE)
    return lambda *words, **options: authmw(*ini("plugin_dir = ."), "method", *words, **options)


def document(database_url):
    return sql(database_url, "SELECT document FROM authmw_saved_settings")[0][0]


def test_the_manuals_file_is_configured_and_chosen(method, make_site, database_url):
    site = make_site(plugin_dir=".")
    assert "Set foo.password" in method("set", "foo", status=1).stderr
    assert method("configure", "foo", "password", input=f"{WORD}\n").output == (
        "Saved: foo.password\n"
    )
    method("set", "foo")
    assert attempt(site, "noor", WORD) == 200
    assert "Set foo" in method("configure", "foo", "--clear", "password", status=1).stderr
    assert "own w" not in document(database_url)


def test_declared_settings_follow_the_panels_rules(method, site, database_url):
    method("configure", "gate", "gate.groups=staff", "word", input=WORD)
    assert "again: word" in method("configure", "gate", "url=gate://two", status=1).stderr
    refusal = method("configure", "gate", "url=gate://down", "word", input=WORD, status=1)
    assert "refused ***" in refusal.stderr
    method("configure", "gate", "--clear", "groups", "--clear", "word")
    assert document(database_url) == "{}"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("foo password=sesame", "it is a secret"),
        ("foo password", "no line for it"),
        ("foo plugin=os:system", "no such setting"),
        ("gate urll=x", "Did you mean 'url'?"),
        ("gate url", "url=VALUE"),
        ("gate link_existing=yes", "true, false"),
        ("nope a=b", "no method is named"),
    ],
)
def test_a_mistake_is_named_and_saves_nothing(method, site, database_url, words, message):
    refusal = method("configure", *words.split(), status=1).stderr
    assert message in refusal
    assert "sesame" not in refusal
    assert document(database_url) == "{}"


def test_a_secret_is_not_saved_without_the_sites_own(method):
    assert "start it once" in method("configure", "foo", "password", input=WORD, status=1).stderr
