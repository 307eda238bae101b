"""A change that finds nothing to do, as from a stale tab, says so and causes no event."""

import pytest

from tests.features.admin.people.helpers import (
    SESSIONS,
    USERS,
    error,
    events,
    forms,
    notice,
    page_of,
    post,
)
from tests.support.actions import AUTH, operators_token

__all__ = ["events"]

ACCOUNT = f"{AUTH}/account"


@pytest.mark.parametrize("by", ["mira", "root"])
@pytest.mark.parametrize("how", ["signed out", "expired"])
def test_a_device_that_is_gone(make_site, clock, by, how, site):
    site = make_site(session_idle="10m")
    other = site.signed_in(HTTP_USER_AGENT="Other")
    clock.advance(minutes=6)
    page = site.signed_in(by).get(ACCOUNT if by == "mira" else page_of(site, "mira"))
    other.sign_out() if how == "signed out" else clock.advance(minutes=6)
    [form] = forms(page, "end_device")
    assert notice(form.submit()) == "That device was no longer signed in, so nothing has changed."


def test_no_other_devices(site):
    assert "No other device" in notice(post(site.signed_in(), ACCOUNT, "end_others"))


def test_a_session_or_token_that_has_expired(site, clock, events):
    site.signed_in()
    operators_token(site)
    clock.advance(days=2)
    admin = site.signed_in("root")
    events.clear()
    assert "ended already" in error(post(admin, SESSIONS, "end", 404, session="1"))
    assert "expired" in error(post(admin, page_of(site, "mira"), "revoke_token", 404, token="1"))
    assert events == []


@pytest.mark.every_database
def test_each_action_of_a_users_page_done_again(site, admin, events):
    site.signed_in()
    site.browser().sign_in(password="a guess", status=401)
    site.users.add_to_group("root", "staff")
    for action, first, again in [
        ("unlock", "have been cleared", "no failed attempts"),
        ("end_devices", "have been signed out", "not signed in on any device"),
        ("promote", "now an administrator", "an administrator already"),
        ("join", "has been added", "in that group already"),
        ("deactivate", "has been deactivated", "inactive already"),
        ("activate", "is active", "active already"),
    ]:
        for expected, is_logged in [(first, True), (again, False)]:
            events.clear()
            assert expected in notice(post(admin, page_of(site, "mira"), action, group="staff"))
            assert bool(events) == is_logged, action


@pytest.mark.parametrize("action", ["name", "address"])
def test_no_failed_attempts(admin, events, action):
    reply = post(admin, f"{USERS}/unlock", action, name="mira", address="192.0.2.9")
    assert (notice(reply), events) == ("There were no failed attempts to clear.", [])


def test_an_account_that_is_linked_already(site, admin, events):
    reply = post(admin, page_of(site, "mira"), "link", method="db", confirmed="1")
    assert ("linked that way already" in notice(reply), events) == (True, [])


def test_calls_from_code_cause_an_event_only_if_they_change_something(site, events):
    assert [site.users.link("mira", "ldap") for _ in range(2)] == [None, None]
    site.users.end_sessions("mira")
    assert [one.kind for one in events] == ["user_linked"]
    operators_token(site)
    site.users.end_sessions("mira")
    assert events[-1].kind == "sessions_revoked"
