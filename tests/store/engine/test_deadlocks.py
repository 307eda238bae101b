"""A write that the server aborts to end a deadlock is run again."""

import threading
from functools import partial

import pytest

from authmw.store import throttle
from authmw.store.accounts import users
from authmw.store.engine.database import Deadlock
from tests.support.fakes import attempt, together
from tests.support.site import PASSWORD


@pytest.mark.parametrize("database_kind", ["postgresql", "mariadb", "mysql"])
def test_both_writers_of_a_real_deadlock_finish(site):
    ids = [site.users.find("mira").user_id, site.users.add("noor").user_id]
    barrier, tries = threading.Barrier(2), []

    def lock_both(connection, first, second):
        tries.append(first)
        users.lock(connection, first)
        if tries.count(first) == 1:
            barrier.wait(30)
        return users.lock(connection, second).username

    write = partial(site.auth._services.database.write, lock_both)
    assert together([partial(write, *ids), partial(write, *ids[::-1])]) == ["noor", "mira"]
    assert len(tries) >= 3


def test_a_sign_in_survives_deadlocks_on_its_rate_limit_but_not_endless_ones(site, monkeypatch):
    def lock(connection, subjects):
        found = real(connection, subjects)
        if next(is_aborted):
            raise Deadlock("chosen as the victim")
        return found

    real, is_aborted = throttle.lock, iter([True, False] * 4 + [True] * 4)
    monkeypatch.setattr(throttle, "lock", lock)
    assert (attempt(site, password=PASSWORD), attempt(site)) == (200, 401)
    assert site.auth._services.throttle.failed_attempts("mira") == 1
    assert attempt(site, password=PASSWORD) == 503
