import pytest
from werkzeug.middleware.proxy_fix import ProxyFix

from tests.support.site import PASSWORD, Browser

pytestmark = [pytest.mark.every_database, pytest.mark.wsgi_only]


def test_proxy_fix_does_not_let_a_client_pass_for_the_proxy(make_site):
    settings = {"remote_user.header": "X-Remote-User", "trusted_proxies": "127.0.0.1"}
    app = ProxyFix(make_site(settings, method="remote_user").auth)

    def who(peer, forwarded_for):
        headers = {"X-Remote-User": "mira", "X-Forwarded-For": forwarded_for}
        return Browser(app, peer).who(headers=headers)

    assert who("192.0.2.1", "127.0.0.1") is None
    assert who("127.0.0.1", "192.0.2.1") == "mira"


PROXY, CLIENT = "10.0.0.1", "198.51.100.7"


@pytest.fixture
def sign_in_behind(make_site, caplog):
    """Sign in through a proxy and ProxyFix, and return the advice in the log."""
    make_site().users.add("mira", PASSWORD)

    def sign_in(fix=None, headers=None, peer=PROXY, status=200, **settings):
        browser = Browser(ProxyFix(make_site(settings).auth, **fix or {}), peer)
        sent = {"Host": "inner.test", "X-Forwarded-For": CLIENT, "X-Forwarded-Proto": "https"}
        caplog.clear()
        fields = {"username": "mira", "password": PASSWORD}
        browser.post_json("/wiki/auth/login", fields, headers=sent | (headers or {}), status=status)
        return caplog.text

    return sign_in


def test_behind_proxy_fix_a_sign_in_needs_no_advice(sign_in_behind):
    assert sign_in_behind() == ""


def test_nor_where_the_server_has_put_the_visitors_ip_address_in(sign_in_behind):
    assert sign_in_behind({"x_for": 0}, peer=CLIENT) == ""


@pytest.mark.parametrize("hops", [0, 2])
def test_where_proxy_fix_leaves_the_ip_address_the_proxy_is_named(sign_in_behind, hops):
    assert f"from {PROXY!r}, which is not in trusted_proxies" in sign_in_behind({"x_for": hops})
    assert sign_in_behind({"x_for": hops}, trusted_proxies=PROXY) == ""


def test_the_advice_on_plain_http_works_behind_proxy_fix(sign_in_behind):
    advice = sign_in_behind({"x_proto": 0})
    assert "list the proxy in trusted_proxies and have it send X-Forwarded-Proto" in advice
    assert sign_in_behind({"x_proto": 0}, trusted_proxies=PROXY) == ""


def test_the_advice_on_another_origin_works_behind_proxy_fix(sign_in_behind):
    headers = {"Origin": "https://example.test", "X-Forwarded-Host": "example.test"}
    assert "list the proxy in trusted_proxies" in sign_in_behind(headers=headers, status=403)
    assert sign_in_behind(headers=headers, trusted_proxies=PROXY) == ""
    assert sign_in_behind(headers=headers, base_url="https://example.test") == ""


def test_remote_user_names_the_proxy_and_not_the_visitor(make_site, caplog):
    settings = {"remote_user.header": "X-Remote-User", "trusted_proxies": "127.0.0.1"}
    browser = Browser(ProxyFix(make_site(settings, method="remote_user").auth), PROXY)
    assert browser.who(headers={"X-Remote-User": "mira", "X-Forwarded-For": CLIENT}) is None
    assert f"from {PROXY!r} was ignored" in caplog.text
    assert CLIENT not in caplog.text
