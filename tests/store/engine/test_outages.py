import sqlite3
import time
from contextlib import closing

import pytest

from authmw import AuthMiddleware, Unavailable
from authmw.store.engine.database import Database
from tests.support.fakes import sql
from tests.support.servers.process import eventually, free_port
from tests.support.site import PASSWORD, echo

pytestmark = [pytest.mark.empty_database, pytest.mark.no_economies]

on_servers = pytest.mark.parametrize("database_kind", ["postgresql", "mariadb", "mysql"])
# MySQL takes too long to start again.
restarting = pytest.mark.parametrize("database_kind", ["postgresql", "mariadb"])


@restarting
def test_a_stopped_database_lets_nobody_in_and_signs_nobody_out(site, database_kind, request):
    server = request.getfixturevalue(database_kind).server
    browser = site.signed_in()
    server.stop()
    try:
        assert browser.get("/wiki/private", status=503).headers["Retry-After"]
        site.browser().sign_in_json(status=503)
        site.clock.advance(5)
        assert site.browser().who() is None
    finally:
        server.start()
    assert browser.who() == "mira"


@restarting
@pytest.mark.parametrize("first", ["page", "sign-in", "change"])
def test_dropped_connections_are_replaced_unnoticed(site, database_kind, request, first):
    browser = site.signed_in()
    request.getfixturevalue(database_kind).server.restart()
    if first == "sign-in":
        site.browser().sign_in_json()
    if first == "change":
        site.users.add("noor")
    assert browser.who() == "mira"


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_pages_are_served_while_another_writer_holds_sqlite(site, tmp_path):
    browser = site.signed_in()
    site.clock.advance(minutes=5)
    with closing(sqlite3.connect(tmp_path / "auth.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert browser.who() == "mira"


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
def test_an_unreachable_database_is_named_without_its_password(scheme):
    url = f"{scheme}://app:hunter2hunter2@127.0.0.1:{free_port()}/site"
    with pytest.raises(Unavailable, match=r"app:\*\*\*@127.0.0.1") as caught:
        AuthMiddleware(echo, database_url=url, secret="s" * 32)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_a_failed_last_seen_write_is_not_tried_by_every_page(site, tmp_path, caplog):
    def failed_writes():
        assert browser.who() == "mira"
        return caplog.text.count("last-seen time was not written")

    browser = site.signed_in()
    site.clock.advance(minutes=5)
    with closing(sqlite3.connect(tmp_path / "auth.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert [failed_writes(), failed_writes()] == [1, 1]
        site.clock.advance(5)
        assert failed_writes() == 2
        site.clock.advance(minutes=30)  # past half of session_idle
        assert [failed_writes(), failed_writes()] == [3, 4]


class Interrupted(BaseException):
    """As gevent's timeout, or a signal handler's exception."""


@pytest.mark.parametrize("database_kind", ["mariadb"])
def test_the_answer_to_an_interrupted_lookup_reaches_nobody_else(site, monkeypatch):
    def interrupt(*_, **__):
        raise Interrupted

    site.users.add("noor", PASSWORD)
    mira, noor = site.signed_in(), site.signed_in("noor")
    assert mira.who() == "mira"
    with monkeypatch.context() as patches:
        patches.setattr("pymysql.Connection._read_query_result", interrupt)
        with pytest.raises(Interrupted):
            mira.who()
    assert [noor.who(), mira.who()] == ["noor", "mira"]


@on_servers
def test_only_bulk_work_may_outlast_the_read_timeout(site, database_kind, monkeypatch):
    monkeypatch.setattr("authmw.store.engine.database.READ_TIMEOUT", 0.2)
    database = site.auth._services.database
    slow = "SELECT 7 FROM pg_sleep(1)" if database_kind == "postgresql" else "SELECT 7 + sleep(1)"
    with database.allowing(30), database.reading() as connection:
        assert connection.exec_driver_sql(slow).scalar() == 7
    with pytest.raises(Unavailable), database.reading() as connection:
        connection.exec_driver_sql(slow)


@pytest.mark.parametrize("database_kind", ["postgresql"])
def test_an_outage_ends_though_the_clock_was_put_back_during_it(site, monkeypatch):
    monkeypatch.setattr("authmw.store.engine.database._SLOW_SECONDS", 0)
    browser, database = site.signed_in(), site.auth._services.database
    with monkeypatch.context() as fast:
        fast.setattr(time, "time", lambda real=time.time: real() + 36_000)
        site.clock.advance(hours=10)
        with pytest.raises(Unavailable), database.reading() as connection:
            connection.exec_driver_sql("SELECT 1 / 0")
        assert database._breaker.cause
    site.clock.advance(hours=-10)
    eventually(lambda: browser.get("/wiki/private", status="*").status_int == 200)


@on_servers
def test_pruning_does_not_wait_for_a_row_that_is_locked(site, database_kind, database_url):
    def left_after_a_sign_in():
        site.clock.advance(days=1)
        site.signed_in("noor")
        return sql(database_url, "SELECT COUNT(*) FROM authmw_sessions WHERE session_id <= 2")[0][0]

    site.signed_in()
    site.signed_in()
    site.users.add("noor", PASSWORD)
    with closing(Database(database_url)) as other, other.transaction() as connection:
        connection.exec_driver_sql("SELECT 1 FROM authmw_sessions WHERE session_id = 1 FOR UPDATE")
        # Told both to skip locked rows and not to wait, MariaDB fails, and the batch is put off.
        assert left_after_a_sign_in() in ((1, 2) if database_kind == "mariadb" else (1,))
    assert left_after_a_sign_in() == 0
