"""`authmw check` tries the writes that a site depends on."""

import resource
import shutil
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from authmw.store import schema
from authmw.store.engine import backends
from authmw.store.engine.database import Database
from tests.conftest import DATABASES
from tests.support.fakes import sql

RULE = "require_login = /"
MIB = 2**20


@pytest.fixture
def site(make_site):
    site = make_site()
    site.users.add("mira", admin=True)
    return site


def all_rows(database_url):
    with closing(Database(database_url)) as database, database.reading() as connection:
        return [connection.execute(table.select()).all() for table in schema.metadata.sorted_tables]


@pytest.mark.parametrize("database_kind", DATABASES)
def test_the_write_check_leaves_no_row_and_uses_no_user_id(authmw, ini, site, database_url):
    before = all_rows(database_url)
    assert authmw(*ini(RULE), "check").output == "All is well.\n"
    assert all_rows(database_url) == before
    assert site.users.add("noor").user_id == site.users.find("mira").user_id + 1


@pytest.mark.parametrize("table", schema.metadata.tables)
@pytest.mark.parametrize("verb", ["INSERT", "UPDATE", "DELETE"])
def test_a_table_that_refuses_one_kind_of_write(authmw, ini, site, database_url, table, verb):
    sql(database_url, f"CREATE TRIGGER t BEFORE {verb} ON {table} BEGIN DELETE FROM gone; END")
    assert "no such table: main.gone" in authmw(*ini(RULE), "check", status=1).stdout


@pytest.mark.empty_database
@pytest.mark.parametrize("database_kind", ["postgresql"])
def test_rights_that_were_granted_before_an_upgrade(authmw, ini, site, database_url):
    role = sa.make_url(database_url).database
    config = ini(RULE, url=sa.make_url(database_url).set(username=role))
    sql(database_url, f"CREATE ROLE {role} LOGIN")
    sql(database_url, f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}")
    assert "permission denied for sequence" in authmw(*config, "check", status=1).stdout
    sql(database_url, f"GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {role}")
    assert authmw(*config, "check").output == "All is well.\n"
    sql(database_url, f"REVOKE USAGE ON SEQUENCE authmw_users_user_id_seq FROM {role}")
    assert "the sequence of user ids" in authmw(*config, "check", status=1).stdout
    sql(database_url, f"REVOKE INSERT ON authmw_deleted_names FROM {role}")
    assert "for table authmw_deleted_names" in authmw(*config, "check", status=1).stdout


@pytest.mark.parametrize("database_kind", ["postgresql"])
def test_an_id_sequence_that_is_behind_its_rows(authmw, ini, site, database_url):
    sql(
        database_url,
        "SELECT setval('authmw_events_event_id_seq', max(event_id), false) FROM authmw_events",
    )
    assert "id sequences may be behind" in authmw(*ini(RULE), "check", status=1).stdout


@pytest.mark.parametrize("database_kind", ["postgresql"])
@pytest.mark.parametrize("is_called", [True, False])
def test_a_user_id_sequence_that_is_behind_its_rows(authmw, ini, site, database_url, is_called):
    sql(database_url, f"SELECT setval('authmw_users_user_id_seq', 1, {is_called})")
    assert "id sequences may be behind" in authmw(*ini(RULE), "check", status=1).stdout


@pytest.mark.parametrize("database_kind", ["mysql"])
def test_a_server_that_refuses_only_nowait_writes(authmw, ini, site, monkeypatch):
    def begin(backend, lock_seconds):
        return [f"SET SESSION innodb_lock_wait_timeout = {int(lock_seconds)}", "BEGIN"]

    monkeypatch.setattr(backends.MySQL, "begin", begin)
    assert "innodb_lock_wait_timeout" in authmw(*ini(RULE), "check", status=1).stdout


@pytest.mark.system
def test_a_file_that_cannot_grow(ini, site):
    def disk_full():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    command = [sys.executable, "-m", "authmw", *ini(RULE), "check"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=disk_full, timeout=60)
    assert done.returncode == 1
    assert "the disk has room" in done.stdout


@pytest.mark.parametrize(
    ("free", "status", "said"),
    [(MIB - 1, 1, "is full."), (5 * MIB, 0, "has only 5 MiB free."), (16 * MIB, 0, "All is well.")],
)
def test_a_disk_that_is_full_or_nearly(authmw, ini, site, monkeypatch, free, status, said):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
    assert said in authmw(*ini(RULE), "check", status=status).stdout
