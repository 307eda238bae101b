"""A database server that stops, restarts or drops its connections."""

import pytest

from tests.support.servers.process import eventually
from tests.system.faults.clients import (
    Visitor,
    assert_leaves_anyway,
    assert_told_to_retry,
    signed_in,
    statuses,
)
from tests.system.faults.deployment import Gunicorn, at_once


@pytest.fixture(scope="module")
def site(store, preload):
    with Gunicorn(store.settings, preload=preload, threads=2) as site:
        yield site


@pytest.fixture
def visitor(store, site):
    """A user whom every worker has served, so that each holds a connection."""
    visitor = signed_in(*store.add_people(1), site, remember=True)
    assert statuses(visitor, site.workers) == {200}
    return visitor


def connections(store):
    """Return the server's ids for the workers' connections."""
    name = store.engine.url.database
    query = {
        "postgresql": "SELECT pid FROM pg_stat_activity "
        f"WHERE datname = '{name}' AND backend_type = 'client backend'",
        "mysql": f"SELECT id FROM information_schema.processlist WHERE db = '{name}'",
    }
    return [row[0] for row in store.server.run(query[store.engine.name])]


def assert_nobody_notices(visitor, site):
    """Each worker meets its dead connection in another kind of request."""
    for_a_page, for_a_sign_in, for_a_sign_out = site.workers
    assert visitor.is_served(for_a_page)
    second = signed_in(visitor.name, for_a_sign_in)
    assert second.copy().sign_out(for_a_sign_out).status == 200
    assert statuses(second, site.workers) == {401}
    assert statuses(visitor, site.workers) == {200}


def test_a_restart_grants_no_access_and_signs_nobody_out(store, site, visitor):
    workers, signed_out = site.workers, signed_in(visitor.name, site)
    assert signed_out.copy().sign_out(site).status == 200
    store.server.server.stop()
    try:
        for worker in workers:
            assert_told_to_retry(visitor.get(worker))
            assert_told_to_retry(signed_out.get(worker))
            assert_told_to_retry(Visitor(visitor.name).sign_in(worker))
            assert_leaves_anyway(visitor, worker)
        assert statuses(Visitor(), workers) <= {401, 503}
        assert statuses(visitor, workers, "/health") == {200}
    finally:
        store.server.server.start()
    at_once(visitor.wait_until_served, workers)
    assert_nobody_notices(visitor, site)
    assert statuses(signed_out, workers) == {401}
    assert site.workers == workers


def test_connections_that_the_server_ends_are_replaced_unnoticed(store, site, visitor):
    end = {"postgresql": "SELECT pg_terminate_backend({})", "mysql": "KILL {}"}[store.engine.name]
    held = connections(store)
    assert len(held) >= len(site.workers)
    for connection in held:
        store.server.run(end.format(connection))
    eventually(lambda: not {*held} & {*connections(store)})
    assert_nobody_notices(visitor, site)


def test_connections_that_time_out_when_idle_are_replaced_unnoticed(store, site, visitor):
    with store.new_connections_get(
        postgresql="idle_session_timeout = '2s'", mysql="wait_timeout = 2"
    ):
        site.renew_workers()
        assert statuses(visitor, site.workers) == {200}
    eventually(lambda: not connections(store))
    assert_nobody_notices(visitor, site)
