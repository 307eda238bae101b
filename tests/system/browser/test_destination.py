"""The redirect after sign-in, in a real browser: the URL's #fragment and the Back button."""

from html import escape
from types import SimpleNamespace
from wsgiref.simple_server import make_server

import pytest
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from tests.plugins.oidc.test_in_chromium import Quiet, Threaded
from tests.support.actions import Inbox, set_up_app
from tests.support.chromium import VirtualAuthenticator
from tests.support.oidc.fake_provider import serving
from tests.support.redirect_plugin import Tickets
from tests.support.servers.process import LOOPBACK
from tests.support.site import MOUNT, PASSWORD
from tests.system.browser.full_site import follow, send
from tests.system.browser.served import greeting, page
from tests.system.browser.test_in_chromium import heading, press, sign_in

PLACE = "/private?a=b%20c#/notes/caf%C3%A9?d=e+f&g"


@pytest.fixture
def serve(make_site):
    """Call it with a site's settings. The method `tickets` has a provider with a page."""

    class Provider(Tickets):
        def begin(self, flow):
            return super().begin(flow).replace("https://id.example.test", provider_url)

    def approve(environ):
        back = provider.approve(f"?{environ['QUERY_STRING']}", "noor")
        return f'<a href="{escape(back)}">Approve</a>'

    def start(**settings):
        url, inbox = f"http://localhost:{server.server_port}{MOUNT}", Inbox()
        usual = {"base_url": url, "require_login": "/private", "mailer": inbox}
        site = make_site(usual, app=page(greeting), tickets={"plugin": provider}, **settings)
        if not site.users.find("mira"):
            site.users.add("mira", PASSWORD, "mira@example.test")
        inbox.flush = site.auth._services.mail.flush
        server.set_app(DispatcherMiddleware(page(approve), {MOUNT: site.auth}))
        return SimpleNamespace(url=url, inbox=inbox, signed_in=site.signed_in)

    with serving(make_server(LOOPBACK, 0, None, Threaded, Quiet)) as server:
        provider, provider_url = Provider(), f"http://{LOOPBACK}:{server.server_port}"
        yield start


def set_out(tab, site, **options):
    tab.context.clear_cookies()
    tab.goto("about:blank")
    tab.goto(site.url + PLACE, **options)


def assert_has_arrived(tab, site):
    tab.wait_for_url(lambda url: "/auth/" not in url)
    assert tab.url == site.url + PLACE


def test_the_url_fragment_survives_each_sign_in_method(serve, tab, clock):
    site = serve(method="db tickets", features="totp passkeys reset")
    set_out(tab, site)
    follow(tab, "Sign in with Example ID")
    clock.advance(minutes=11)
    follow(tab, "Approve")
    follow(tab, "Sign in with Example ID")
    follow(tab, "Approve")
    assert_has_arrived(tab, site)

    set_out(tab, site)
    follow(tab, "Forgot your password?")
    send(tab, "E-mail", "mira@example.test", "Send the link")
    [message] = site.inbox.take()
    tab.goto(next(word for word in message.get_content().split() if "token=" in word))
    tab.fill("[name=new_password]", PASSWORD)
    tab.fill("[name=repeat_password]", PASSWORD)
    press(tab, "Save and sign in")
    assert_has_arrived(tab, site)

    tab.goto(f"{site.url}/auth/login?next={MOUNT}/private#part")
    follow(tab, "Continue")
    assert tab.url == f"{site.url}/private#part"

    app = set_up_app(site.signed_in(), clock)
    set_out(tab, site)
    sign_in(tab, password="not the password")
    sign_in(tab)
    tab.fill("[name=code]", app.code())
    press(tab, "Continue")
    assert_has_arrived(tab, site)

    authenticator = VirtualAuthenticator(tab)
    tab.goto(f"{site.url}/auth/account/passkeys/new")
    with authenticator.touched():
        press(tab, "Create the passkey")
    with authenticator.touched():  # the passkey is picked from the browser's autofill list
        set_out(tab, site, wait_until="commit")
        assert_has_arrived(tab, site)


def test_the_url_fragment_survives_a_sole_provider_which_never_sees_it(serve, tab):
    site = serve(method="tickets")
    set_out(tab, site)
    tab.get_by_role("link", name="Approve").wait_for()
    assert "notes" not in tab.url
    follow(tab, "Approve")
    assert_has_arrived(tab, site)


def test_the_redirect_after_sign_in_without_javascript(serve, chromium):
    site, tab = serve(), chromium.start(java_script_enabled=False)
    set_out(tab, site)
    sign_in(tab, password="not the password")
    sign_in(tab)
    assert_has_arrived(tab, site)

    set_out(tab, serve(method="tickets"))
    follow(tab, "Approve")
    assert tab.url == site.url + PLACE.partition("#")[0]


def test_back_after_signing_out_asks_to_sign_in(serve, tab):
    site = serve()
    set_out(tab, site)
    sign_in(tab)
    tab.goto(f"{site.url}/auth/logout")
    press(tab, "Sign out")
    while "/auth/logout" in tab.url:
        tab.go_back()
    assert heading(tab) == "Sign in"
