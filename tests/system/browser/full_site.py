"""A site with every feature on, its mail server and its directory, and what visitors do there."""

import threading
from contextlib import ExitStack, closing
from socketserver import ThreadingMixIn
from types import SimpleNamespace
from wsgiref.simple_server import WSGIServer, make_server

import pytest
from playwright.sync_api import expect
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from authmw import AuthMiddleware
from tests.support.servers.process import LOOPBACK, STOP_SECONDS
from tests.support.servers.smtp import smtp_server
from tests.support.site import MOUNT, PASSWORD
from tests.system.browser.served import greeting, page
from tests.system.browser.test_in_chromium import (
    NARROW_PHONE,
    assert_is_presentable,
    press,
    sign_in,
)

LOCAL, IN_DIRECTORY, ADMIN = "lena", "mira", "root"

for_both = pytest.mark.parametrize("username", [LOCAL, IN_DIRECTORY], ids=["local", "ldap"])


class ThreadingServer(ThreadingMixIn, WSGIServer):
    daemon_threads = True  # a browser's idle connection must not hold up the end


def address_of(username):
    return f"{username}@example.test"


@pytest.fixture
def serve(slapd, tmp_path):
    """Call it with more settings. It runs in this process, which saves each test a start-up."""

    def start(**settings):
        inbox = stack.enter_context(smtp_server())
        server = stack.enter_context(make_server(LOOPBACK, 0, None, ThreadingServer))
        url = f"http://localhost:{server.server_port}{MOUNT}"  # an IP address gets no passkey
        wiki = AuthMiddleware(
            page(greeting),
            database_url=f"sqlite:///{tmp_path}/auth.db",
            site_name="Field Notes",
            base_url=url,
            require_login="/private",
            method="db ldap",
            ldap=slapd.settings(recheck=0),
            features="totp passkeys reset registration tokens",
            smtp=inbox.settings,
            **settings,
        )
        stack.enter_context(closing(wiki))
        wiki.users.add(LOCAL, PASSWORD, address_of(LOCAL))
        wiki.users.add(ADMIN, PASSWORD, address_of(ADMIN), admin=True)
        server.set_app(DispatcherMiddleware(page(lambda environ: ""), {MOUNT: wiki}))
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        stack.callback(thread.join, STOP_SECONDS)
        stack.callback(server.shutdown)
        return SimpleNamespace(url=url, inbox=inbox, users=wiki.users)

    with ExitStack() as stack:
        yield start


@pytest.fixture
def tab(chromium):
    return chromium.start(viewport=NARROW_PHONE)


@pytest.fixture
def look(request, tab):
    """Check a page. Pages are alike for both users, and axe is slow, so one user is enough."""
    is_repeat = "username" in request.fixturenames and request.getfixturevalue("username") != LOCAL

    def look(name):
        if not is_repeat:
            assert_is_presentable(tab, name)

    return look


def come_as_a_guest(tab, site):
    tab.context.clear_cookies()
    tab.goto(f"{site.url}/private")


def give_password(tab, site, username, password=PASSWORD):
    come_as_a_guest(tab, site)
    return sign_in(tab, username, password)


def follow(tab, link):
    with tab.expect_navigation():
        tab.get_by_role("link", name=link, exact=True).click()


def open_from_account(tab, site, link):
    tab.goto(f"{site.url}/auth/account")
    follow(tab, link)


def send(tab, label, text, button):
    tab.get_by_role("textbox", name=label, exact=True).fill(text)
    return press(tab, button)


def greeted(tab, site):
    """Return the user that the application sees, without navigating the tab."""
    return tab.request.get(f"{site.url}/").text().partition("Hello, ")[2].removesuffix("</h1>")


def expect_error(tab, words):
    expect(tab.get_by_role("alert")).to_contain_text(words)


def expect_notice(tab, words):
    expect(tab.get_by_role("status")).to_contain_text(words)
