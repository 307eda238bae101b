import pytest

from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.mark.parametrize("database_kind", ["postgresql", "mariadb"])
def test_a_site_on_a_server_is_administered_without_its_secret(cli, listed, make_site, monkeypatch):
    monkeypatch.delenv("AUTHMW_SECRET")
    assert "authmw --database-url URL db upgrade" in cli("user", "list", status=1).stderr
    cli("db", "upgrade")
    cli("user", "add", "mira", "--admin", "--group", "staff", "--password-stdin", input=PASSWORD)
    assert "Found 0 problems" in cli("check").stdout
    browser = make_site(secret="known to the site and to nobody else").signed_in()
    assert "no session" in cli("session", "revoke", "--id", 2**40, status=1).stderr
    (session,) = listed("session", "list")
    cli("session", "revoke", "--id", session["session_id"])
    assert browser.who() is None


@pytest.mark.parametrize("database_kind", ["postgresql"])
def test_check_finds_a_server_that_only_reads(cli, database_url, postgresql):
    cli("db", "upgrade")
    name = database_url.rpartition("/")[2]
    postgresql.run(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    assert "read-only" in cli("check", status=1).stdout
