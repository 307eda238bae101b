"""One SQLite file under four workers: contended, locked by another writer, and on a full disk."""

import resource
import sqlite3
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.system.faults.clients import Visitor, assert_told_to_retry, signed_in, statuses
from tests.system.faults.deployment import Gunicorn, at_once

MANY_WAITS_SECONDS = 15  # a write waits 5 seconds for the lock


@pytest.fixture(scope="module")
def store(new_store, preload):
    return new_store("sqlite")


@pytest.fixture(scope="module")
def site(store, preload):
    with Gunicorn(store.settings, preload=preload, workers=4) as site:
        yield site


@pytest.fixture
def visitor(store, site):
    return signed_in(*store.add_people(1), site)


def last_seen(store):
    return store.run("SELECT max(last_seen_at) FROM authmw_sessions")[0][0]


@contextmanager
def locked(store):
    with closing(sqlite3.connect(store.engine.url.database)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def disk_full(workers):
    """Every write to a file fails, in these processes alone."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for worker in workers:
        resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        for worker in workers:
            resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, limits)


def assert_all_write_again(visitor, workers):
    for worker in workers:
        assert signed_in(visitor.name, worker).is_served(worker)
    assert statuses(visitor, workers) == {200}


def test_four_processes_serve_one_session(store, site, visitor):
    for _ in range(25):
        store.make_last_seen_due()
        before = last_seen(store)
        assert all(at_once(visitor.is_served, site.workers * 2))
        assert last_seen(store) > before


def test_pages_are_served_while_another_writer_holds_the_lock(store, site, visitor):
    def meet_the_lock(worker):
        started = time.monotonic()
        for _ in range(6):
            assert visitor.is_served(worker)
            assert_told_to_retry(Visitor(visitor.name).sign_in(worker))
            assert time.monotonic() - started < MANY_WAITS_SECONDS

    store.make_last_seen_due()
    before = last_seen(store)
    with locked(store):
        at_once(meet_the_lock, site.workers)
    assert last_seen(store) == before
    assert_all_write_again(visitor, site.workers)


def test_a_worker_starts_while_another_writer_holds_the_lock(store, site, visitor):
    with locked(store):
        site.renew_workers()
        assert statuses(visitor, site.workers) == {200}


@pytest.mark.parametrize("have_served", [True, False], ids=["busy workers", "new workers"])
def test_pages_are_served_while_the_disk_is_full(store, site, visitor, have_served):
    assert statuses(visitor, site.workers) == {200}
    if not have_served:
        site.renew_workers()
        assert visitor.is_served(site.workers[0])
    store.make_last_seen_due()
    before, workers = last_seen(store), site.workers
    with disk_full(workers):
        for worker in workers:
            assert visitor.is_served(worker)
            assert_told_to_retry(Visitor(visitor.name).sign_in(worker))
            assert visitor.is_served(worker)
    assert last_seen(store) == before
    assert_all_write_again(visitor, workers)
    assert store.run("PRAGMA integrity_check") == [("ok",)]


def test_a_file_that_nobody_has_open_waits_for_room_on_the_disk(site, visitor):
    """SQLite's first reader must make the index of the write-ahead log."""
    site.renew_workers()
    workers = site.workers
    with disk_full(workers):
        for worker in workers:
            assert_told_to_retry(visitor.get(worker))
    assert_all_write_again(visitor, workers)


def test_a_forked_worker_takes_locks_of_its_own(new_store):
    """Locks are not inherited. Without one, a worker's log could be deleted under it."""
    store = new_store("sqlite")
    [name] = store.add_people(1)
    with Gunicorn(store.settings, preload=True, reads_at_start=True) as site:
        assert statuses(signed_in(name, site), site.workers) == {200}
        inode = Path(store.engine.url.database).stat().st_ino
        locks = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
        holders = {int(lock[-4]) for lock in locks if lock[-3].endswith(f":{inode}")}
        assert holders >= {worker.pid for worker in site.workers}
