"""A method's form, from its declared settings, and "try a login"."""

import dataclasses
import html
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Literal

import pytest

from authmw import EventKind, LoginResult, Plugin, Profile, setting
from authmw.core.loading import discovery
from authmw.core.methods.method import Options
from authmw.middleware import paste_filter
from tests.features.admin.methods.conftest import GATE
from tests.features.admin.methods.forms import (
    LIST,
    WORD,
    alert,
    answered,
    configure,
    overwrite,
    page_of,
    send,
    try_login,
)
from tests.support.fakes import Directory, attempt, count
from tests.support.site import PASSWORD, SAME_ORIGIN, Browser, echo

HOSTILE = '="><script>x</script>'


@dataclasses.dataclass(frozen=True)
class Everything:
    text: str = "usual"
    switch: bool = True
    maybe: bool | None = None
    count: int = 3
    share: float = 0.5
    wait: timedelta = timedelta(seconds=90.5)
    folder: Path | None = None
    mode: Literal["a", "b"] = "a"
    level: Literal[1, 2] = 1
    words: tuple[str, ...] = ("x", "y")
    numbers: frozenset[int] = frozenset({2, 1})
    lines: list[str] = setting([], lines=True)
    groups: Mapping[str, tuple[str, ...]] = setting({}, lines=True)
    limits: dict[str, int] = setting({"usual": 1})


@pytest.fixture
def typed(site, worker):
    """A browser on a site whose method `all` lists the settings that its init was given."""

    class All(Plugin):
        Settings = Everything

        def init(self):
            seen.append(self.settings)

        def login(self, username, password):
            return LoginResult.unknown_user()

    seen = []
    return worker({"all.plugin": All}).signed_in("root"), seen


def test_an_untouched_form_gives_the_defaults_and_saves_none(typed, stored):
    browser, seen = typed
    configure(browser, method="all")
    assert (seen, stored()) == ([Everything()], {})


def test_every_type_is_saved_and_shown_again(typed, stored):
    browser, seen = typed
    cases = {
        "text": ("", ""),
        "switch": (False, False),
        "maybe": ("false", False),
        "count": (" 7 ", 7),
        "share": ("", 0.5),
        "wait": ("2h", timedelta(hours=2)),
        "folder": ("/srv/a b", Path("/srv/a b")),
        "mode": ("b", "b"),
        "level": ("2", 2),
        "words": ("", ()),
        "numbers": ("4, 5", {4, 5}),
        "lines": ("a b\r\n\r\nc, d", ["a b", "c, d"]),
        "groups": ("a=b = cn=x\r\nc=cn=y\r\nc = cn=z", {"a=b": ("cn=x",), "c": ("cn=y", "cn=z")}),
        "limits": ("", {}),
    }
    configure(browser, {f"set.{key}": text for key, (text, _) in cases.items()}, method="all")
    saved = stored()
    configure(browser, method="all")
    assert seen == [Everything(**{key: value for key, (_, value) in cases.items()})] * 2
    assert stored() == saved


def test_a_bad_value_is_named_marked_and_kept(typed, stored):
    for key, text, message in [
        ("count", HOSTILE, "all.count: expected a whole number."),
        ("wait", "soon", "all.wait: expected a duration"),
        ("groups", "a = b\nc", "all.groups: expected NAME = VALUE in line 2."),
    ]:
        page = configure(typed[0], {f"set.{key}": text}, method="all", status=400)
        assert message in alert(page)
        assert [one["name"] for one in page.html.select("[aria-invalid]")] == [f"set.{key}"]
        assert (page.form[f"set.{key}"].value, stored()) == (text, {})


@pytest.mark.every_database
def test_what_is_saved_has_a_limit(admin, stored):
    assert "must fit" in alert(configure(admin, {"set.groups": "\1" * 12_000}, status=400))
    assert stored() == {}


def test_inits_message_stays_text_and_nothing_changes(admin, stored, events):
    page = configure(admin, {"set.url": f"down{HOSTILE}"}, place="1", status=400)
    assert alert(page) == f"gate.url: down{HOSTILE} refused ."
    assert not page.html.select("main script")
    assert (page.form["set.url"].value, page.form["place"].value) == (f"down{HOSTILE}", "1")
    assert (stored(), events) == ({}, [])


def test_values_from_outside_are_read_only_and_say_where_from(
    site, worker, tmp_path, monkeypatch, stored
):
    (tmp_path / "word").write_text(WORD)
    monkeypatch.setenv("AUTHMW_LDAP_BIND_PASSWORD", WORD)
    given = {"gate.url": "gate://me:hunter2@one", "gate.word_file": tmp_path / "word"}
    browser = worker({**given, "ldap.group_map.staff": "cn=staff"}).signed_in("root")
    gate, ldap = page_of(browser), page_of(browser, "ldap")
    gate.mustcontain("site&#39;s code", "gate.word_file", no=["hunter2", "own word"])
    ldap.mustcontain("variable AUTHMW_LDAP_BIND_PASSWORD", no="own word")
    assert gate.html.select_one("#setting-url[readonly]")["value"] == "gate://me:***@one"
    assert ldap.html.select_one("#setting-group_map[readonly]").get_text() == "staff = cn=staff"
    configure(browser, {"secret.word": "another"})
    assert stored() == {}


def test_a_value_from_an_ini_names_the_file(site, database_url, clock, tmp_path):
    ini = {"here": str(tmp_path), "__file__": str(tmp_path / "app.ini")}
    auth = paste_filter(echo, ini, database_url=database_url, clock=clock, **{"db.label": "Here"})
    browser = Browser(auth)
    browser.sign_in("root")
    page_of(browser, "db").mustcontain(f"Set in {tmp_path / 'app.ini'}.")
    auth.close()


def test_a_value_from_outside_wins_over_one_saved_earlier(admin, worker):
    configure(admin, {"secret.word": WORD}, place="2")
    site = worker({"gate.word": "from the ini"})
    assert [attempt(site, "noor", word) for word in (WORD, "from the ini")] == [401, 200]


def test_no_alias_file_form_or_fixed_value_is_taken_from_a_request(
    site, worker, drop_in, stored, tmp_path
):
    more = "class Settings:\n    plugin: str = ''\n    word_file: str = ''"
    drop_in("gate", GATE.replace("class Settings:", more))
    browser = worker({"gate.groups": "staff"}).signed_in("root")
    page = page_of(browser)
    keys = ("plugin", "word_file", "groups", "unknown")
    fields = {f"{kind}.{key}": str(tmp_path) for key in keys for kind in ("set", "secret")}
    fields |= {"action": "save", "revision": page.form["revision"].value}
    browser.post(page.request.path, fields, SAME_ORIGIN, status=303)
    assert stored() == {}


@pytest.mark.parametrize("key", ["plugin", "word_file", "renamed"])
def test_a_saved_key_that_no_form_has_is_an_outage_until_the_form_is_saved(
    site, admin, database_url, key
):
    overwrite(database_url, {"method": "db gate", f"gate.{key}": "tests.support.fakes:Directory"})
    assert attempt(site, "noor", "open sesame") == 503
    admin.get(LIST).mustcontain(f"gate.{key}: it is saved")
    configure(admin)
    assert attempt(site, "noor", "open sesame") == 200


def test_a_file_without_settings_has_the_common_options_alone(admin, drop_in):
    drop_in("bare", "def login_bare(username, password): pass")
    names = [one["name"] for one in page_of(admin, "bare").html.select(".setting [name]")]
    assert names == ["set.link_existing", "set.store_password", "set.label"]


def test_an_unused_methods_settings_can_be_removed(admin, stored):
    configure(admin, {"secret.word": WORD})
    asked = page_of(admin).forms[1].submit(status=409)
    assert stored() != {}
    asked.form.submit(status=303)
    assert stored() == {}


def test_built_in_help_is_translated(admin):
    for method in ("htpasswd", "ldap", "oidc", "remote_user", "sql"):
        declared = [discovery.find(method, None).Settings, Options]
        helps = [field.metadata["help"] for one in declared for field in dataclasses.fields(one)]
        for language in ("en", "de", "fr", "es"):
            page = html.unescape(page_of(admin, method, headers={"Accept-Language": language}).text)
            assert [text for text in helps if text in page] == (helps if language == "en" else [])


def test_a_plugin_translates_its_help_before_it_is_in_use(admin, drop_in, tmp_path):
    (tmp_path / "de.po").write_text('msgid "Where the gate is."\nmsgstr "Wo das Tor ist."\n')
    drop_in("gate", f"{GATE}\nlocale_dir = {str(tmp_path)!r}")
    page_of(admin, headers={"Accept-Language": "de"}).mustcontain("Wo das Tor ist.")


def test_a_trial_login_uses_the_pending_values_and_stores_nothing(
    admin, events, stored, database_url
):
    rows = [count(database_url, table) for table in ("users", "sessions")]
    page = try_login(page_of(admin), {"secret.word": WORD, "set.groups": "b a"}, username=HOSTILE)
    shown = answered(page)
    assert shown["status"] == "LOGIN_SUCCESS_CREATE_PROFILE"
    assert (shown["username"], shown["groups"]) == (HOSTILE, "a, b")
    page.mustcontain(no=["own word", "<script>x"])
    assert [count(database_url, table) for table in ("users", "sessions")] == rows
    assert stored() == {}
    try_login(page, username="ROOT", password="wrong")
    assert {(one.kind, one.actor, one.method) for one in events} == {
        (EventKind.LOGIN_TRIED, "root", "gate")
    }
    assert [(one.username, one.detail) for one in events] == [
        ("", "LOGIN_SUCCESS_CREATE_PROFILE"),  # no account has that name
        ("root", "LOGIN_ERROR_PASSWORD"),
    ]


def test_a_trial_shows_the_exact_status(admin):
    page = page_of(admin, "db")
    for username, password, expected in [
        ("ROOT", PASSWORD, {"username": "root", "user_type": "USER_FOUNDER"}),
        ("root", "wrong", {"status": "LOGIN_ERROR_PASSWORD"}),
        ("nobody", "wrong", {"error_msg": "LOGIN_ERROR_USERNAME"}),
        ("a\tb" * 300, "wrong", {"status": "LOGIN_ERROR_USERNAME"}),
        ("root", "", {"error_msg": "NO_PASSWORD_SUPPLIED"}),
        (" ", PASSWORD, {"error_msg": "NO_USERNAME_SUPPLIED"}),
    ]:
        shown = answered(try_login(page, username=username, password=password))
        assert expected.items() <= shown.items()


def test_a_trial_shows_no_hash_and_no_session_data(site, worker):
    foo = Directory(people=[])
    hashed = site.auth._services.context.hasher.hash(PASSWORD)
    foo.people["noor"] = Profile("noor", user_password=hashed, session_data="a token")
    browser = worker({"foo.plugin": foo}).signed_in("root")
    page = try_login(page_of(browser, "foo"), password=PASSWORD)
    page.mustcontain("LOGIN_SUCCESS", no=["argon2", "a token"])


def test_a_trial_during_an_outage_says_what_init_says(admin):
    shown = answered(try_login(page_of(admin), {"set.url": "gate://down"}))
    assert shown["status"] == "LOGIN_ERROR_EXTERNAL_AUTH"
    assert shown["init"].startswith("gate.url: gate://down refused")


def test_trial_logins_share_the_throttle_and_a_success_resets_nothing(site, admin):
    page = page_of(admin)
    for _ in range(9):
        assert attempt(site, "noor") == 401
    assert "username" in answered(try_login(page, password="open sesame"))
    try_login(page, password="wrong")
    assert "Retry-After" in try_login(page, password="open sesame", status=429).headers
    assert attempt(site, "noor") == 429


def test_the_enter_key_tries_if_a_password_was_typed_and_else_saves(admin, stored):
    fields = {"set.groups": "a", "try_username": "noor"}
    send(page_of(admin), fields, action="enter", try_password="x", status=200)
    assert stored() == {}
    send(page_of(admin), fields, action="enter")
    assert stored() == {"gate.groups": "a"}


def test_a_providers_urls_are_shown_before_anything_is_saved(admin, worker):
    def addresses(page):
        return [one.get_text() for one in page.html.select("[aria-labelledby=addresses] code")]

    paths = [f"/wiki/auth/{route}" for route in ("callback/work", "backchannel/work", "logout")]
    named = worker(base_url="http://localhost", work={"plugin": "oidc"}).signed_in("root")
    page = page_of(named, "work")
    assert addresses(page) == [f"http://localhost{path}" for path in paths]
    page.mustcontain(no="has no base_url")
    page_of(admin, "oidc").mustcontain("/wiki/auth/callback/oidc", "has no base_url")
    assert addresses(page_of(admin, "remote_user")) == addresses(page_of(admin)) == []
