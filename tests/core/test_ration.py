"""The share of a worker's time that wrong guesses from ever-new addresses may take."""

from itertools import count

import pytest

from authmw.core.throttling import ration
from tests.core.fakes import attempt
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

NEWCOMER = "203.0.113.1"
PADDED_SECONDS = 0.25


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
def flood(foo_site):
    numbers = count(1)

    def guess(times, **options):
        return [
            attempt(foo_site, f"user{n}", **{"address": f"198.51.100.{n}", **options})
            for n in (next(numbers) for _ in range(times))
        ]

    return guess


def test_after_a_burst_guesses_are_refused_unjudged_and_unpadded(reader, flood, foo, clock):
    started, statuses = clock.now, flood(40)
    judged = statuses.count(401)
    assert statuses == [401] * judged + [429] * (40 - judged)
    assert ration.BURST <= judged < 2 * ration.BURST
    assert len(foo.called("login")) == 1 + judged
    assert clock.now - started == judged * PADDED_SECONDS


def test_a_lasting_flood_gets_a_quarter_of_the_time(reader, flood, clock):
    flood(40)
    started, judged = clock.now, 0
    while clock.now - started < 20:
        judged += flood(1) == [401]
        clock.advance(0.125)
    assert judged * PADDED_SECONDS / 20 == pytest.approx(ration.SHARE, abs=0.02)


def test_retry_after_is_enough_once_the_flood_has_stopped(foo_site, reader, flood, clock):
    flood(40)
    stranger = foo_site.browser(NEWCOMER)
    clock.advance(int(stranger.sign_in_json(status=429).headers["Retry-After"]))
    stranger.sign_in_json()


def test_a_known_browser_signs_in_during_a_flood(reader, flood):
    reader.sign_out()
    assert flood(40)[-1] == 429
    reader.sign_in()
    assert reader.who() == "mira"


def test_an_address_that_keeps_guessing_does_not_shut_out_one_who_mistypes(foo_site, reader, flood):
    assert flood(60, address="198.51.100.1")[-1] == 429
    assert [attempt(foo_site, "mira", address=NEWCOMER) for _ in range(3)] == [401] * 3
    assert attempt(foo_site, "mira", PASSWORD, address=NEWCOMER) == 200


def test_nothing_is_refused_with_nobody_to_make_room_for(reader, flood, clock):
    clock.advance(ration.IN_USE_SECONDS)
    assert set(flood(40)) == {401}
