"""Start-up and `authmw check` both notice a secret that is lost, or differs between machines."""

import logging
from pathlib import Path

import pytest

from tests.conftest import DATABASES
from tests.support.actions import enter_code, set_up_app
from tests.support.fakes import sql
from tests.support.site import PASSWORD

pytestmark = pytest.mark.fixed_database

RULE = "require_login = /"
OLD, NEW = "the earlier secret, of forty characters.", "the later secret, also forty characters."
CHANGED = "secret: it is not the secret that this database was used with"
FILE = Path("auth.db.secret")


@pytest.fixture
def start(make_site, caplog):
    """Start a site, and return whether it warned about its secret."""

    def start(*secrets):
        caplog.clear()
        start.site = make_site(features="totp", **({"secret": secrets} if secrets else {}))
        if not start.site.users.all():
            start.site.users.add("mira", PASSWORD, admin=True)
        errors = [one.getMessage() for one in caplog.records if one.levelno == logging.ERROR]
        assert not any(secret in caplog.text for secret in secrets)
        return any(CHANGED in error and "db accept-secret" in error for error in errors)

    return start


@pytest.fixture
def config(ini):
    return lambda *secrets: ini(
        RULE, "features = totp", *(["secret = " + "\n  ".join(secrets)] if secrets else [])
    )


def test_a_lost_file_is_reported_until_it_is_put_back(authmw, cli, config, start, clock):
    assert not start()
    app, saved = set_up_app(start.site.signed_in(), clock), FILE.read_text()
    FILE.unlink()
    assert "auth.db.secret is missing" in authmw(*config(), "check", status=1).stdout
    assert "auth.db.secret is missing" in cli("check").stdout
    assert not FILE.exists()

    assert [start(), start()] == [True, True]
    assert CHANGED in authmw(*config(), "check", status=1).stdout
    assert CHANGED in cli("check", status=1).stdout

    FILE.write_text(saved + FILE.read_text())
    assert not start()
    assert authmw(*config(), "check").output == "All is well.\n"
    enter_code(browser := start.site.signed_in(), app.code())
    assert browser.who() == "mira"


@pytest.mark.parametrize("database_kind", DATABASES)
def test_a_machine_with_another_secret_does_not_take_over(authmw, config, start):
    assert [start(OLD), start(NEW), start(OLD), start(NEW)] == [False, True, False, True]
    assert "-c app.ini db accept-secret" in authmw(*config(NEW), "check", status=1).stdout
    assert authmw(*config(OLD), "check").output == "All is well.\n"


def test_a_rotation_by_the_manual_is_quiet(authmw, config, start, clock):
    start(OLD)
    set_up_app(start.site.signed_in(), clock)
    for secrets in [(OLD, NEW), (NEW, OLD), (OLD, NEW), (NEW, OLD), (NEW,)]:
        assert authmw(*config(*secrets), "check").output == "All is well.\n"
        assert not start(*secrets)
    assert start(OLD)


def test_a_rotation_that_skips_a_step_is_reported(start):
    assert [start(OLD), start(OLD, NEW), start(NEW)] == [False, False, True]


@pytest.mark.parametrize("database_kind", DATABASES)
def test_after_the_new_secret_is_accepted_only_broken_totp_secrets_are_reported(
    authmw, config, start, clock
):
    start(OLD)
    set_up_app(start.site.signed_in(), clock)
    assert "is accepted" in authmw(*config(NEW), "db", "accept-secret").stdout
    assert "already" in authmw(*config(NEW), "db", "accept-secret").stdout
    assert not start(NEW)
    assert "warning: secret: 1 authenticator app cannot" in authmw(*config(NEW), "check").stdout
    assert authmw(*config(NEW, OLD), "check").output == "All is well.\n"
    start.site.users.clear_factors("mira")
    assert authmw(*config(NEW), "check").output == "All is well.\n"


def test_a_secret_lost_during_the_upgrade_is_detected_by_the_totp_secrets(
    start, clock, database_url
):
    start(OLD)
    set_up_app(start.site.signed_in(), clock)
    sql(database_url, "DELETE FROM authmw_secret")
    assert [start(NEW), start(NEW), start(OLD)] == [True, True, False]


def test_no_secret_or_a_bad_one_is_not_accepted(authmw, config, start):
    start(OLD)
    assert "none was found" in authmw(*config(), "db", "accept-secret", status=1).output
    assert "32 characters" in authmw(*config("short"), "db", "accept-secret", status=1).output
    assert not start(OLD)


def test_a_locked_database_does_not_stop_the_start(start, locked, database_url, caplog):
    start(OLD)
    sql(database_url, "DELETE FROM authmw_secret")
    with locked():
        assert not start(OLD)
    assert "fingerprint was postponed to the next start" in caplog.text
