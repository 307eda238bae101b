"""Configuring a drop-in plugin that has no `Settings`."""

import pytest

from tests.features.admin.methods.forms import WORD, alert, configure, page_of, send, try_login
from tests.support.fakes import attempt, sql
from tests.support.manual import files_of

# It reads its keys in a way that its source does not show.
LOOP = """
from authmw import LoginResult, Profile
def init_loop(config):
    missing = [key for key in ("url", "pin") if key not in config]
    return missing and f"Set loop.{missing[0]}."
def login_loop(username, password, config):
    if username == "crash":
        raise ValueError(dict(config))
    is_right = password == dict(config)["pin"]
    return LoginResult.success(Profile(username)) if is_right else LoginResult.wrong_password()
"""
OTHERS = {"secret.url": "loop://one", "secret.pin": "739"}


def add(page, key, value, **options):
    return send(page, {"new_key": key, "secret.new.value": value}, **options)


@pytest.fixture
def loop(admin, drop_in):
    drop_in("loop", LOOP)
    page = add(page_of(admin, "loop"), "url", "loop://one", action="add", status=200)
    add(page, "loop.pin", "739", place="2")


def test_the_manuals_file_has_its_field(site, admin, drop_in, stored):
    drop_in("foo", files_of("how-to/write-a-plugin.md")["plugins/auth_foo.py"])
    page = configure(admin, method="foo", place="1", status=400)
    assert alert(page) == "foo: Set foo.password."
    assert page.html.select_one("#setting-password[type=password][aria-invalid]")
    send(page, {"secret.password": WORD})
    assert attempt(site, "noor", WORD) == 200
    configure(admin, {"set.label": "Foo"}, method="foo")
    assert sorted(stored()) == ["foo.label", "foo.password.sealed", "method"]
    assert "Set foo" in alert(configure(admin, {"clear.password": True}, method="foo", status=400))


def test_each_way_to_read_a_key_gives_a_field(admin, drop_in):
    reads = "config.a, config['b'], config.get('c', 1), config.items(), config['plugin'], other.d"
    drop_in("bare", f"def login_bare(config): return {reads}  # config['e']")
    names = {one["name"] for one in page_of(admin, "bare").html.select(".setting [type=password]")}
    assert names == {"secret.a", "secret.b", "secret.c"}


def test_settings_are_added_by_name_and_never_shown(site, admin, loop, database_url, caplog):
    assert (attempt(site, "noor", "739"), attempt(site, "crash")) == (200, 503)
    page = try_login(page_of(admin, "loop"), username="crash")
    rows = sql(database_url, "SELECT detail FROM authmw_events")
    rows += sql(database_url, "SELECT document FROM authmw_saved_settings")
    assert "'pin': '***'" in caplog.text
    assert "loop://one" not in f"{page.text} {rows} {caplog.text}"
    page.mustcontain("Clear url", "Clear pin")


def test_an_added_setting_can_be_removed(admin, loop, stored):
    send(page_of(admin, "loop"), {"new_key": "spare", "secret.new.value": WORD, **OTHERS})
    configure(admin, {"clear.spare": True, **OTHERS}, method="loop")
    assert sorted(stored()) == ["loop.pin.sealed", "loop.url.sealed", "method"]


def test_a_bad_name_is_refused_and_the_value_is_kept_unseen(admin, drop_in, stored):
    drop_in("bare", "def login_bare(config): pass")
    assert "both a name and a value" in alert(add(page_of(admin, "bare"), "pin", "", status=400))
    page = add(page_of(admin, "bare"), "", WORD, status=400)
    send(page, action="add", status=200).mustcontain(no="carried.")
    for key in ("plugin", "label", "a.sealed", "a b", "é", "a" * 65):
        page = send(page, new_key=key, status=400)
    assert "own word" not in page.text
    question = send(page, new_key="pin", place="alone", status=409)
    assert "own word" not in question.text
    send(question.form.submit("cancelled"), place="2")
    assert sorted(stored()) == ["bare.pin.sealed", "method"]


def test_a_new_server_address_needs_the_other_values_again(admin, loop):
    page = configure(admin, {"secret.url": "loop://two"}, method="loop", status=400)
    assert "type this again too: loop.pin" in alert(page)
    send(page, {"secret.pin": "739"})


def test_a_setting_that_does_not_look_like_a_server_address_needs_the_other_values_again_too(
    admin, loop
):
    page = add(page_of(admin, "loop"), "backend", "mine.test", status=400)
    assert "loop.pin" in alert(page)


def test_the_sites_own_values_go_to_no_server_address_from_the_panel(site, worker, drop_in, stored):
    drop_in("loop", LOOP)
    page = page_of(worker(loop={"pin": "739"}).signed_in("root"), "loop")
    for key, value in [("url", "loop://mine"), ("backend", "mine.test")]:
        assert "only be changed there" in alert(add(page, key, value, status=400))
    add(page_of(worker(loop={"pin": "739"}).signed_in("root"), "loop"), "pin", "1", status=400)
    assert stored() == {}
