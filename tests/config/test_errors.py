"""What a site that will not start says, and what it keeps to itself."""

import sys
from dataclasses import dataclass

import pytest

from authmw import AuthMiddleware, ConfigError, setting
from authmw.config.settings import Settings
from tests.config.probe import OLD, Probe, named, printed
from tests.support.site import echo

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


def test_every_problem_is_named_at_once_and_nothing_is_created(refusal, tmp_path):
    error = refusal(
        requre_login="/",
        session_idle="soon",
        secret="short",
        method=[Probe(), "nothing"],
        probe={"tries": "many", "colour": "red"},
    )
    expected = ["method", "probe.colour", "probe.tries", "requre_login", "secret", "session_idle"]
    assert named(error) == expected
    assert all(problem in str(error) for problem in error.problems)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("requre_login", "require_login"),
        ("REQUIRE_LOGIN", "require_login"),
        ("require-login", "require_login"),
        ("secretfile", "secret_file"),
        ("require_groups.staff", "require_group"),
        ("probe.ulr", "probe.url"),
        ("prob.url", "probe.url"),
        ("probe.link_exisiting", "probe.link_existing"),
    ],
)
def test_an_unknown_key_gets_the_nearest_known_name(refusal, typed, meant):
    error = refusal({typed: "/"}, method=Probe())
    assert error.problems == (f"{typed}: no such setting. Did you mean {meant!r}?",)


def test_a_required_setting_is_asked_for_with_its_help(refusal):
    class Needy(Probe):
        @dataclass(frozen=True)
        class Settings:
            url: str = setting(help="Where the service is.")

    assert str(refusal(method=Needy())) == "needy.url: required. Where the service is."


def test_settings_must_be_a_mapping():
    with pytest.raises(ConfigError, match="expected a mapping, not str"):
        AuthMiddleware(echo, "app.ini")


@pytest.mark.parametrize(("extra", "driver"), [("postgresql", "psycopg"), ("mysql", "pymysql")])
def test_a_missing_extra_is_named(refusal, monkeypatch, extra, driver):
    monkeypatch.setitem(sys.modules, driver, None)
    error = refusal(database_url=f"{extra}://mira:{OLD}@127.0.0.1/site", secret=OLD)
    assert f"authmw[{extra}]" in str(error)
    assert OLD not in printed(error)


MISTAKES = {
    "one of two is short": {"secret": f"{OLD}\nshort"},
    "bytes": {"secret": OLD.encode()},
    "a misspelt key": {"secert": OLD},
    "read as a key": {OLD: ""},
    "read as a dotted key": {f"{OLD}.{OLD}": ""},
    "given as the file": {"secret_file": OLD},
    "a URL given as the file": {"database_url": None, "database_url_file": f"mysql://a:{OLD}@h/n"},
    "both forms": {"secret": OLD, "secret_file": "secret"},
    "indented under a rule": {"public": f"/about\nsecret = {OLD}"},
    "indented, with a colon": {"public": f"/about\nsecret: {OLD}"},
    "no scheme": {"database_url": f"mira:{OLD}@127.0.0.1/site"},
    "an @ in the password": {"database_url": f"postgresql://mira:a@{OLD}@127.0.0.1/site"},
    "a password for a port": {"database_url": f"postgresql://mira:{OLD}/site"},
    "an unknown driver": {"database_url": f"postgresql+none://mira:{OLD}@127.0.0.1/site"},
    "in the public address": {"base_url": f"https://mira:{OLD}@example.test"},
    "a method's, of the wrong type": {"probe.token": [OLD]},
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_no_error_shows_a_secret(refusal, mistake):
    assert OLD[4:] not in printed(refusal(MISTAKES[mistake], method=Probe()))


def test_no_repr_or_log_shows_a_secret(make_site, caplog):
    caplog.set_level("DEBUG", "authmw")
    probe = Probe()
    site = make_site(secret=OLD, method=["db", probe], probe={"token": OLD, "url": "shown"})
    site.browser().sign_in(status=401)
    own = Settings(secret=(OLD,), database_url=f"mysql://mira:{OLD}@127.0.0.1/site")
    shown = repr([own, probe.settings, vars(site.auth), caplog.text])
    assert "shown" in shown
    assert OLD not in shown


def test_a_class_that_cannot_be_imported_is_one_short_problem():
    settings = {"method": "nowhere:RosterPlugin", "roster.file": "a", "database_url": "sqlite://"}
    with pytest.raises(ConfigError) as raised:
        AuthMiddleware(None, settings)
    [problem] = raised.value.problems
    assert "No module named 'nowhere'" in problem
    assert "importlib" not in problem
