"""A database server that answers, but with tables locked or altered, or writes refused."""

import re
import time
from contextlib import contextmanager

import pytest

from tests.support.servers.process import eventually
from tests.system.faults.clients import Visitor, assert_told_to_retry, signed_in, statuses
from tests.system.faults.deployment import MANY_WAITS_SECONDS, Gunicorn, at_once


@pytest.fixture(scope="module")
def site(store):
    with Gunicorn(store.settings, preload=store.engine.name == "mysql", workers=2) as site:
        yield site


@pytest.fixture
def visitor(store, site):
    visitor = signed_in(*store.add_people(1), site)
    for _ in range(8):  # often enough for a driver to prepare the statement
        assert statuses(visitor, site.workers) == {200}
    return visitor


@contextmanager
def holding(store, **lock):
    with store.engine.connect() as connection:
        connection.exec_driver_sql(lock[store.engine.name])
        yield


def waiting_for_a_lock(store):
    query = {
        "postgresql": "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'",
        "mysql": "SELECT id FROM information_schema.processlist WHERE state LIKE 'Waiting%%lock'",
    }
    return store.server.run(query[store.engine.name])


def test_a_locked_table_costs_one_wait_and_leaves_no_connection_behind(store, site, visitor):
    def meet_the_lock(worker):
        started = time.monotonic()
        for _ in range(8):
            assert_told_to_retry(visitor.get(worker))
            assert time.monotonic() - started < MANY_WAITS_SECONDS

    with holding(store, postgresql="LOCK authmw_users", mysql="LOCK TABLE authmw_users WRITE"):
        at_once(meet_the_lock, site.workers)
        eventually(lambda: not waiting_for_a_lock(store))
    at_once(visitor.wait_until_served, site.workers)


def test_pages_are_served_while_a_backup_holds_off_writes(store, site, visitor):
    store.make_last_seen_due()
    locks = {
        "postgresql": "LOCK authmw_sessions IN SHARE MODE",
        "mysql": "FLUSH TABLES WITH READ LOCK",
    }
    logged = len(site.log)
    with holding(store, **locks):
        for _ in range(4):
            assert statuses(visitor, site.workers) == {200}
    # The server refused, and no worker had to wait for its own read timeout.
    assert re.search(r"(?i)last-seen time was not written.*lock (wait )?timeout", site.log[logged:])


def test_connections_to_a_demoted_primary_are_replaced(store, site, visitor):
    with store.new_connections_get(
        postgresql="default_transaction_read_only = on", mysql="tx_read_only = 1"
    ):
        site.renew_workers()
        assert statuses(visitor, site.workers) == {200}
    for worker in site.workers:
        assert_told_to_retry(Visitor(visitor.name).sign_in(worker))
        assert signed_in(visitor.name, worker).is_served(worker)


def test_running_workers_do_not_notice_a_widened_column(store, site, visitor):
    change = {"postgresql": "ALTER user_email TYPE text", "mysql": "MODIFY user_email text"}
    store.run(f"ALTER TABLE authmw_users {change[store.engine.name]}")
    assert statuses(visitor, site.workers) == {200}
