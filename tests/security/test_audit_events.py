"""What must leave an event behind, for the audit log and the site's listeners."""

import pytest

from authmw import Profile
from tests.support.actions import AUTH, bearer, make_token
from tests.support.fakes import Directory, attempt
from tests.support.mail import ask, choose
from tests.support.site import PASSWORD, SAME_ORIGIN


@pytest.fixture
def heard(site):
    events = []
    site.auth.add_listener(lambda event: events.append((event.kind, event.username, event.detail)))
    return events


def test_a_throttled_attempt(site, heard):
    assert [attempt(site) for _ in range(11)][-1] == 429
    assert heard[-1][:2] == ("sign_in_failed", "mira")
    assert heard[-1][2].startswith("LOGIN_ERROR_ATTEMPTS")


def test_ended_sessions_and_tokens_and_a_token_that_is_tried_afterwards(site, heard):
    token = make_token(site.signed_in())
    site.users.end_sessions("mira")
    site.browser().get("/wiki/about", headers=bearer(token), status=401)
    assert heard[-4:] == [
        ("token_revoked", "mira", "all 1: revoked"),
        ("session_ended", "mira", "revoked"),
        ("sessions_revoked", "mira", ""),
        ("sign_in_failed", "", "it is unknown"),
    ]


def test_a_remembered_device_that_is_ended_while_it_has_no_session(site, heard, clock):
    site.signed_in(remember=True)
    clock.advance(days=2)
    site.signed_in().post(f"{AUTH}/account", {"action": "end_others"}, SAME_ORIGIN, status=303)
    assert heard[-1] == ("sessions_revoked", "mira", "remembered devices: 1")


def test_a_new_email_address(site, heard):
    ask(browser := site.signed_in(), "/account/email", "new@example.test")
    browser.get(site.inbox.link()).form.submit(status=303)
    assert ("email_changed", "mira", "mira@example.test to new@example.test") in heard


def test_a_registration(site, heard):
    ask(browser := site.browser(), "/register", "noor@example.test")
    choose(browser.get(site.inbox.link()), username="noor")
    assert ("user_added", "noor", "registered") in heard


def test_what_a_method_does_to_accounts(make_site):
    foo, heard = Directory(people=("mira", "noor")), []
    site = make_site(method=foo, foo={"link_existing": True})
    site.users.add("mira", PASSWORD)
    site.auth.add_listener(heard.append)
    foo.people["mira"] = Profile("mira", groups=["staff"])
    for name in ("mira", "noor"):
        site.signed_in(name)
    assert [(one.kind, one.username, one.detail) for one in heard if one.kind != "signed_in"] == [
        ("user_linked", "mira", ""),
        ("groups_changed", "mira", "joined staff"),
        ("user_added", "noor", ""),
    ]


def test_an_actor_is_not_named_in_events_after_their_request(site):
    actors = []
    site.signed_in().get(f"{AUTH}/account")
    site.auth.add_listener(lambda event: actors.append(event.actor))
    site.users.add("noor")
    assert actors == [""]
