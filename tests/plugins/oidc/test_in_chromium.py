"""Against oidc-provider, in a browser. The two hosts differ, so that cookies cross sites."""

from contextlib import closing
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

import pytest

from authmw import AuthMiddleware
from authmw.testing.trial import SkippingClock
from tests.support.chromium import chromium  # noqa: F401
from tests.support.oidc.fake_provider import serving
from tests.support.oidc.real_provider import oidc_provider, settings_for
from tests.support.servers.process import LOOPBACK
from tests.support.site import PASSWORD


class Threaded(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


def greet(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/html; charset=utf-8")])
    return [f"<!doctype html><h1>Hello, {environ.get('REMOTE_USER', 'guest')}</h1>".encode()]


@pytest.fixture(scope="module")
def server():
    with serving(Threaded((LOOPBACK, 0), Quiet)) as server:
        server.url = f"http://localhost:{server.server_port}"
        yield server


@pytest.fixture(scope="module")
def provider(missing, server):
    with oidc_provider(missing, server.url) as provider:
        yield provider


@pytest.fixture
def clock():
    return SkippingClock()


@pytest.fixture
def url(server, provider, clock, database_url):
    auth = AuthMiddleware(
        greet,
        database_url=database_url,
        clock=clock,
        base_url=server.url,
        method="oidc db",
        oidc=settings_for(provider, label="Example ID", timeout="2s"),
        require_login="/private",
    )
    auth.users.add("local", PASSWORD)
    server.set_app(auth)
    with closing(auth):
        yield server.url


@pytest.fixture
def tab(chromium):  # noqa: F811
    return chromium.start()


def press(tab, name, role="button"):
    with tab.expect_navigation() as navigation:
        tab.get_by_role(role, name=name, exact=True).click()
    return navigation.value.status


def go_to_provider(tab, target):
    tab.goto(target)
    return press(tab, "Sign in with Example ID", "link")


def give_name(tab, login="mira"):
    tab.fill("[name=login]", login)
    tab.fill("[name=password]", "any")
    press(tab, "Sign-in")


def sign_in(tab, url):
    go_to_provider(tab, f"{url}/private")
    give_name(tab)
    press(tab, "Continue")
    assert tab.inner_text("h1") == "Hello, mira"


def greeting(tab, url):
    tab.goto(f"{url}/about")
    return tab.inner_text("h1")


def test_two_tabs_finish_in_the_other_order_and_sign_out_of_both_sites(tab, url):
    other = tab.context.new_page()
    targets = {tab: f"{url}/private/caf%C3%A9?q=a%26b", other: f"{url}/private/two"}
    for page, target in targets.items():
        go_to_provider(page, target)
    for page in (other, tab):
        give_name(page)
        if page is other:
            press(page, "Continue")
        assert (page.url, page.inner_text("h1")) == (targets[page], "Hello, mira")
    tab.goto(f"{url}/auth/logout")
    press(tab, "Sign out")
    press(tab, "Yes, sign me out")
    assert (tab.url, tab.inner_text("h1")) == (f"{url}/auth/logout", "Signed out")
    go_to_provider(tab, f"{url}/private")
    assert tab.locator("[name=login]").is_visible()


def test_cancelling_then_signing_in_then_signing_out_at_the_provider(tab, url, provider):
    go_to_provider(tab, f"{url}/private")
    assert press(tab, "[ Cancel ]", "link") == 401
    assert "cancelled or refused" in tab.inner_text("body")
    sign_in(tab, url)
    tab.goto(f"{provider.url}/session/end")
    press(tab, "Yes, sign me out")
    assert tab.url.startswith(provider.url)
    assert greeting(tab, url) == "Hello, guest"


def test_a_signed_in_browser_is_asked_for_credentials_again(tab, url):
    sign_in(tab, url)
    go_to_provider(tab, f"{url}/auth/login?reauth=1&next=/private/again")
    give_name(tab)
    assert (tab.url, tab.inner_text("h1")) == (f"{url}/private/again", "Hello, mira")


@pytest.mark.parametrize(
    ("instead", "logged"),
    [("", "has no auth_time"), ("&max_age=86400", "auth_time does not show")],
)
def test_a_visitor_who_edits_that_request_is_refused(tab, url, clock, caplog, instead, logged):
    sign_in(tab, url)
    clock.skipped += 120
    asked = tab.request.get(f"{url}/auth/login/oidc", max_redirects=0).headers["location"]
    edited = asked.replace("&prompt=login", "").replace("&max_age=0", instead)
    assert tab.goto(edited).status == 401
    assert logged in caplog.text
    assert greeting(tab, url) == "Hello, mira"


def test_a_provider_that_hangs_stops_and_comes_back_with_a_new_key(tab, url, provider, clock):
    sign_in(tab, url)
    mira = tab.context.cookies(url)
    for fail in (provider.pause, provider.stop):
        fail()
        try:
            clock.skipped += 60
            assert greeting(tab, url) == "Hello, mira"
            tab.context.clear_cookies()
            assert go_to_provider(tab, f"{url}/private") == 503
            tab.fill("[name=username]", "local")
            tab.fill("[name=password]", PASSWORD)
            press(tab, "Sign in")
            assert tab.inner_text("h1") == "Hello, local"
            tab.context.add_cookies(mira)
        finally:
            provider.restart()
    clock.skipped += 10
    tab.context.clear_cookies()
    sign_in(tab, url)
