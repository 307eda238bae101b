"""Class plugins, aliases, and the choice of methods that an administrator saves."""

import sys
from dataclasses import dataclass

import pytest

from authmw import ConfigError, LoginResult, Plugin, Profile, setting
from tests.support.fakes import Directory, administering, attempt, sql
from tests.support.site import PASSWORD

LOGIN = """
def login_foo(username, password):
    return LoginResult.success(Profile(username))
"""


class GatePlugin(Plugin):
    @dataclass(frozen=True)
    class Settings:
        word: str = setting(secret=True, help="What the gate asks for.")
        groups: tuple[str, ...] = ()

    def login(self, username, password):
        if password != self.settings.word:
            return LoginResult.wrong_password()
        return LoginResult.success(Profile(username, groups=self.settings.groups))


@pytest.mark.parametrize("spec", [GatePlugin(), GatePlugin, f"{__name__}:GatePlugin"])
def test_a_class_plugin_is_named_after_its_class_and_gets_typed_settings(make_site, spec):
    site = make_site({"gate.word": PASSWORD, "gate.groups": "a, b"}, method=spec)
    seen = site.signed_in().seen()
    assert (seen["method"], seen["user"]["groups"]) == ("gate", ["a", "b"])


@pytest.fixture(params=["", " [extra]"])
def installed(tmp_path, monkeypatch, request):
    """A package that offers GatePlugin as the method foo."""
    folder = tmp_path / "site-packages" / "gate-1.0.dist-info"
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: gate\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text(
        f"[authmw.plugins]\nfoo = {__name__}:GatePlugin{request.param}\nbroken = no_such_module:X\n"
    )
    monkeypatch.setattr(sys, "path", [str(folder.parent), *sys.path])


@pytest.mark.usefixtures("installed")
def test_an_entry_point_names_its_method_and_the_others_are_not_imported(make_site):
    assert make_site(method="foo", foo={"word": PASSWORD}).signed_in().seen()["method"] == "foo"


@pytest.mark.usefixtures("installed")
def test_a_drop_in_file_wins_over_an_entry_point(make_site, drop_in, plugin_dir):
    drop_in("foo", LOGIN)
    site = make_site(method="foo", plugin_dir=plugin_dir, foo={"word": PASSWORD})
    assert attempt(site, "mira", "any word") == 200


def test_aliases_of_one_plugin_have_their_own_settings_and_accounts(make_site):
    gate = f"{__name__}:GatePlugin"
    site = make_site(
        method="staff guests",
        staff={"plugin": gate, "word": "one word"},
        guests={"plugin": gate, "word": "another"},
    )
    assert site.signed_in("mira", "one word").seen()["method"] == "staff"
    assert site.signed_in("tomas", "another").seen()["method"] == "guests"
    assert attempt(site, "mira", "another") == 403


def test_two_middlewares_given_one_instance_keep_their_own_settings(make_site):
    gate = GatePlugin()
    one, two = (make_site(method=gate, gate={"word": word}) for word in ("first", "second"))
    assert [attempt(one, "mira", "first"), attempt(two, "mira", "first")] == [200, 401]
    assert [attempt(one, "mira", "second"), attempt(two, "mira", "second")] == [401, 200]


class NoLogin(Plugin):
    pass


class Misspelt(Directory):
    validate_session = Plugin.validate_session

    def validate_sesion(self, user_row):
        return False


class Unready(Directory):
    def prepare(self):
        raise OSError("no certificate")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "bd"}, "no method is named 'bd'"),
        ({"method": "db db"}, "named twice"),
        ({"method": "no_such_module:Gate"}, "cannot be loaded"),
        ({"method": "json:JSONDecoder"}, "not a subclass of authmw.Plugin"),
        ({"method": object()}, "expected a name or an authmw.Plugin"),
        ({"method": NoLogin}, r"must define login\(\)"),
        ({"method": Misspelt}, "the hook is named validate_session"),
        ({"method": Unready}, "foo: OSError: no certificate"),
        ({"method": Directory("secret")}, "the name of a setting"),
        ({"method": GatePlugin}, "gate.word: required. What the gate asks for."),
        ({"method": GatePlugin, "gate.wrod": "x"}, "Did you mean 'gate.word'"),
        ({"method": Directory, "foo.link_existing": "ture"}, "foo.link_existing: expected true"),
    ],
)
def test_a_method_that_cannot_work_stops_the_start(make_site, settings, message):
    with pytest.raises(ConfigError, match=message):
        make_site(settings)


@pytest.fixture
def choose(database_url, clock, plugin_dir):
    def save(*names):
        with administering(database_url, clock, plugin_dir=plugin_dir) as services:
            services.chain.choose(names)

    return save


def test_a_saved_choice_holds_on_another_site_s_next_request(
    make_site, drop_in, plugin_dir, choose
):
    one, two = make_site(plugin_dir=plugin_dir), make_site(plugin_dir=plugin_dir)
    one.users.add("mira", PASSWORD)
    browser = one.signed_in(remember=True)
    drop_in("foo", LOGIN)
    choose("foo")
    assert browser.who() is None
    assert attempt(two, "tomas") == 200


def test_a_saved_choice_reaches_guests_within_two_seconds_and_a_removed_one_at_once(
    make_site, drop_in, plugin_dir, choose, clock
):
    site = make_site(plugin_dir=plugin_dir)
    drop_in("foo", LOGIN, "def autologin_foo(): return Profile('mira')")
    choose("foo")
    clock.advance(2)
    if site.adapter == "asgi":  # where a guest starts the check for changes, but does not wait
        assert site.browser().who() is None
    assert site.browser().who() == "mira"
    choose("db")
    assert site.browser().who() is None


def test_a_method_set_in_code_wins_over_the_saved_one(
    make_site, drop_in, plugin_dir, choose, database_url, clock
):
    drop_in("foo", LOGIN)
    choose("foo")
    assert attempt(make_site(method="db", plugin_dir=plugin_dir)) == 401
    with (
        administering(database_url, clock, method="db") as services,
        pytest.raises(ConfigError, match="set in code"),
    ):
        services.chain.choose(["db"])


@pytest.mark.parametrize("names", [[], [""], ["db", "db"], ["db db"], ["nope"], ["json:loads"]])
def test_an_unusable_choice_is_not_saved(site, choose, names):
    with pytest.raises(ConfigError):
        choose(*names)
    assert site.signed_in().who() == "mira"


@pytest.mark.parametrize(
    "damage", ["def (", "raise SystemExit", "Settings = 3", "class Settings:\n  url: 'Missing'"]
)
def test_a_broken_saved_method_is_an_outage_until_it_is_fixed(
    make_site, drop_in, plugin_dir, choose, clock, log, damage
):
    drop_in("foo", LOGIN)
    choose("db", "foo")
    cookie = make_site(plugin_dir=plugin_dir).signed_in("tomas").cookie()
    drop_in("foo", LOGIN, damage)
    site = make_site(plugin_dir=plugin_dir)
    site.users.add("mira", PASSWORD)
    assert "A saved method cannot be loaded" in log.text
    assert (attempt(site, "tomas"), attempt(site, "mira", PASSWORD)) == (503, 200)
    site.browser().get("/wiki/about", headers={"Cookie": cookie}, status=503)
    drop_in("foo", LOGIN)
    clock.advance(2)
    assert site.who(cookie) == "tomas"


def test_the_database_cannot_choose_what_is_imported(make_site, database_url):
    site = make_site()
    sql(
        database_url,
        "UPDATE authmw_saved_settings SET version = version + 1, document = :saved",
        saved='{"method": "tests.support.fakes:Directory"}',
    )
    assert attempt(site, "mira", PASSWORD) == 503
