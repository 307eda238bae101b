"""A migration trusts no rows in a table that it did not make."""

from contextlib import closing

import pytest
import sqlalchemy as sa

from authmw import ConfigError
from authmw.base.signing import digest
from authmw.store import migrate, schema
from authmw.store.engine.database import Database
from tests.conftest import DATABASES
from tests.store.test_upgrade import upgrade_to
from tests.support.actions import bearer, operators_token
from tests.support.fakes import count, give_factor, sql
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.empty_database, pytest.mark.no_economies]


def test_each_table_names_the_migration_that_makes_it(database_url):
    for revision in migrate.REVISIONS:
        upgrade_to(revision, database_url)
        with closing(Database(database_url)) as database, database.reading() as connection:
            made = set(sa.inspect(connection).get_table_names()) - {migrate.VERSION_TABLE}
        tables = schema.metadata.sorted_tables
        assert made == {table.name for table in tables if table.info["since"] <= revision}


@pytest.mark.parametrize("database_kind", DATABASES)
def test_a_leftover_token_or_factor_is_not_a_later_users(database_url, make_site, caplog):
    site = make_site(features="tokens")
    noor = site.users.add("noor")
    token = operators_token(site, "noor")
    give_factor(database_url, noor)
    site.auth.close()
    # As after an older backup was loaded over the tables, and an administrator got noor's id.
    sql(database_url, "UPDATE authmw_version SET version_num = '0001'")
    sql(database_url, "UPDATE authmw_users SET username = 'root', name_key = 'root', user_type = 3")

    site = make_site(features="tokens")
    site.browser().get("/wiki/about", headers=bearer(token), status=401)
    assert (count(database_url, "tokens"), count(database_url, "factors")) == (0, 0)
    assert "authmw_tokens was dropped and recreated. Its rows (1)" in caplog.text
    assert "authmw_tickets" not in caplog.text
    assert digest(token) not in caplog.text
    assert site.browser().who(headers=bearer(operators_token(site, "root"))) == "root"


@pytest.mark.parametrize("database_kind", DATABASES)
@pytest.mark.parametrize("loss", ["DROP TABLE authmw_version", "DELETE FROM authmw_version"])
def test_rows_of_no_known_version_are_neither_trusted_nor_lost(database_url, make_site, loss):
    make_site().users.add("mira", PASSWORD)
    sql(database_url, """UPDATE authmw_saved_settings SET version = 1, document = '{"a": "b"}'""")
    sql(database_url, loss)
    with pytest.raises(ConfigError, match=r"authmw_users.*but authmw_version is missing or empty"):
        make_site()
    assert sql(database_url, "SELECT username FROM authmw_users") == [("mira",)]
    assert sql(database_url, "SELECT document FROM authmw_saved_settings") == [('{"a": "b"}',)]


def test_a_first_migration_that_was_cut_off_is_finished(database_url, make_site):
    upgrade_to("0001", database_url)
    sql(database_url, "DELETE FROM authmw_version")
    assert make_site().users.add("mira").username == "mira"
