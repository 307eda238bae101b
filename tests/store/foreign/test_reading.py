"""The connection to the other system: it cannot write, gives up in time, and tells no secret."""

import socket
import threading
from contextlib import ExitStack

import pytest
import sqlalchemy as sa

from authmw import Unavailable
from authmw.store.foreign.database import ForeignDatabase, Stalled
from tests.store.foreign.sources import (
    QUERY,
    add_people,
    attempt,
    cheap_hash,
    groups_of,
    objection,
    on_every_database,
)
from tests.support.servers.relay import Relay

WRITES = [
    "DELETE FROM people WHERE name = :username RETURNING id",
    "UPDATE people SET active = 0 WHERE name = :username",
    "WITH gone AS (DELETE FROM people WHERE name = :username RETURNING id) SELECT * FROM gone",
    "COMMIT; DELETE FROM people WHERE name = :username",
    "CREATE TABLE made AS SELECT * FROM people WHERE name = :username",
    "DROP TABLE people",
]
ENDLESS = {
    "sqlite": "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3e8) "
    "SELECT max(i) FROM n",
    "postgresql": "SELECT pg_sleep(30)",
    "mariadb": "SELECT id FROM people WHERE SLEEP(30)",
}
ENDLESS["mysql"] = ENDLESS["mariadb"]


def ask(url, statement, timeout=5):
    with ForeignDatabase(url, "sql.url", timeout).reading(explain=True) as reader:
        return reader.ask(sa.text(statement), {"username": "mira"}, "sql.query")[1]


@on_every_database
def test_no_statement_writes_or_runs_without_a_time_limit(source, kind):
    add_people(source)
    for statement in WRITES:
        with pytest.raises(
            Unavailable, match=r"(?i)read.only|authorized|syntax|at a time|multiple"
        ):
            ask(source.url, statement)
    assert ask(source.url, "SELECT name, active FROM people") == [("mira", 1)]
    with pytest.raises(Stalled):
        ask(source.url, ENDLESS[kind], timeout=0.2)


def test_sqlite_makes_no_file(source, tmp_path, run_import):
    assert "there is no file" in run_import("django", source.url, status=1)
    assert list(tmp_path.glob("their*")) == []
    add_people(source)
    for statement in ("VACUUM INTO '{}'", "ATTACH '{}' AS other"):
        with pytest.raises(Unavailable, match="authoriz"):
            ask(source.url, statement.format(tmp_path / "copy.db"))
    assert not (tmp_path / "copy.db").exists()
    assert ask(source.url, "SELECT value FROM json_each('[1]')") == [(1,)]


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
def test_a_server_that_never_answers_is_waited_for_once(scheme, make_site, clock, caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://app:s3cret-word@127.0.0.1:{silent.getsockname()[1]}/app"
        site = make_site(method="sql", sql={"url": url, "preset": "django", "timeout": 1})
        assert [attempt(site) for _ in range(3)] == [503] * 3
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()
    clock.advance(5)
    assert attempt(site) == 503
    assert "refused" in caplog.text
    assert "s3cret" not in caplog.text + objection(site)


@pytest.mark.parametrize("kind", ["postgresql"])
def test_a_drivers_complaint_does_not_repeat_what_was_typed(source, make_site, caplog):
    site = make_site(
        method="sql", sql={**add_people(source), "query": QUERY + "id = CAST(:username AS int)"}
    )
    assert attempt(site, "typed-in-the-wrong-box") == 503
    (fault,) = [one.getMessage() for one in caplog.records if one.levelname == "ERROR"]
    assert "22P02" in fault
    assert "wrong-box" not in fault


@pytest.mark.parametrize("kind", ["postgresql"])
def test_a_server_that_freezes_in_mid_statement_is_given_up_on(source):
    with Relay(sa.make_url(source.url).port) as relay:
        url = str(sa.make_url(source.url).set(port=relay.port))
        with ExitStack() as stack:
            reader = stack.enter_context(ForeignDatabase(url, "sql.url", 1).reading())
            relay.hang()
            thaw = threading.Timer(20, relay.resume)  # so that the test ends either way
            stack.callback(thaw.cancel)
            thaw.start()
            with pytest.raises(Stalled):
                reader.rows(sa.select(1))


@pytest.mark.parametrize("kind", ["mariadb", "mysql"])
def test_the_servers_global_settings_lose_no_group(source, kind, request, make_site):
    site = make_site(method="sql", sql=add_people(source))
    source.insert("people", (8, name := "o'hara\\", cheap_hash(), "", 1))
    source.insert("roles", (8, "a"), (8, "b"))
    habits = {"sql_select_limit": 1, "sql_mode": "'ANSI,NO_BACKSLASH_ESCAPES'", "autocommit": 0}
    with request.getfixturevalue(kind).global_settings(**habits):
        assert groups_of(site, name) == ["a", "b"]
