"""Signing in by a link that a real mail server delivers."""

import threading
from contextlib import closing
from types import SimpleNamespace
from wsgiref.simple_server import make_server

import pytest

from authmw import AuthMiddleware
from tests.support.servers.process import LOOPBACK, STOP_SECONDS
from tests.support.servers.smtp import smtp_server
from tests.system.browser.full_site import (
    ThreadingServer,
    expect_error,
    expect_notice,
    follow,
    send,
)
from tests.system.browser.served import greeting, page
from tests.system.browser.test_in_chromium import (
    NARROW_PHONE,
    assert_is_presentable,
    heading,
    press,
)

NOOR = "noor@example.test"


@pytest.fixture
def site(tmp_path):
    with smtp_server() as inbox, make_server(LOOPBACK, 0, None, ThreadingServer) as server:
        url = f"http://localhost:{server.server_port}"
        settings = {"base_url": url, "smtp": inbox.settings, "features": "email_login reset"}
        settings |= {"database_url": f"sqlite:///{tmp_path}/auth.db", "require_login": "/private"}
        with closing(AuthMiddleware(page(greeting), settings)) as wiki:
            wiki.users.add("noor", None, NOOR)
            server.set_app(wiki)
            thread = threading.Thread(target=server.serve_forever, args=[0.05])
            thread.start()
            yield SimpleNamespace(url=url, inbox=inbox)
            server.shutdown()
            thread.join(STOP_SECONDS)


@pytest.mark.parametrize("javascript", [True, False])
def test_someone_without_a_password_signs_in_on_a_phone(site, chromium, javascript):
    tab, referrers = chromium.start(viewport=NARROW_PHONE, java_script_enabled=javascript), []
    tab.on("request", lambda request: referrers.append(request.headers.get("referer", "")))

    def look(name):
        if javascript:  # which axe needs
            assert_is_presentable(tab, name)

    tab.goto(f"{site.url}/private")
    look("login")
    follow(tab, "Get a sign-in link")
    look("ask")
    send(tab, "E-mail", NOOR, "Send the link")
    expect_notice(tab, "a link is on its way")
    look("asked")
    tab.goto(link := site.inbox.link(NOOR, "Sign in to"))
    look("confirm")
    press(tab, "Sign in")
    assert (heading(tab), tab.url) == ("Hello, noor", f"{site.url}/private")
    tab.goto(f"{site.url}/auth/account")
    look("account")
    tab.goto(link)
    expect_error(tab, "has been used")
    look("expired")
    follow(tab, "Back to sign-in")
    assert any(referrers)
    assert [one for one in referrers if "token" in one] == []
