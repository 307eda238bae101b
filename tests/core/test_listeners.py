import dataclasses

import pytest

from authmw import Event, EventKind
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


def test_a_listener_receives_typed_events_of_its_own_site_alone(site, make_site, clock):
    heard = []
    site.auth.add_listener(heard.append)
    site.browser().sign_in("mira", "a guess", status=401)
    make_site().signed_in()
    site.signed_in().sign_out()
    facts = ("mira", "db", "192.0.2.1", "LOGIN_ERROR_PASSWORD")
    user_id = site.users.find("mira").user_id
    assert heard[0] == Event(EventKind.SIGN_IN_FAILED, clock.now, *facts, user_id=user_id)
    assert [event.kind for event in heard[1:]] == ["signed_in", "signed_out"]
    assert PASSWORD not in str([dataclasses.astuple(event) for event in heard])


def test_a_listener_that_raises_stops_neither_the_sign_in_nor_the_next(site, caplog):
    heard = []
    site.auth.add_listener(lambda event: 1 / 0)
    site.auth.add_listener(heard.append)
    assert site.signed_in().who() == "mira"
    assert len(heard) == 1
    assert "A listener failed on signed_in: ZeroDivisionError" in caplog.text
