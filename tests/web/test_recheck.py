"""`Auth.recheck`, with which a long-running handler asks whether its session still stands."""

import asyncio

import pytest

from tests.support.site import PASSWORD, echo

pytestmark = pytest.mark.both_adapters


@pytest.fixture
def held():
    return []


@pytest.fixture
def app(held):
    """Keeps each request's `Auth`, and then changes the environ, as applications do."""

    def keeping(environ, start_response):
        held.append(environ["authmw.auth"])
        body = echo(environ, start_response)
        environ.update(REMOTE_ADDR="203.0.113.9", HTTP_HOST="other.test", REQUEST_METHOD="POST")
        return body

    return keeping


def test_it_gives_the_row_as_it_is_now_until_the_rules_or_the_session_fail(make_site, app, held):
    site = make_site(app=app, require_group={"staff": "/about", "audit": "write:/"})
    site.users.add("mira", PASSWORD, groups=["staff"])
    site.signed_in().who()
    site.users.add_to_group("mira", "choir")
    assert held[0].recheck().groups == ("choir", "staff")
    site.users.remove_from_group("mira", "staff")
    assert not held[0].recheck()
    site.users.add_to_group("mira", "staff")
    assert asyncio.run(held[0].recheck_async()).username == "mira"
    site.users.end_sessions("mira")
    assert not held[0].recheck()


def test_a_guest_has_nothing_that_stands(make_site, app, held):
    make_site(app=app).browser().who()
    assert not held[0].recheck()
    assert not asyncio.run(held[0].recheck_async())


def test_a_plugin_is_shown_the_request_as_it_arrived(make_site, app, held):
    proxied = {"remote_user.header": "X-Remote-User", "trusted_proxies": "192.0.2.1"}
    browser = make_site(proxied, app=app, method="remote_user").browser(HTTP_X_REMOTE_USER="sam")
    assert [browser.who(), browser.who()] == ["sam", "sam"]  # by autologin, and by its session
    assert [auth.recheck().username for auth in held] == ["sam", "sam"]


def test_async_code_can_sign_out(make_site, app, held):
    site = make_site(app=app)
    site.users.add("mira", PASSWORD)
    (browser := site.signed_in()).who()
    assert asyncio.run(held[0].sign_out_async()) is None
    assert browser.who() is None
