"""Pasted settings with invisible characters, and empty ones, which would protect nothing."""

from urllib.parse import quote

import pytest

from authmw import ConfigError, LoginResult, Plugin, setting
from authmw.config.inifile import read_ini
from tests.support.mail import command_line
from tests.support.site import PASSWORD

pytestmark = pytest.mark.fixed_database

INVISIBLE = "\u200b\u200c\u200d\u200e\u202a\u2060\u2066\ufeff\xad\ufe0f\u034f\u3164\U000e0041\x7f"
PASTED = [
    *(f"/staff-{char}room{char}" for char in INVISIBLE),
    *(f"/staff-room{end}" for end in ("\xa0", " ", "”", "’", '"', ",", "/\u200b")),
    *("/staff\u2011room", "/sta\ufb00-room", "/ｓtaff-room", "/st\u0430ff-room"),
    *("/a, /staff-room", "/a，/staff-room"),
]
SPELLING = [
    "می\u200cروم",
    "അവന്\u200d",
    "ක්\u200dෂ",
    "❤\ufe0f",
    "👩\u200d💻",
    "1\ufe0f\u20e3",
    "сор",
    "é",
]


def warnings(site):
    return site.auth._runtime.config.warnings()


def status(browser, path):
    return browser.get("/wiki" + quote(path), status="*").status_int


@pytest.mark.parametrize("path", PASTED, ids=ascii)
def test_a_pasted_path_protects_what_it_looks_like(make_site, path):
    site = make_site(require_login=[path])
    assert [status(site.browser(), one) for one in ("/staff-room/a", path, "/b")] == [302, 302, 200]
    [warning] = warnings(site)
    assert "'/staff-room'. Both are protected." in warning


@pytest.mark.parametrize("source", ["ini", "variable"])
def test_the_warning_names_the_character(make_site, source, tmp_path, monkeypatch, caplog):
    (ini := tmp_path / "app.ini").write_text(
        "[filter:auth]\nuse = egg:authmw\nrequire_group.staff = /staff\u200b", "utf-8"
    )
    if source == "variable":
        monkeypatch.setenv("AUTHMW_REQUIRE_GROUP_STAFF", "/staff\u200b")
    site = make_site(read_ini(str(ini)) if source == "ini" else {})
    site.users.add("mira", PASSWORD)
    assert status(site.signed_in(), "/staff") == 403
    assert "require_group.staff: '/staff\\u200b' holds U+200B ZERO WIDTH SPACE" in caplog.text


def test_an_invisible_character_opens_no_path(make_site):
    groups = {"staff": "/staff", "guests": "/staff\u200b"}
    site = make_site(require_login="/", require_group=groups, public="/a\u200b", bypass="/b\xad")
    site.users.add("mira", PASSWORD, groups=["guests"])
    assert status(site.signed_in(), "/staff") == 403
    assert [status(site.browser(), path) for path in ("/a", "/b")] == [302, 302]
    assert len(warnings(site)) == 3


@pytest.mark.parametrize("word", SPELLING, ids=ascii)
def test_spelling_in_other_scripts_is_left_alone(make_site, word):
    site = make_site(require_group={word: f"/{word}"}, admin_group=word)
    site.users.add("mira", PASSWORD, groups=[word])
    assert [status(one, f"/{word}") for one in (site.browser(), site.signed_in())] == [302, 200]
    assert warnings(site) == []


def test_a_stray_mark_beside_persian_spelling_is_found(make_site):
    for end in ("\u200f", "\u200c"):
        site = make_site(require_login=f"/{SPELLING[0]}{end}")
        assert status(site.browser(), f"/{SPELLING[0]}") == 302


@pytest.mark.parametrize(
    "line",
    [
        *("fin\xadance", "\ufefffinance", "“finance”", "finance%E2%80%8B", "ops，finance"),
        *("ops, “finance”", "finance\ufe0f", "every\u200bone", "true\u200e", "role:admin\u200b"),
    ],
    ids=ascii,
)
def test_a_pasted_require_mfa_applies(make_site, line):
    site = make_site(features="totp", require_mfa=line)
    site.users.add("mira", PASSWORD, groups=["finance"], admin=True)
    assert site.signed_in().who() is None


@pytest.mark.parametrize(
    "settings",
    [
        {"require_login": "/a%E2%80%8B"},
        {"require_login": "\ufeff/a"},
        {"require_login": "“/a”"},
        {"require_login": "/a\udca0"},  # a no-break space in Windows-1252, from a variable
        {"require_login": "${PRIVATE}"},
        {"require_login\u200b": "/a"},
        {"\u200brequire_group.staff": "/a"},
        {"require_group.staff\u200b": "/a"},
        {"require_group.staff": ""},
        {"admin_group": "admins\u200b"},
        {"app_cookies": "session\u200b"},
    ],
    ids=ascii,
)
def test_invisible_characters_in_other_settings_stop_the_start(refusal, settings):
    assert str(refusal(settings)).isprintable()


def test_a_methods_setting_loses_invisible_characters_but_its_secret_does_not(make_site):
    class Claims(Plugin):
        name = "claims"

        class Settings:
            groups: tuple[str, ...] = ()
            key: str = setting("", secret=True)

        def login(self, username, password):
            return LoginResult.unknown_user()

        def init(self):
            seen.append((self.settings.groups, self.settings.key))

    seen, given = [], {"groups": ["staff\u200b", SPELLING[0]], "key": "a\u200b"}
    site = make_site(method=Claims, claims=given)
    site.auth._services.chain.methods["claims"].check()
    assert seen[-1] == (("staff", SPELLING[0]), "a\u200b")
    assert [one.partition(":")[0] for one in warnings(site)] == ["claims.groups"]


@pytest.mark.parametrize("value", ["", " \n", ",", []])
@pytest.mark.parametrize("key", ["require_login", "app_cookies"])
def test_an_empty_rule_is_logged_at_the_start(make_site, caplog, key, value):
    make_site({key: value})
    assert f"{key}: it is empty, so " in caplog.text


@pytest.mark.parametrize(
    "name", ["REQUIRE_LOGIN", "REQUIRE_GROUP_STAFF", "REQUIRE_MFA", "REGISTRATION_ALLOWED_DOMAINS"]
)
def test_an_empty_variable_is_logged_at_the_start(make_site, monkeypatch, name):
    monkeypatch.setenv(f"AUTHMW_{name}", "")
    [warning] = warnings(make_site())
    assert warning.startswith(f"AUTHMW_{name}: it is empty, so ")


def test_a_variable_after_a_byte_order_mark_is_logged_at_the_start(make_site, monkeypatch):
    monkeypatch.setenv("\ufeffAUTHMW_REQUIRE_LOGIN", "/")
    [warning] = warnings(make_site())
    assert "Did you mean AUTHMW_REQUIRE_LOGIN?" in warning


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("require_login", "/${AREA}"),
        ("require_login", "/$AREA"),
        ("require_mfa", "{{ mfa_group }}"),
        ("require_mfa", "%MFA_GROUP%"),
        ("secret", "${THE_SECRET_THAT_WAS_NOT_PUT_IN_ITS_PLACE}"),
    ],
)
def test_a_variable_that_was_not_expanded_is_logged_at_the_start(make_site, key, value):
    [warning] = warnings(make_site({key: value}, features="totp"))
    assert warning.startswith(f"{key}: it seems to hold a variable")
    assert value not in warning


def test_check_warns_too(make_site, tmp_path, database_url):
    make_site()
    run = command_line(tmp_path, database_url, require_login="", require_mfa="")
    output = run("check")
    assert "warning: require_login: it is empty" in output
    assert "warning: require_mfa: it is empty" in output


def test_an_empty_filter_of_a_method_is_warned_of(make_site, monkeypatch):
    directory = {"plugin": "ldap", "url": "ldap://127.0.0.1", "base_dn": "dc=test"}
    [warning] = warnings(make_site(method="staff", staff={**directory, "user_filter": ""}))
    assert warning.startswith("staff.user_filter: it is empty, so it blocks nobody.")
    with pytest.raises(ConfigError, match=r"staff\.user_filter"):
        make_site(method="staff", staff={**directory, "user_filter": "\u200b"})
    monkeypatch.setenv("AUTHMW_STAFF_USER_FILTER", "")
    [warning] = warnings(make_site(method="staff", staff=directory))
    assert warning.startswith("AUTHMW_STAFF_USER_FILTER: it is empty, so ")
