"""Pooled connections to the other system: few of them, and each use is as on a new one."""

import gc
import os
import warnings
from contextlib import ExitStack, closing, contextmanager

import pytest
import sqlalchemy as sa

from authmw import Unavailable
from authmw.store.engine.backends import MAX_CONNECTIONS, POOL_SIZE
from authmw.store.engine.urls import parse_url
from authmw.store.foreign.database import ForeignDatabase, Stalled
from authmw.store.foreign.pool import POOLED_DRIVERS, Pool
from tests.store.foreign.sources import Source, add_people, attempt, objection
from tests.support.servers import databases
from tests.support.servers.process import eventually
from tests.support.servers.relay import Relay

on_servers = pytest.mark.parametrize("kind", ["postgresql", "mariadb", "mysql"])
on_mysql = pytest.mark.parametrize("kind", ["mariadb", "mysql"])


class Watched:
    """One database's connections, as its server reports them."""

    def __init__(self, server, url):
        self.server, self.url = server, sa.make_url(url)
        self.is_postgresql = url.startswith("postgresql")
        self.own_id = "pg_backend_pid()" if self.is_postgresql else "connection_id()"

    def ids(self):
        query = "SELECT id FROM information_schema.processlist WHERE db = '{}'"
        if self.is_postgresql:
            query = "SELECT pid FROM pg_stat_activity WHERE datname = '{}' AND usename IS NOT NULL"
        return {row[0] for row in self.server.run(query.format(self.url.database))}

    def settled(self, count):
        """Return the ids once there are so many. A server sees a close a moment later."""
        return eventually(lambda: len(ids := self.ids()) == count and [ids], seconds=10)[0]

    def kill(self):
        statement = "SELECT pg_terminate_backend({})" if self.is_postgresql else "KILL {}"
        for id in self.ids():
            self.server.run(statement.format(id))
        self.settled(0)

    def id_used_by(self, database):
        return ask(database, f"SELECT {self.own_id}")[0][0]

    @contextmanager
    def relayed(self):
        with Relay(self.url.port) as relay:
            yield relay, str(self.url.set(port=relay.port))


@pytest.fixture
def own(source):
    return {**add_people(source), "recheck": 0}


@pytest.fixture
def watched(source, own, kind, request):
    watched = Watched(request.getfixturevalue(kind), source.url)
    watched.settled(0)
    return watched


def opened(url, timeout=5):
    return ForeignDatabase(url, "sql.url", timeout)


def ask(database, statement):
    with database.reading() as reader:
        return reader.rows(sa.text(statement))


def use_at_once(database, count):
    with ExitStack() as stack:
        for _ in range(count):
            stack.enter_context(database.reading())


@on_servers
def test_requests_share_one_connection(make_site, own, watched):
    with watched.relayed() as (relay, url):
        browser = make_site(method="sql", sql={**own, "url": url}).signed_in()
        ids, before = watched.settled(1), relay.round_trips
        assert [browser.who() for _ in range(20)] == ["mira"] * 20
        assert (watched.ids(), len(relay.links)) == (ids, 1)
        assert relay.round_trips - before == 20 * 5  # two to begin, two queries, and ROLLBACK


@on_servers
def test_a_saved_method_keeps_its_connection_until_it_is_changed(make_site, own, watched, clock):
    site = make_site(sql=own)
    chain = site.auth._services.chain
    chain.choose(["sql"])
    browser = site.signed_in()
    ids = watched.settled(1)
    clock.advance(10)  # the methods are loaded again
    assert (browser.who(), watched.ids()) == ("mira", ids)
    chain.save(chain.saved(), {**chain.saved(), "sql.timeout": "4s"})
    watched.settled(0)
    assert browser.who() == "mira"


@on_servers
def test_the_pool_is_bounded(source, watched):
    database = opened(source.url, timeout=2)
    with ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS):
            stack.enter_context(database.reading())
        with pytest.raises(Unavailable, match="all connections are in use") as raised:
            ask(database, "SELECT 1")
        assert not isinstance(raised.value, Stalled)
        assert len(watched.ids()) == MAX_CONNECTIONS
    watched.settled(POOL_SIZE)


@on_servers
def test_an_old_connection_is_replaced(source, watched, monkeypatch):
    monkeypatch.setattr("authmw.store.foreign.pool.MAX_AGE_SECONDS", 0)
    database = opened(source.url)
    assert watched.id_used_by(database) != watched.id_used_by(database)


@on_servers
def test_connections_that_the_server_ended_are_replaced(source, watched):
    database = opened(source.url)
    use_at_once(database, POOL_SIZE)
    watched.settled(POOL_SIZE)
    watched.kill()
    use_at_once(database, POOL_SIZE)


@on_servers
def test_an_idle_timeout_fails_no_request(make_site, own, watched):
    with ExitStack() as stack:
        if watched.is_postgresql:
            name = watched.url.database
            watched.server.run(f"ALTER DATABASE {name} SET idle_session_timeout = '2s'")
        else:
            stack.enter_context(watched.server.global_settings(wait_timeout=2))
        browser = make_site(method="sql", sql=own).signed_in()
    watched.settled(1)
    watched.settled(0)
    assert browser.who() == "mira"


def test_behind_pgbouncer_across_restarts(postgresql, missing, make_site):
    source = Source(postgresql.new_database())
    own = {**add_people(source), "recheck": 0}
    with databases.pgbouncer(postgresql, missing) as pooler:
        url = pooler.url_for(source.url)
        browser = make_site(method="sql", sql={**own, "url": url}).signed_in()
        for _ in range(2):
            assert [browser.who() for _ in range(10)] == ["mira"] * 10
            pooler.server.restart()
        assert browser.who() == "mira"
        Source(url).run("UPDATE people SET active = 0")  # no setting of ours reaches other clients
        assert browser.who() is None


@on_servers
def test_a_server_that_hangs_is_waited_for_once(watched):
    with watched.relayed() as (relay, url):
        database = opened(url, timeout=1)
        use_at_once(database, 2)
        relay.fail_over()  # a second attempt would succeed
        with pytest.raises(Stalled):
            ask(database, "SELECT 1")
        assert ask(database, "SELECT 2") == [(2,)]


@on_servers
def test_only_a_query_gets_more_than_the_timeout_to_answer(source):
    def read_timeout(connection):
        return getattr(
            connection.connection.driver_connection, POOLED_DRIVERS[url.get_driver_name()]
        )

    url, at_first = parse_url(source.url, ""), []
    with closing(Pool(url, "", 5, lambda one: at_first.append(read_timeout(one)))) as pool:
        for _ in range(2):
            with pool.connect() as connection:
                assert read_timeout(connection) == 6
    assert at_first == [5, 5]


@on_servers
def test_a_forked_process_neither_uses_nor_closes_its_parents_connections(source, watched):
    used, unused = opened(source.url), opened(source.url)
    ids = watched.id_used_by(used), watched.id_used_by(unused)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", ResourceWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # about fork with threads
        gc.collect()
        if not (child := os.fork()):
            try:
                is_new = watched.id_used_by(used) not in ids
                del used, unused
                gc.collect()
                os._exit(0 if is_new and not warned else 1)
            finally:
                os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
    assert (watched.id_used_by(used), watched.id_used_by(unused)) == ids


@on_servers
def test_no_snapshot_or_lock_outlasts_a_request(make_site, own, source, watched):
    browser = make_site(method="sql", sql=own).signed_in()
    for _ in range(10):  # psycopg prepares a statement that it has seen five times
        browser.who()
    ids = watched.settled(1)
    alter = "ALTER TABLE people MODIFY email TEXT"
    limit = "SET lock_wait_timeout = 5"
    if watched.is_postgresql:
        alter, limit = "ALTER TABLE people ALTER email TYPE text", "SET lock_timeout = '5s'"
    with sa.create_engine(parse_url(source.url, ""), poolclass=sa.NullPool).begin() as connection:
        connection.exec_driver_sql(limit)
        connection.exec_driver_sql(alter)
    source.run("UPDATE roles SET role = 'editors'")
    assert browser.seen()["user"]["groups"] == ["editors"]
    assert watched.settled(1) == ids


@on_mysql
def test_a_server_that_chains_transactions_leaves_none_open(source, watched):
    database = opened(source.url)
    with watched.server.global_settings(completion_type="'CHAIN'"):
        ask(database, "SELECT * FROM people")
    with pytest.raises(Unavailable, match="1792"):
        ask(database, "DELETE FROM people")


@pytest.mark.parametrize("kind", ["postgresql"])
def test_a_query_cannot_change_the_next_ones_settings(source, watched):
    database = opened(source.url)
    changes = {"default_transaction_read_only": "off", "statement_timeout": 0, "search_path": "x"}
    for name, value in changes.items():
        ask(database, f"SELECT set_config('{name}', '{value}', false)")
    settings = "current_setting('transaction_read_only'), current_setting('statement_timeout')"
    assert ask(database, f"SELECT name, {settings} FROM people") == [("mira", "on", "5s")]


@on_mysql
def test_a_procedure_cannot_lift_the_next_querys_limits(source, watched, kind):
    limit = "max_statement_time" if kind == "mariadb" else "max_execution_time"
    source.run(
        "CREATE PROCEDURE loosen() BEGIN SET SESSION TRANSACTION READ WRITE;"
        f" SET SESSION {limit} = 0; SELECT connection_id(); SELECT 'unread'; END"
    )
    database = opened(source.url)
    [(id,)] = ask(database, "CALL loosen()")
    assert ask(database, f"SELECT connection_id(), @@{limit} > 0") == [(id, 1)]
    with pytest.raises(Unavailable, match="1792"):
        ask(database, "DELETE FROM people")


@on_servers
def test_unread_rows_and_failures_do_not_reach_the_next_use(source, watched):
    database = opened(source.url)
    with database.reading() as reader:
        assert reader.ask(sa.text("SELECT 1 UNION ALL SELECT 2"), {}, "", limit=1)[1] == [(1,)]
    assert ask(database, "SELECT 3") == [(3,)]
    failed = watched.id_used_by(database)
    with pytest.raises(Unavailable):
        ask(database, "SELECT * FROM nowhere")
    assert watched.id_used_by(database) != failed


@on_servers
def test_connections_are_closed_with_their_owner(source, watched):
    database = opened(source.url)
    use_at_once(database, 3)
    watched.settled(3)
    del database
    watched.settled(0)


@on_servers
def test_init_leaves_no_connection(make_site, own, watched):
    assert objection(make_site(method="sql", sql=own)) == ""
    watched.settled(0)


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_sqlite_file_that_is_replaced_or_deleted_is_noticed(
    make_site, own, source, tmp_path, journal
):
    file, backup = tmp_path / "their site.db", tmp_path / "backup.db"
    source.run(f"PRAGMA journal_mode = {journal}")
    backup.write_bytes(file.read_bytes())
    site = make_site(method="sql", sql=own)
    browser = site.signed_in()
    source.run("UPDATE roles SET role = 'editors'")
    backup.replace(file)
    assert browser.seen()["user"]["groups"] == ["staff"]
    source.run("UPDATE roles SET role = 'authors'")
    assert browser.seen()["user"]["groups"] == ["authors"]
    file.unlink()
    assert attempt(site) == 503
