"""Every setting can come from an `AUTHMW_` variable."""

import dataclasses
from datetime import timedelta

import pytest

from authmw import LoginResult, Plugin, setting
from authmw.config.environment import variable_for
from authmw.config.settings import Settings
from tests.config.probe import NEW, OLD, Probe, named, printed, status
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

# It tells what it was given, as the message of its init.
TELLER = """
from authmw import LoginResult, setting
{settings}
def init_{name}(config):
    return repr(dict(config))
def login_{name}(username, password):
    return LoginResult.unknown_user()
"""


@pytest.fixture
def export(monkeypatch):
    def set_variables(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"AUTHMW_{name}", str(value))

    return set_variables


@pytest.fixture
def drop_in(tmp_path, export):
    (folder := tmp_path / "plugins").mkdir()
    export(PLUGIN_DIR=folder)

    def write(name, *fields):
        settings = "\n    ".join(["class Settings:", *fields]) if fields else ""
        (folder / f"auth_{name}.py").write_text(TELLER.format(name=name, settings=settings))

    return write


def services_of(site):
    return site.auth._services


def warnings_of(site):
    return site.auth._runtime.config.warnings()


def told(site, name):
    return eval(services_of(site).chain.fresh()[name].hooks["init"](None))


def with_secret(method, key):
    """Return a plugin of that name, whose only setting is a secret."""
    declared = dataclasses.make_dataclass("Settings", [(key, str, setting("", secret=True))])
    members = {"name": method, "Settings": declared, "login": lambda self: LoginResult.inactive()}
    return type("Own", (Plugin,), members)()


def test_a_variable_can_require_sign_in_for_the_site(make_site, export):
    export(REQUIRE_LOGIN="/", PUBLIC="/about /news")
    site = make_site()
    assert [status(site, path) for path in ("/", "/about", "/news")] == [302, 200, 200]
    assert warnings_of(site) == []


@pytest.mark.parametrize("key", [one.name for one in dataclasses.fields(Settings)])
def test_each_of_our_keys_is_read(refusal, monkeypatch, key):
    monkeypatch.setenv(variable_for(key), "#\n;" if key != "require_mfa" else "role:root")
    given = {"features": "totp", key: None}
    assert f"Check {variable_for(key)}." in str(refusal(given))


def test_code_wins_and_an_empty_variable_is_unset(make_site, export):
    export(REQUIRE_LOGIN="/", SESSION_IDLE="", METHOD="", BYPASS="/private", MISSPELT="")
    site = make_site(require_login="/private", bypass=[])
    assert [status(site, path) for path in ("/", "/private")] == [200, 302]
    assert warnings_of(site) == []


def test_features_and_built_in_methods_are_set_by_family(make_site, export):
    export(SMTP_HOST="mail.example.test", MAIL_FROM="wiki@example.test", TOTP_ALLOW_DRIFT="no")
    export(METHOD="ldap db", LDAP_URL="ldaps://a.example.test", LDAP_BASE_DN="dc=example")
    export(LDAP_LINK_EXISTING="true")
    services = services_of(site := make_site())
    assert services.feature_settings["smtp"].host == "mail.example.test"
    assert not services.feature_settings["totp"].allow_drift
    assert list(services.chain.methods) == ["ldap", "db"]
    assert services.chain.methods["ldap"].options.link_existing
    assert warnings_of(site) == []


def test_a_class_takes_the_variables_that_code_leaves_out(make_site, export):
    export(PROBE_TRIES="3", PROBE_TIMEOUT="2m", PROBE_HOSTS="a b", PROBE_URL="from the variable")
    make_site(method=(probe := Probe()), probe={"url": "from code"})
    assert probe.settings == Probe.Settings(
        "from code", tries=3, timeout=timedelta(minutes=2), hosts=("a", "b")
    )


def test_a_secrets_file_can_be_named_by_a_variable(make_site, export, tmp_path):
    (tmp_path / "token").write_text("from the file\n")
    export(PROBE_TOKEN_FILE=tmp_path / "token")

    def token(**given):
        site = make_site(method=(probe := Probe()), probe=given)
        return probe.settings.token, warnings_of(site)

    assert token() == ("from the file", [])
    assert token(token="from code") == ("from code", [])
    export(PROBE_TOKEN="from the variable")
    assert token() == (
        "from the variable",
        ["AUTHMW_PROBE_TOKEN_FILE: it is ignored, because AUTHMW_PROBE_TOKEN is set too."],
    )


def test_the_sites_own_secret_has_that_form_too(make_site, export, tmp_path):
    site = make_site(secret=OLD)
    site.users.add("mira", PASSWORD)
    cookie = site.signed_in().cookie()
    (tmp_path / "secret").write_text(OLD)
    export(SECRET_FILE=tmp_path / "secret")
    assert (make_site().who(cookie), make_site(secret=NEW).who(cookie)) == ("mira", None)


@pytest.mark.parametrize(
    ("spelt", "group", "expected"),
    [
        ("STAFF", "staff", 200),
        ("NIGHT_STAFF", "night_staff", 200),
        ("Staff", "Staff", 200),
        ("STAFF", "Staff", 403),
        ("STAFF", "STAFF", 403),
        ("NIGHT_STAFF", "night staff", 403),
        ("PLUGIN", "plugin", 200),
    ],
)
def test_a_group_in_capitals_is_read_in_lower_case(make_site, export, spelt, group, expected):
    export(**{f"REQUIRE_GROUP_{spelt}": "/reports"})
    site = make_site()
    site.users.add("mira", PASSWORD, groups=[group])
    assert (status(site, "/reports"), status(site, "/reports", site.signed_in())) == (302, expected)


@pytest.mark.parametrize(
    ("group", "expected"), [("editors", 302), ("Staff", 302), ("STAFF", 302), ("staff", 200)]
)
def test_only_a_rule_for_the_same_group_hides_the_variable(make_site, export, group, expected):
    export(REQUIRE_GROUP_STAFF="/reports")
    site = make_site(require_group={group: "/drafts"})
    assert (status(site, "/drafts"), status(site, "/reports")) == (302, expected)


@pytest.mark.parametrize("name", ["REQUIRE_GROUP", "REQUIRE_GROUP_"])
def test_a_rule_without_a_group_stops_the_site(refusal, export, name):
    export(**{name: "/reports"})
    assert f"Check AUTHMW_{name}." in str(refusal(require_group={"staff": "/drafts"}))


def test_a_methods_mapping_is_merged_by_entry(make_site, export, drop_in):
    drop_in("foo", "rooms: dict[str, str] = setting({})", "rooms_most: int = 1")
    export(METHOD="foo", FOO_ROOMS_ATTIC="variable", FOO_ROOMS_HALL="variable", FOO_ROOMS_MOST=2)
    assert told(make_site(foo={"rooms": {"hall": "code"}}), "foo") == {
        "rooms": {"attic": "variable", "hall": "code"},
        "rooms_most": 2,
    }


@pytest.mark.parametrize("name", ["staff", "staff-eu", "Staff"])
def test_an_alias_can_be_made_by_variables_alone(make_site, export, drop_in, name):
    drop_in("foo", "room: str = ''")
    start = name.upper().replace("-", "_")
    export(METHOD=f"{name} foo", **{f"{start}_PLUGIN": "foo", f"{start}_ROOM": "attic"})
    site = make_site()
    assert (told(site, name), told(site, "foo")) == ({"room": "attic"}, {"room": ""})
    assert {one for one in services_of(site).loader.available() if "taff" in one} == {name}
    assert warnings_of(site) == []


def test_a_file_without_settings_gets_what_no_other_family_declares(make_site, export, drop_in):
    drop_in("session")
    drop_in("session_eu", "room: str = ''")
    export(METHOD="session session_eu", SESSION_IDLE="5m", SESSION_EU_ROOM="hall")
    export(SESSION_ROOM="attic", SESSION_APIKEY="variable", SESSION_LABEL="Sessions")
    site = make_site(session={"apiKey": "code"})
    assert told(site, "session") == {"room": "attic", "apiKey": "code"}
    assert told(site, "session_eu") == {"room": "hall"}
    assert services_of(site).settings.session_idle == timedelta(minutes=5)
    assert services_of(site).chain.methods["session"].options.label == "Sessions"


def test_a_file_that_arrives_later_gets_its_variables(make_site, export, drop_in):
    export(FOO_WORD="sesame", FOO_ROOM="attic")
    site = make_site()
    drop_in("foo", "word: str = setting('', secret=True)", "room: str = ''")
    services_of(site).chain.save({}, {"method": "foo"})
    assert told(site, "foo") == {"word": "sesame", "room": "attic"}


@pytest.mark.parametrize(
    ("method", "key"),
    [
        ("session", "lifetime"),
        ("cookie", "name"),
        ("require", "login"),
        ("require", "group_key"),
        ("site", "name"),
        ("plugin", "dir"),
        ("smtp_ca", "file"),
    ],
)
def test_a_methods_secret_keeps_a_variable_that_spells_our_key(make_site, monkeypatch, method, key):
    monkeypatch.setenv(variable := variable_for(f"{method}.{key}"), OLD)
    services = services_of(site := make_site(method=(plugin := with_secret(method, key))))
    assert getattr(plugin.settings, key) == OLD
    assert OLD not in repr((services.settings, services.feature_settings))
    (warning,) = warnings_of(site)
    assert warning.startswith(f"{variable}: it gives the secret {method}.{key}, so it does not set")


def test_a_selectable_methods_secret_keeps_a_variable_that_spells_our_key(
    make_site, export, drop_in
):
    drop_in("cookie", "name: str = setting('', secret=True)", "secure: str = 'its own'")
    export(COOKIE_NAME=OLD, COOKIE_SECURE="true")
    services = services_of(site := make_site())
    assert (services.settings.cookie_name, services.settings.cookie_secure) == ("authmw", True)
    services.chain.save({}, {"method": "cookie"})
    assert told(site, "cookie") == {"name": OLD, "secure": "its own"}


def test_two_secrets_of_one_spelling_share_it(make_site, export, database_url):
    export(DATABASE_URL=database_url)
    site = make_site(database_url=None, method=(plugin := with_secret("database", "url")))
    assert plugin.settings.url == services_of(site).settings.database_url == database_url


def test_a_key_that_ends_in_plugin_makes_no_alias(make_site, export, drop_in):
    drop_in("foo", "auth_plugin: str = setting('', secret=True)")
    export(METHOD="foo", FOO_AUTH_PLUGIN=OLD)
    site = make_site()
    assert told(site, "foo") == {"auth_plugin": OLD}
    assert "foo_auth" not in services_of(site).loader.available()


@pytest.mark.parametrize(
    ("variables", "subject"),
    [
        ({"SESSION_IDLE": "soon"}, "session_idle"),
        ({"SMTP_PORT": "tcp://10.0.0.1:25"}, "smtp.port"),
        ({"REQUIRE_GROUP_STAFF": "reports"}, "require_group"),
        ({"SECRET": OLD[:20]}, "secret"),
        ({"SECRET_FILE": OLD}, "secret"),
        ({"METHOD": "lpad"}, "method"),
        ({"PROBE_TRIES": "many", "METHOD": "tests.config.probe:Probe"}, "probe.tries"),
        ({"DB_LINK_EXISTING": "maybe", "METHOD": "db"}, "db.link_existing"),
        ({"STAFF_PLUGIN": "lpad", "METHOD": "staff"}, "method"),
    ],
)
def test_an_error_names_the_variable(refusal, export, variables, subject):
    export(**variables)
    error = refusal()
    assert named(error) == [subject]
    assert f"Check AUTHMW_{next(iter(variables))}." in str(error)
    assert OLD[:20] not in printed(error)


def test_an_error_in_code_names_no_variable(refusal, export):
    export(SESSION_IDLE="5m")
    assert "AUTHMW" not in str(refusal(session_idle="soon"))


def test_a_saved_methods_error_names_the_variable(make_site, export, drop_in):
    drop_in("foo", "tries: int = 1")
    export(FOO_TRIES="many")
    chain = services_of(make_site()).chain
    chain.save({}, {"method": "foo"})
    assert chain.methods["foo"].fault.endswith("a whole number. (Check AUTHMW_FOO_TRIES.)")


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("AUTHMW_REQUIRE_LOGON", "AUTHMW_REQUIRE_LOGIN"),
        ("authmw_require_login", "AUTHMW_REQUIRE_LOGIN"),
        ("AUTHMW_REQUIRE_GROUPS_STAFF", "AUTHMW_REQUIRE_GROUP_NAME"),
        ("AUTHMW_SMTP_PASWORD", "AUTHMW_SMTP_PASSWORD"),
        ("AUTHMW_LDAP_BIND_PASWORD", "AUTHMW_LDAP_BIND_PASSWORD"),
        ("AUTHMW_SMTP_PLUGIN", "AUTHMW_DB_PLUGIN"),
        ("AUTHMW_XYZZY", None),
    ],
)
def test_an_unknown_variable_is_a_warning(make_site, monkeypatch, name, meant):
    monkeypatch.setenv(name, OLD)
    hint = f" Did you mean {meant}?" if meant else ""
    assert warnings_of(make_site()) == [f"{name}: no such setting.{hint}"]


def test_a_method_that_could_be_selected_has_no_unknown_variables(make_site, export, drop_in):
    drop_in("foo")
    export(FOO_ROOM="attic", OIDC_CLIENT_SECRET=OLD, STAFF_PLUGIN="ldap", STAFF_BASE_DN="dc=a")
    assert warnings_of(make_site()) == []


def test_a_synonym_is_not_taken_for_a_family_that_accepts_anything(make_site, export):
    export(METHOD="apache", APACHE_LOGOUT_URL="/out")
    (warning,) = warnings_of(make_site())
    assert warning.endswith("Did you mean AUTHMW_REMOTE_USER_LOGOUT_URL?")


def test_start_up_logs_the_warning_without_the_value(make_site, export, caplog):
    export(SECERT=OLD)
    make_site()
    assert "AUTHMW_SECERT: no such setting. Did you mean AUTHMW_SECRET?" in caplog.text
    assert OLD not in caplog.text
