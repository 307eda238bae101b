"""A process that ends in an orderly way writes the audit rows that it holds, or else logs them."""

import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from authmw import EventKind
from authmw.core.audit import recorder
from tests.features.admin.audit.helpers import record
from tests.support.fakes import count, outage
from tests.support.servers.process import eventually
from tests.system.faults.clients import Visitor, signed_in
from tests.system.faults.deployment import Gunicorn

FAILURES = "SELECT sum(occurrences) FROM authmw_events WHERE kind = 'sign_in_failed'"


@contextmanager
def without_the_log(store):
    store.run("ALTER TABLE authmw_events RENAME TO authmw_away")
    try:
        yield
    finally:
        store.run("ALTER TABLE authmw_away RENAME TO authmw_events")


@pytest.mark.system
@pytest.mark.parametrize(
    ("ending", "options"),
    [("SIGTERM", {"preload": False}), ("max-requests", {"preload": True, "threads": 2})],
)
def test_gunicorn_writes_waiting_rows_and_summaries(new_store, ending, options):
    store = new_store("sqlite")
    [name] = store.add_people(1)
    with Gunicorn(store.settings, workers=1, **options) as server:
        if ending == "max-requests":
            server.command.insert(-1, "--max-requests=14")
            server.restart()
        [worker], guesser = server.workers, Visitor("\a")
        assert {guesser.sign_in(server).status for _ in range(12)} == {401}
        with without_the_log(store):
            visitor = signed_in(name, server)
        before = store.count("events")
        if ending == "SIGTERM":
            server.stop()
        else:
            visitor.get(server)
            server.wait_for_successors([worker])
        assert store.count("events") > before
        assert store.run(FAILURES) == [(12,)]
        assert store.run("SELECT username FROM authmw_events WHERE kind = 'signed_in'") == [(name,)]


@pytest.mark.system
def test_a_worker_logs_what_it_still_cannot_write(new_store):
    store = new_store("sqlite")
    [name] = store.add_people(1)
    with Gunicorn(store.settings, workers=1, preload=False) as server, without_the_log(store):
        signed_in(name, server)
        os.kill(server.workers[0].pid, signal.SIGTERM)
        eventually(lambda: "Not written to the audit log" in server.log)
        assert f"signed_in username='{name}'" in server.log


@pytest.mark.system
def test_a_command_prints_what_it_cannot_write(new_store):
    store = new_store("sqlite")
    [name] = store.add_people(1)
    start = "from authmw.core.audit import recorder; recorder.FINISH_SECONDS = 0"
    start += "; import authmw.cli as c"
    command = [sys.executable, "-c", f"{start}; c.main()", "--database-url", store.url]
    with without_the_log(store):
        ended = subprocess.run(
            [*command, "user", "deactivate", name], capture_output=True, text=True, timeout=60
        )
    assert ended.returncode == 0
    assert ended.stderr.count("Not written to the audit log") == 1
    assert f"user_deactivated username='{name}'" in ended.stderr


@pytest.mark.fixed_database
def test_closing_waits_for_a_lock(site, tmp_path, database_url, monkeypatch):
    before = count(database_url, "events")
    with closing(sqlite3.connect(tmp_path / "auth.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        record(site, EventKind.USER_LINKED)
        monkeypatch.setattr(recorder.time, "sleep", lambda seconds: other.rollback())
        site.auth.close()
    assert count(database_url, "events") == before + 1


def test_closing_logs_each_row_once(site, database_url, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "FINISH_SECONDS", 0)
    with outage(database_url, "events"):
        record(site, EventKind.USER_LINKED, "mira")
        site.auth.close()
        site.auth.close()
    [line] = [one for one in caplog.messages if one.startswith("Not written")]
    assert line.endswith(": 2027-01-15T08:00:00+00:00 user_linked username='mira' count=1")
