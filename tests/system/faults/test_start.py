"""Starting: many workers at once, with no database, and with nothing to migrate."""

import subprocess
import sys

import pytest

from tests.conftest import WITHOUT_MYSQL
from tests.support.servers.process import LOOPBACK, free_port
from tests.system.faults.clients import signed_in, statuses
from tests.system.faults.deployment import SECRET, Gunicorn

START_AND_LIST_MODULES = """
import ast, sys
from authmw import AuthMiddleware

AuthMiddleware(None, ast.literal_eval(sys.argv[1]))
print(*sys.modules)
"""
DRIVERS = {"sqlite": set(), "postgresql": {"psycopg"}, "mariadb": {"pymysql"}}
ON_DEMAND = {"alembic", "psycopg", "pymysql", "ldap3", "joserfc", "requests", "flask", "pyramid"}


@pytest.mark.parametrize("kind", WITHOUT_MYSQL)
def test_eight_workers_on_an_empty_database_make_one_schema_and_secret(new_store, kind, preload):
    store = new_store(kind)
    with Gunicorn(store.settings, preload=preload, workers=8, racers=1 if preload else 8) as site:
        assert store.count("version") == store.count("saved_settings") == 1
        [name] = store.add_people(1)
        assert statuses(signed_in(name, site), site.workers) == {200}
        assert site.log.count("Booting worker") == 8
        assert "Traceback" not in site.log


@pytest.mark.system
@pytest.mark.parametrize(("scheme", "preload"), [("postgresql", False), ("mysql", True)])
def test_a_database_that_is_down_fails_the_start(scheme, preload):
    url = f"{scheme}://test@{LOOPBACK}:{free_port()}/site"
    site = Gunicorn({"database_url": url, "secret": SECRET}, preload=preload)
    with pytest.raises(RuntimeError, match=r"(?s)ended with status.*Unavailable: The data"), site:
        pass


@pytest.mark.parametrize("kind", WITHOUT_MYSQL)
def test_a_current_schema_needs_no_alembic_and_no_unconfigured_extra(new_store, kind):
    store = new_store(kind)
    store.add_people(1)
    command = [sys.executable, "-c", START_AND_LIST_MODULES, repr(store.settings)]
    listed = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert ON_DEMAND.intersection(listed.stdout.split()) == DRIVERS[kind]
