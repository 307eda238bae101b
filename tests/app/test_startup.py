"""`start_without_database`: a site answers 503 until it can start."""

from pathlib import Path

import pytest
import sqlalchemy as sa

from authmw import ConfigError, Unavailable
from authmw.app import startup
from authmw.store import migrate
from tests.support.actions import AUTH
from tests.support.fakes import sql, together
from tests.support.servers.process import eventually, free_port
from tests.support.site import PASSWORD

SECRET = "a secret that is for these tests alone"


@pytest.fixture
def down(monkeypatch):
    """The database is down until this list is emptied."""
    reasons, upgrade = ["The database failed: connection refused"], migrate.upgrade

    def failing(database):
        if reasons:
            raise Unavailable(*reasons)
        return upgrade(database)

    monkeypatch.setattr(migrate, "upgrade", failing)
    return reasons


def test_by_default_the_start_fails(make_site, down):
    with pytest.raises(Unavailable):
        make_site()


def test_nothing_reaches_the_application_until_the_site_has_started(make_site, down):
    site = make_site(start_without_database=True, require_login="/private", bypass="/static")
    browser = site.browser()
    for path in ("/wiki/private", "/wiki/about", "/wiki/static/a.css", f"{AUTH}/login"):
        answer = browser.get(path, status=503)
        assert answer.headers["Retry-After"]
        assert "refused" not in answer.text
    assert browser.post_json(f"{AUTH}/login", {}, status=503).json["error_msg"] == "UNAVAILABLE"
    assert browser.get(f"{AUTH}/health", status=503).text == "unavailable\n"
    down.clear()
    health = together([lambda: site.browser().get(f"{AUTH}/health", status="*").status_int] * 4)
    assert 200 in health
    site.users.add("mira", PASSWORD)
    browser.get("/wiki/private", status=302)
    assert site.signed_in().who() == "mira"


def test_the_users_of_a_script_start_the_site(make_site, down):
    site = make_site(start_without_database=True)
    down.clear()
    assert site.auth.users.add("mira", PASSWORD)


@pytest.mark.parametrize(
    "wrong",
    [
        {"session_idle": "soon"},
        {"method": "nothing"},
        {"features": "metrics"},
        {"method": "ldap"},
        {"database_url": "postgresql://site@127.0.0.1:1/site"},  # with no secret
    ],
    ids=str,
)
def test_wrong_settings_still_stop_the_start(make_site, down, wrong):
    with pytest.raises(ConfigError):
        make_site(start_without_database=True, **wrong)


def test_a_schema_that_turns_out_to_be_too_new_is_logged(make_site, database_url, request, caplog):
    make_site()
    sql(database_url, "UPDATE authmw_version SET version_num = '9999'")
    down = request.getfixturevalue("down")
    site = make_site(start_without_database=True)
    down.clear()
    site.browser().get("/wiki/about", status=503)
    assert "is newer than this release" in caplog.text


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        ("postgresql", "username"),
        ("postgresql", "database"),
        ("mariadb", "database"),
        ("mariadb", "password"),
        ("mysql", "username"),
    ],
)
def test_a_server_that_refuses_the_url_stops_the_start(make_site, request, kind, part):
    url = sa.make_url(request.getfixturevalue(kind).new_database()).set(**{part: "mistyped"})
    with pytest.raises(Unavailable, match=r"mistyped|denied|not loaded"):
        make_site(start_without_database=True, database_url=str(url), secret=SECRET)


@pytest.mark.parametrize("query", ["sslmode=bogus", "nosuchoption=1"])
def test_a_wrong_option_in_the_url_stops_the_start(make_site, query):
    url = f"postgresql://site@127.0.0.1:{free_port()}/site?{query}"
    with pytest.raises(Unavailable, match="invalid"):
        make_site(start_without_database=True, database_url=url, secret=SECRET)


@pytest.mark.no_economies
@pytest.mark.parametrize("make", [Path.mkdir, lambda path: path.write_text("no database " * 99)])
def test_a_path_that_is_no_database_stops_the_start(make_site, tmp_path, make):
    make(path := tmp_path / "other")
    with pytest.raises(Unavailable):
        make_site(start_without_database=True, database_url=f"sqlite:///{path}")


def test_it_starts_without_any_request(make_site, down, monkeypatch, caplog):
    monkeypatch.setattr(startup, "RETRY_SECONDS", 0.01)
    make_site(start_without_database=True)
    down.clear()
    eventually(lambda: "the site has started" in caplog.text)
