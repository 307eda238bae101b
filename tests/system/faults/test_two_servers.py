"""Two gunicorns on one database, one of them with --preload: mixed load, and revocation."""

import itertools
import random
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from tests.conftest import DATABASES
from tests.support.servers import databases
from tests.system.faults.clients import Visitor, signed_in, statuses
from tests.system.faults.deployment import Gunicorn, Store, at_once

BROWSERS, VISITS, PAGES = 12, 4, 8


class Cluster(NamedTuple):
    store: Store
    servers: list

    @property
    def workers(self):
        return [worker for server in self.servers for worker in server.workers]


@pytest.fixture(scope="module", params=[*DATABASES, "pgbouncer"])
def cluster(request, new_store, missing):
    store = new_store(request.param.replace("pgbouncer", "postgresql"))
    settings = dict(store.settings)
    with ExitStack() as stack:
        if request.param == "pgbouncer":
            pooler = stack.enter_context(databases.pgbouncer(store.server, missing))
            settings["database_url"] = pooler.url_for(store.url)
        servers = [
            stack.enter_context(Gunicorn(settings, preload=preload, workers=2, threads=4))
            for preload in (False, True)
        ]
        yield Cluster(store, servers)


def test_under_mixed_load_nothing_fails_and_no_users_are_mixed_up(cluster):
    workers = cluster.workers
    names = cluster.store.add_people(BROWSERS // 2) * 2  # so that browsers contend for accounts

    def browse(number):
        visitor, dice, answered = Visitor(names[number]), random.Random(number), set()
        for _ in range(VISITS):
            remember = dice.random() < 0.5
            answer = visitor.sign_in(dice.choice(workers), remember=remember)
            assert (answer.status, visitor.name in answer.text) == (200, True)
            if remember:
                del visitor.cookies["authmw"]  # as when the browser is closed
            for _ in range(PAGES):
                answer = visitor.get(dice.choice(workers))
                assert (answer.status, answer.text) == (200, visitor.name)
                answered.add(answer.worker_pid)
            copied = visitor.copy()
            assert visitor.sign_out(dice.choice(workers)).status == 200
            answer = copied.get(dice.choice(workers), "/about")
            assert (answer.status, answer.text) == (200, "")
        return answered

    answered = set().union(*at_once(browse, range(BROWSERS)))
    assert answered == {worker.pid for worker in workers}


def test_a_sign_out_through_one_server_holds_at_once_on_the_other(cluster):
    [name] = cluster.store.add_people(1)
    for one, other in itertools.permutations(cluster.servers):
        visitor = signed_in(name, one, remember=True)
        for _ in range(8):  # often enough for a driver to prepare the statement
            assert statuses(visitor, cluster.workers) == {200}
        copied = visitor.copy()
        assert visitor.sign_out(one).status == 200
        assert statuses(copied, other.workers + one.workers) == {401}


@pytest.mark.parametrize("action", ["end_sessions", "deactivate", "delete"])
def test_an_administrators_revocation_holds_at_once_in_every_worker(cluster, action):
    revoked, spared = (
        signed_in(name, cluster.servers[0], remember=True) for name in cluster.store.add_people(2)
    )
    assert statuses(revoked, cluster.workers) == {200}
    with cluster.store.users() as users:
        getattr(users, action)(revoked.name)
    for worker in cluster.workers:
        assert statuses(revoked.copy(), [worker]) == {401}
    assert statuses(spared, cluster.workers) == {200}


def test_names_that_mariadb_would_collate_alike_are_two_users(cluster):
    passwords = {"alice": "plum ledger orbit one", "ALÍCE ": "plum ledger orbit two"}
    with cluster.store.users() as users:
        for name, password in passwords.items():
            users.add(name, password)
    one, other = cluster.servers
    for name, password in passwords.items():
        assert signed_in(name, one, password=password).get(other).text == name.strip()
    assert Visitor("ALÍCE ").sign_in(one, passwords["alice"]).status == 401
