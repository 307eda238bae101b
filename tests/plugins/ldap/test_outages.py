"""A directory that is stopped, hung or misconfigured grants no access and signs nobody out."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.plugins.ldap.helpers import attempt, status
from tests.support.servers.process import LOOPBACK
from tests.support.servers.slapd import MIRA, PEOPLE, SERVICE, SERVICE_PASSWORD, SUFFIX
from tests.support.site import PASSWORD

stopped_or_hung = pytest.mark.parametrize(
    ("fail", "recover"), [("stop", "start"), ("pause", "resume")]
)


@pytest.fixture
def connections(monkeypatch):
    """The ports that have been connected to. Each one is a chance to wait for the timeout."""
    ports, connect = [], socket.socket.connect

    def noting(self, address):
        ports.append(address[1])
        connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", noting)
    return ports


@stopped_or_hung
def test_sign_ins_get_503_wait_once_and_are_not_counted(
    ldap_site, slapd, clock, connections, caplog, fail, recover
):
    site = ldap_site({"method": "ldap db"}, timeout="1s")
    site.users.add("root", PASSWORD, admin=True)
    getattr(slapd, fail)()
    assert {attempt(site, name, "a wrong word") for name in ["mira", "nobody"] * 11} == {503}
    assert attempt(site, "root") == 200
    assert connections.count(slapd.port) == 1
    assert f"ldap.url: {slapd.url} does not answer" in caplog.text
    getattr(slapd, recover)()
    clock.advance(10)
    assert attempt(site) == 200


@stopped_or_hung
def test_the_last_answer_stands_for_the_grace_and_then_it_is_503(
    ldap_site, slapd, clock, connections, fail, recover
):
    site = ldap_site(timeout="1s")
    browsers = [site.signed_in(), site.signed_in("noor")]
    getattr(slapd, fail)()
    connections.clear()
    clock.advance(minutes=15, seconds=-1)
    assert [status(one) for one in browsers * 3] == [200] * 6
    clock.advance(1)
    assert [status(one) for one in browsers * 3] == [503] * 6
    assert connections.count(slapd.port) == 1
    getattr(slapd, recover)()
    clock.advance(10)
    assert [one.who() for one in browsers] == ["mira", "noor"]


@pytest.mark.parametrize("scheme", ["ldaps", "start_tls"])
def test_a_hung_handshake_times_out(ldap_site, slapd, scheme):
    own = {"url": slapd.ldaps_url} if scheme == "ldaps" else {"start_tls": True}
    slapd.pause()
    assert attempt(ldap_site(**own, timeout="0.2s")) == 503


def test_a_new_process_counts_the_grace_from_sign_in_and_remember_me_does_not_renew_it(
    ldap_site, slapd, clock
):
    browser = ldap_site().signed_in(remember=True)
    slapd.stop()
    clock.advance(minutes=14)
    browser.forget()
    assert browser.who() == "mira"
    assert ldap_site().who(browser.cookie()) == "mira"
    clock.advance(minutes=1)
    for cookie in (browser.cookie(), browser.cookie("remember")):
        ldap_site().browser().get("/wiki/about", headers={"Cookie": cookie}, status=503)
    slapd.start()
    assert ldap_site().who(browser.cookie()) == "mira"


def test_an_outage_does_not_bring_back_someone_known_to_be_gone(site, slapd, clock):
    first, second = site.signed_in(), site.signed_in()
    slapd.delete(MIRA)
    clock.advance(60)
    assert status(first) == 401
    slapd.stop()
    clock.advance(60)
    assert status(second) == 401


def test_one_slow_recheck_holds_up_no_other_thread(ldap_site, slapd, clock):
    site = ldap_site(timeout="30s")
    slow, same_person = site.signed_in(), site.signed_in()
    clock.advance(60)
    other_person = site.signed_in("noor")
    slapd.stop()
    with ThreadPoolExecutor(1) as pool, socket.create_server((LOOPBACK, slapd.port)) as silent:
        silent.settimeout(20)
        waiting = pool.submit(status, slow)
        with closing(silent.accept()[0]):
            assert (status(other_person), status(same_person)) == (200, 200)
            assert not waiting.done()
        assert waiting.result() == 200


def test_a_server_that_does_not_speak_ldap_is_an_outage(ldap_site):
    with ThreadPoolExecutor(1) as pool, socket.create_server((LOOPBACK, 0)) as other:
        other.settimeout(20)
        answer = pool.submit(attempt, ldap_site(url=f"ldap://{LOOPBACK}:{other.getsockname()[1]}"))
        with closing(other.accept()[0]) as connection:
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n" * 20)
            connection.shutdown(socket.SHUT_WR)
            assert answer.result() == 503


@stopped_or_hung
def test_a_second_server_takes_over_and_later_hands_back(
    ldap_site, slapd, make_slapd, clock, connections, fail, recover
):
    with make_slapd() as second:
        site = ldap_site(url=f"{slapd.url} {second.url}", timeout="1s", outage_grace=0)
        browser = site.signed_in()
        assert (attempt(site, "mira", "a wrong word"), second.binds(MIRA)) == (401, 0)
        getattr(slapd, fail)()
        connections.clear()
        for _ in range(3):
            clock.advance(60)
            assert (browser.who(), attempt(site)) == ("mira", 200)
        assert (connections.count(slapd.port), second.binds(MIRA)) == (1, 3)
        getattr(slapd, recover)()
        clock.advance(minutes=5)
        assert (attempt(site), second.binds(MIRA)) == (200, 3)


MISHAPS = {
    "bind_password": lambda slapd: slapd.change(SERVICE, userPassword="a new word"),
    "base_dn": lambda slapd: slapd.rename(PEOPLE, "ou=humans"),
    "base_dn hidden": lambda slapd: slapd.reconfigure(
        "access to attrs=userPassword by * auth", f"access to dn.subtree={PEOPLE} by * none"
    ),
    "base_dn that looks empty": lambda slapd: slapd.reconfigure(
        f"access to dn.subtree={PEOPLE} by * search"
    ),
    "base_dn too large to search": lambda slapd: slapd.reconfigure("limits * size.unchecked=1"),
    "start_tls": lambda slapd: slapd.reconfigure("security ssf=128"),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_directory_that_withholds_an_entry_is_an_outage_and_not_a_removal(
    site, slapd, clock, caplog, mishap
):
    browser = site.signed_in()
    MISHAPS[mishap](slapd)
    clock.advance(60)
    assert (status(browser), attempt(site)) == (200, 503)
    clock.advance(minutes=15)
    assert status(browser) == 503
    assert f"ldap.{mishap.split()[0]}: " in caplog.text
    assert SERVICE_PASSWORD not in caplog.text


def test_a_fixed_base_brings_the_sessions_back(site, slapd, clock):
    browser = site.signed_in()
    slapd.rename(PEOPLE, "ou=humans")
    clock.advance(minutes=15)
    assert status(browser) == 503
    slapd.rename(f"ou=humans,{SUFFIX}", "ou=people")
    clock.advance(10)
    assert browser.who() == "mira"
