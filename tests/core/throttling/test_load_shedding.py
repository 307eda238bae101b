"""Load shedding: the share of a worker's time that failed sign-ins from new IP addresses get."""

from itertools import count

import pytest

from authmw.core.throttling import delays
from tests.support.fakes import attempt
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

NEW_IP_ADDRESS = "203.0.113.1"
DELAY_SECONDS = 0.25


@pytest.fixture
def clock(clock):
    clock.sleep = clock.advance
    return clock


@pytest.fixture
def reader(foo_site):
    browser = foo_site.signed_in()
    assert browser.who() == "mira"
    return browser


@pytest.fixture
def many(adapter):
    """Enough guesses to spend the budget. It is larger with threads, which ASGI always has."""
    return 40 if adapter == "wsgi" else 60


@pytest.fixture
def flood(foo_site):
    numbers = count(1)

    def guess(times, **options):
        return [
            attempt(foo_site, f"user{n}", **{"address": f"198.51.100.{n}", **options})
            for n in (next(numbers) for _ in range(times))
        ]

    return guess


@pytest.mark.wsgi_only
def test_after_a_burst_attempts_are_refused_without_a_password_check_or_failure_delay(
    reader, flood, foo, clock
):
    started, statuses = clock.now, flood(40)
    checked = statuses.count(401)
    assert statuses == [401] * checked + [429] * (40 - checked)
    assert delays.BURST <= checked < 2 * delays.BURST
    assert len(foo.called("login")) == 1 + checked
    assert clock.now - started == checked * DELAY_SECONDS


def test_a_lasting_flood_gets_its_share_of_the_time(reader, flood, many, clock, adapter):
    flood(many)
    started, checked = clock.now, 0
    while clock.now - started < 20:
        checked += flood(1) == [401]
        clock.advance(0.125 if adapter == "wsgi" else 0.05)  # to ask for more than the share
    share = delays.SHARE if adapter == "wsgi" else delays.SHARE_WITH_THREADS
    assert checked * DELAY_SECONDS / 20 == pytest.approx(share, abs=0.02)


def test_retry_after_is_enough_once_the_flood_has_stopped(foo_site, reader, flood, many, clock):
    flood(many)
    stranger = foo_site.browser(NEW_IP_ADDRESS)
    clock.advance(int(stranger.sign_in_json(status=429).headers["Retry-After"]))
    stranger.sign_in_json()


def test_a_known_browser_signs_in_during_a_flood(reader, flood, many):
    reader.sign_out()
    assert flood(many)[-1] == 429
    reader.sign_in()
    assert reader.who() == "mira"


def test_an_ip_address_that_keeps_guessing_does_not_lock_out_a_user_who_mistypes(
    foo_site, reader, flood
):
    assert flood(60, address="198.51.100.1")[-1] == 429
    assert [attempt(foo_site, "mira", address=NEW_IP_ADDRESS) for _ in range(3)] == [401] * 3
    assert attempt(foo_site, "mira", PASSWORD, address=NEW_IP_ADDRESS) == 200


def test_no_load_is_shed_while_there_is_no_other_user_to_serve(reader, flood, many, clock):
    clock.advance(delays.IN_USE_SECONDS)
    assert set(flood(many)) == {401}
