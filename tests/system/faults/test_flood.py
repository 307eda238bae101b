"""A flood of sign-ins, each with a new username and IP address, so that no throttle applies."""

import re
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from authmw.core.throttling import delays
from authmw.core.throttling.delays import BURST, SHARE_WITH_THREADS
from authmw.passwords.hashing import MAX_AT_ONCE, MEMORY_KIB
from tests.system.faults.clients import Visitor, signed_in
from tests.system.faults.deployment import Gunicorn, at_once, new_name

GUESSES, GUESSERS = 400, 8
LONG_FLOOD = 2000  # enough to outweigh the objects that come and go with pooled connections
SITES = {
    "sqlite, sync": ("sqlite", {"preload": False, "threads": 1}),
    "sqlite, threads, preload": ("sqlite", {"preload": True, "threads": 4}),
    "postgresql, sync, preload": ("postgresql", {"preload": True, "threads": 1}),
    "mariadb, threads": ("mariadb", {"preload": False, "threads": 4}),
}


@pytest.fixture(scope="module", params=SITES)
def deployed(request, new_store):
    kind, options = SITES[request.param]
    store = new_store(kind)
    with Gunicorn(store.settings, workers=2, **options) as site:
        yield store, site


@contextmanager
def reading(visitor, workers):
    """Have a signed-in user read pages from each worker throughout a block. All must be served."""
    done = threading.Event()

    def read(worker):
        while not done.wait(0.05):
            assert visitor.is_served(worker)

    assert all(map(visitor.is_served, workers))
    with ThreadPoolExecutor(len(workers)) as pool:
        readers = [pool.submit(read, worker) for worker in workers]
        try:
            yield
        finally:
            done.set()
    for reader in readers:
        reader.result()


def guess(worker):
    answer = Visitor(new_name()).sign_in(worker, "a wrong guess")
    assert answer.status == 401 or (answer.status == 429 and answer.headers["Retry-After"])
    return answer.status


def flood(workers, guesses=GUESSES):
    with ThreadPoolExecutor(GUESSERS) as pool:
        return Counter(pool.map(guess, workers * (guesses // len(workers))))


def allocated_blocks(workers):
    return sum(int(Visitor().get(worker, "/health/memory").text) for worker in workers)


def peak_kib(worker):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.pid}/status").read_text())[1])


def test_a_rush_of_right_passwords_causes_no_load_shedding(deployed):
    store, site = deployed
    names, workers = store.add_people(4), site.workers

    def sign_in_often(name):
        return {Visitor(name).sign_in(worker).status for worker in workers * 8}

    with reading(signed_in(names[0], site), workers):
        assert at_once(sign_in_often, names) == [{200}] * len(names)


def test_a_flood_leaves_the_workers_to_signed_in_users(deployed):
    store, site = deployed
    reader, returning = (signed_in(name, site) for name in store.add_people(2))
    assert returning.sign_out(site).status == 200
    workers, rows = site.workers, store.count("throttle")
    with reading(reader, workers):
        started = time.monotonic()
        answers = flood(workers)
        earned = (time.monotonic() - started) * SHARE_WITH_THREADS / delays.MIN_SECONDS
        assert 0 < answers[401] <= len(workers) * (2 * BURST + earned)
        assert answers[429]
        assert {returning.sign_in(worker).status for worker in workers} == {200}
        assert store.count("throttle") - rows < GUESSES
        blocks = allocated_blocks(workers)
        flood(workers, LONG_FLOOD)
    assert allocated_blocks(workers) - blocks < LONG_FLOOD  # less than one object for each


def test_a_burst_takes_the_memory_of_a_few_hashes(new_store, preload):
    threads, settings = 24, new_store("sqlite").settings
    with Gunicorn(settings, preload=preload, workers=2, threads=threads, real_hashes=True) as site:
        worker = site.workers[0]
        guess(worker)
        with_one_hash = peak_kib(worker)
        assert at_once(guess, [worker] * threads) == [401] * threads
        assert peak_kib(worker) - with_one_hash < (MAX_AT_ONCE + 1) * MEMORY_KIB
