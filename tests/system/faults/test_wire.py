"""Network traffic between the workers and a database server: round trips, forks and hangs."""

import time

import pytest

from tests.support.servers.relay import Relay
from tests.system.faults.clients import (
    Visitor,
    assert_leaves_anyway,
    assert_told_to_retry,
    signed_in,
    statuses,
)
from tests.system.faults.deployment import MANY_WAITS_SECONDS, ONE_WAIT_SECONDS, Gunicorn, at_once


@pytest.fixture(scope="module")
def relay(store):
    with Relay(store.engine.url.port) as relay:
        yield relay


@pytest.fixture(scope="module")
def site(store, relay, preload):
    settings = store.settings | {"database_url": store.through(relay.port)}
    # Each database meets both kinds of worker, and so does each way of loading.
    threads = 4 if preload == (store.engine.name == "postgresql") else 1
    with Gunicorn(settings, preload=preload, threads=threads, reads_at_start=True) as site:
        yield site


@pytest.fixture
def visitor(store, site):
    visitor = signed_in(*store.add_people(1), site)
    assert statuses(visitor, site.workers) == {200}
    return visitor


def test_a_signed_in_request_is_one_round_trip(relay, site, visitor):
    for _ in range(10):  # preparing a statement takes a trip of its own, once
        statuses(visitor, site.workers)
    before = relay.round_trips
    for _ in range(20):
        assert statuses(visitor, site.workers) == {200}
    assert relay.round_trips - before == 20 * len(site.workers)


def test_no_connection_is_shared_after_a_fork(relay, site, visitor):
    """The site has read from the database after building the middleware, and before the fork."""
    site.renew_workers()

    def links_used_by(worker):
        before = {link: link.round_trips for link in relay.links}
        assert visitor.is_served(worker)
        return {link for link in relay.links if link.round_trips != before.get(link)}

    used = [links_used_by(worker) for worker in site.workers]
    assert all(used)
    assert len(set().union(*used)) == sum(map(len, used))


@pytest.mark.parametrize("ending", [Relay.resume, Relay.fail_over])
def test_a_hang_costs_each_worker_one_wait(store, relay, site, visitor, ending):
    workers, other = site.workers, signed_in(*store.add_people(1), site)
    first_requests = [
        lambda worker: assert_told_to_retry(visitor.get(worker)),
        lambda worker: assert_told_to_retry(Visitor(visitor.name).sign_in(worker)),
        lambda worker: assert_leaves_anyway(visitor, worker),
    ]

    def meet_the_hang(number):
        worker, started = workers[number], time.monotonic()
        first_requests[number](worker)
        assert time.monotonic() - started < ONE_WAIT_SECONDS
        for request in first_requests * 4:
            request(worker)
            assert statuses(visitor, [worker], "/health") == {200}
            assert statuses(Visitor(), [worker]) <= {401, 503}
            assert time.monotonic() - started < MANY_WAITS_SECONDS

    relay.hang()
    try:
        at_once(meet_the_hang, range(len(workers)))
    finally:
        ending(relay)
    # Another user comes first, who must not get the late answer about `visitor`.
    at_once(other.wait_until_served, workers)
    for worker in workers:
        assert visitor.is_served(worker)
        assert signed_in(visitor.name, worker).is_served(worker)
    assert site.workers == workers
