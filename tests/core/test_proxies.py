"""Trusted proxies: whose forwarded headers are used."""

import pytest

from tests.support.bridge import CLIENT_PORT
from tests.web.raw import MIRA, post

pytestmark = pytest.mark.both_adapters

CLIENT = "198.51.100.7"


@pytest.fixture
def address_of(directory):
    """Sign in, and return the IP address that the session is recorded with."""

    def address_of(site, peer, forwarded_for):
        browser = site.browser()
        answer = post(site, MIRA, REMOTE_ADDR=peer, HTTP_X_FORWARDED_FOR=forwarded_for)
        cookies = [cookie.partition(";")[0] for cookie in answer.headers.get_all("Set-Cookie")]
        assert browser.who(headers={"Cookie": "; ".join(cookies)}) == "mira"
        return directory.called("validate_session")[-1][0].session_ip

    return address_of


def test_the_visitor_is_the_nearest_hop_that_is_no_proxy_of_ours(make_wiki, address_of):
    site = make_wiki(trusted_proxies="10.0.0.0/8 fd00::/8")
    for peer, forwarded_for, visitor in [
        ("10.0.0.1", CLIENT, CLIENT),
        ("10.0.0.1", f"203.0.113.9, {CLIENT}, 10.0.0.2", CLIENT),
        ("10.0.0.1", f"10.0.0.3, {CLIENT}", CLIENT),
        ("10.0.0.1", f"{CLIENT}:4711", CLIENT),
        ("10.0.0.1", "[2001:DB8::1]:4711", "2001:db8::1"),
        ("10.0.0.1", "203.0.113.9, " * 500 + CLIENT, CLIENT),
        ("10.0.0.1", f"{CLIENT}, unknown", "10.0.0.1"),
        ("10.0.0.1", f"{CLIENT},", "10.0.0.1"),
        ("10.0.0.1", None, "10.0.0.1"),
        ("::ffff:10.0.0.1", f"::ffff:{CLIENT}", CLIENT),
        ("fd00::1%eth0", CLIENT, CLIENT),
        ("192.0.2.1", CLIENT, "192.0.2.1"),
        ("192.0.2.1", "10.0.0.1", "192.0.2.1"),
        ("", CLIENT, ""),
    ]:
        assert address_of(site, peer, forwarded_for) == visitor, (peer, forwarded_for)


def test_a_proxy_may_be_listed_as_a_dual_stack_server_logs_it(make_wiki, address_of):
    site = make_wiki(trusted_proxies="::ffff:10.0.0.1 ::ffff:10.1.0.0/112")
    for peer in ("::ffff:10.0.0.1", "10.0.0.1", "::ffff:10.1.2.3"):
        assert address_of(site, peer, CLIENT) == CLIENT
    assert address_of(site, "::ffff:10.0.0.2", CLIENT) == "10.0.0.2"


def test_unix_means_a_socket_and_not_for_loopback(make_wiki, address_of):
    site = make_wiki(trusted_proxies="unix")
    assert [address_of(site, peer, CLIENT) for peer in ("", "localhost", None)] == [CLIENT] * 3
    assert address_of(site, "127.0.0.1", CLIENT) == "127.0.0.1"


def test_nobody_is_trusted_at_first_and_the_log_says_so_once(wiki, address_of, caplog):
    assert [address_of(wiki, "127.0.0.1", CLIENT) for _ in range(2)] == ["127.0.0.1"] * 2
    assert caplog.text.count("not in trusted_proxies") == 1


@pytest.mark.parametrize(("peer", "last"), [("10.0.0.1", 401), ("192.0.2.1", 429)])
def test_only_a_trusted_proxys_header_gives_a_client_its_own_attempt_limit(make_wiki, peer, last):
    site, wrong = make_wiki(trusted_proxies="10.0.0.1"), {**MIRA, "password": "wrong"}
    answers = [
        post(site, wrong, REMOTE_ADDR=peer, HTTP_X_FORWARDED_FOR=f"198.51.100.{number}")
        for number in range(11)
    ]
    assert [answer.status for answer in answers] == [401] * 10 + [last]


def test_only_a_trusted_proxys_header_shows_https(make_wiki):
    site = make_wiki(trusted_proxies="10.0.0.1")

    def is_secure(peer, proto, **more):
        answer = post(site, MIRA, REMOTE_ADDR=peer, HTTP_X_FORWARDED_PROTO=proto, **more)
        return answer.headers["Set-Cookie"].startswith("__Host-")

    assert is_secure("10.0.0.1", "https")
    assert is_secure("10.0.0.1", "HTTPS, http")
    assert is_secure("10.0.0.1", "http", **{"wsgi.url_scheme": "https"})
    assert not is_secure("10.0.0.1", "http")
    assert not is_secure("192.0.2.1", "https")


def test_a_visitor_who_mentions_the_proxy_is_not_taken_for_it(make_wiki, address_of):
    site = make_wiki(trusted_proxies="10.0.0.1")
    assert address_of(site, "10.0.0.1", f"10.0.0.1, {CLIENT_PORT}, {CLIENT}") == CLIENT
