"""gunicorn's gevent worker. With --preload, it patches the library after the site is built."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.servers.process import eventually
from tests.support.servers.relay import Relay
from tests.system.faults.clients import Visitor, assert_told_to_retry, signed_in
from tests.system.faults.deployment import Gunicorn, at_once

CROWD = 8


@pytest.fixture(
    scope="module",
    params=[("postgresql", True), ("postgresql", False), ("mysql", True)],
    ids=["postgresql, preload", "postgresql", "mysql, preload"],
)
def deployed(request, new_store):
    kind, preload = request.param
    store = new_store(kind)
    with Relay(store.engine.url.port) as relay:
        settings = store.settings | {"database_url": store.through(relay.port)}
        with Gunicorn(settings, preload=preload, workers=1, gevent=True) as site:
            yield store, relay, site


def test_other_requests_are_served_while_some_wait_for_a_stalled_server(deployed):
    store, relay, site = deployed
    visitor, workers = signed_in(*store.add_people(1), site), site.workers
    links = len(relay.links)
    relay.hang()
    with ThreadPoolExecutor(CROWD) as pool:
        try:
            waiting = [pool.submit(visitor.get, site) for _ in range(CROWD)]
            # One waits for an answer, and the others to connect. A blocked worker begins only one.
            eventually(lambda: len(relay.links) >= links + CROWD // 2, seconds=10)
            assert Visitor().get(site, "/health").status == 200
            assert not all(one.done() for one in waiting)
            for one in waiting:
                assert_told_to_retry(one.result())
        finally:
            relay.resume()
    visitor.wait_until_served(site)
    assert site.workers == workers
    assert "Traceback" not in site.log


def test_requests_that_notice_new_settings_together_do_not_deadlock(deployed):
    store, _, site = deployed
    visitor = signed_in(*store.add_people(1), site)
    for _ in range(10):
        store.run("UPDATE authmw_saved_settings SET version = version + 1")
        assert at_once(visitor.is_served, [site] * CROWD) == [True] * CROWD
