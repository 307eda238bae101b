import gzip
import json
import ssl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.plugins.oidc.helpers import BASE_URL, begin, init_message, sign_in
from tests.support.oidc.fake_provider import ABSENT, DISCOVERY, fake_provider, query_of

LOGIN = "/wiki/auth/login/oidc"
PATHS = (DISCOVERY, "/token", "/keys", "/userinfo")
BAD_ANSWERS = {
    "error": (500, {"error": "server_error"}, {}),
    "html": (200, b"<h1>Maintenance</h1>", {}),
    "list": (200, [], {}),
    "deep": (200, b"[" * 100_000, {}),
    "cut short": (200, {"sub": "id-1"}, {"Content-Length": 99}),
    "compressed": (200, gzip.compress(b'{"sub": "id-1"}'), {"Content-Encoding": "gzip"}),
    "redirect": (307, {"sub": "id-1"}, {"Location": "/elsewhere"}),
}
# As gunicorn -k gevent --preload does: the site is built, and then gevent patches.
PRELOADED = """
import json, sys
from authmw import AuthMiddleware
site = AuthMiddleware(None, json.loads(sys.argv[1]), database_url="sqlite://")
from gevent import monkey, spawn
monkey.patch_all()
calls = [spawn(site._services.chain.methods["oidc"].init) for _ in range(2)]
print([call.get() for call in calls])
"""


def attempt(site, provider):
    browser = site.browser()
    answer = browser.get(LOGIN, status="*")
    if answer.status_int == 302:
        answer = browser.get(provider.approve(answer.location), status="*")
    return answer.status_int


@pytest.mark.usefixtures("deep_json")
@pytest.mark.parametrize("path", PATHS)
def test_a_bad_answer_is_an_outage_that_passes(site, provider, clock, path):
    for name, (status, body, headers) in BAD_ANSWERS.items():
        provider.answers[path] = lambda to, s=status, b=body, h=headers: to.reply(s, b, **h)
        assert attempt(site, provider) == 503, name
        provider.answers.clear()
        clock.advance(10)
        assert attempt(site, provider) == 303, name
        clock.advance(minutes=10)
    assert "/elsewhere" not in provider.asked


def test_an_answer_is_bounded_in_size(site, provider, caplog):
    provider.userinfo = {"padding": "x" * 512 * 1024}
    sign_in(site, provider, 503)
    assert "more than 512 KiB" in caplog.text


@pytest.mark.parametrize("tokens", [{"access_token": "a"}, {"id_token": 7, "access_token": "a"}])
def test_an_answer_without_an_id_token_grants_no_access(site, provider, tokens):
    provider.answers["/token"] = lambda handler: handler.reply(200, tokens)
    sign_in(site, provider, 503)


def test_an_access_token_cannot_add_a_header_or_reach_the_log(site, provider, caplog):
    browser = site.browser()
    away = begin(browser)
    id_token = provider.id_token(query_of(away)["nonce"])
    tokens = {"id_token": id_token, "access_token": "hidden-value\r\nX-More: 1"}
    provider.answers["/token"] = lambda handler: handler.reply(200, tokens)
    browser.get(provider.approve(away), status=503)
    assert "/userinfo cannot be reached" in caplog.text
    assert "hidden-value" not in caplog.text


@pytest.mark.parametrize("start", [b"HTTP/1.0 200 OK\r\nX-Slow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_response_that_arrives_too_slowly_times_out(oidc_site, provider, caplog, start):
    def drip(handler):
        handler.wfile.write(start)
        for _ in range(400):
            if provider.closing.wait(0.05):
                break
            handler.wfile.write(b" ")

    provider.answers[DISCOVERY] = drip
    oidc_site(timeout="0.3s").browser().get(LOGIN, status=503)
    assert "did not answer within oidc.timeout" in caplog.text


def test_after_a_timeout_the_provider_is_left_alone_for_a_while(oidc_site, provider, clock):
    site = oidc_site(timeout="1s")
    earlier = sign_in(site, provider)
    provider.answers["/token"] = lambda handler: provider.closing.wait(20)
    provider.asked.clear()
    for _ in range(5):
        sign_in(site, provider, 503)
    assert provider.asked == ["/token"]
    assert earlier.who() == "mira"
    provider.answers.clear()
    clock.advance(10)
    sign_in(site, provider)


def test_nobody_queues_behind_the_visitor_who_tries_again(site, provider, clock):
    provider.answers[DISCOVERY] = lambda handler: handler.reply(502, b"")
    site.browser().get(LOGIN, status=503)
    arrived, released = threading.Event(), threading.Event()
    provider.answers[DISCOVERY] = lambda handler: (arrived.set(), released.wait(20))
    clock.advance(10)
    with ThreadPoolExecutor(1) as pool:
        trying = pool.submit(site.browser().get, LOGIN, status=503)
        assert arrived.wait(20)
        site.browser().get(LOGIN, status=503)
        assert not trying.done()
        released.set()
        trying.result()
    assert provider.asked == [DISCOVERY, DISCOVERY]


def test_only_so_many_visitors_wait_at_once(oidc_site, provider, caplog):
    site = oidc_site(timeout="30s")
    arrived, released = threading.Semaphore(0), threading.Event()
    provider.answers["/token"] = lambda handler: (arrived.release(), released.wait(30))
    with ThreadPoolExecutor(32) as pool:
        waiting = []
        for _ in range(32):
            waiting.append(pool.submit(attempt, site, provider))
            assert arrived.acquire(timeout=20)
        assert attempt(site, provider) == 503
        assert "32 calls to the provider are already waiting" in caplog.text
        released.set()
    assert {one.result() for one in waiting} == {503}
    provider.answers.clear()
    sign_in(site, provider)


def test_visitors_who_arrive_together_share_one_discovery(site, provider):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(begin, [site.browser() for _ in range(6)]))
    assert provider.asked == [DISCOVERY]


def test_signing_out_works_during_an_outage(site, provider, clock):
    browser = sign_in(site, provider)
    provider.answers[DISCOVERY] = lambda handler: handler.reply(502, b"")
    clock.advance(minutes=1)
    browser.sign_out().follow().mustcontain("You are signed out")


def test_a_made_up_code_locks_nobody_else_out(site, provider):
    sign_in(site, provider, 401, code="made-up")
    provider.answers["/token"] = lambda handler: None  # as a firewall that dislikes it might
    sign_in(site, provider, 503, code="made-up")
    provider.answers.clear()
    sign_in(site, provider)


@pytest.mark.parametrize("issuer", ["https://other.test", "{}/", ABSENT, ["{}"]], ids=repr)
def test_discovery_must_name_the_same_issuer(site, provider, issuer):
    provider.metadata["issuer"] = issuer.format(provider.url) if type(issuer) is str else issuer
    site.browser().get(LOGIN, status=503)
    assert "oidc.issuer: the provider calls itself" in init_message(site)


def test_an_endpoint_must_be_a_plain_https_address(site, provider, clock):
    for url in ["http://other.test/", "javascript:x", "https://a\\@b.test/", "/here", 7, ABSENT]:
        provider.metadata["authorization_endpoint"] = url
        clock.advance(10)
        assert "authorization_endpoint is not an https URL" in init_message(site)


@pytest.fixture
def secure(tmp_path, clock, missing):
    """The fake provider on https, with a certificate that is its own authority."""
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    command += " -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem"
    try:
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True, timeout=30)
    except FileNotFoundError:
        missing("openssl")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    with fake_provider(clock, context) as provider:
        yield provider


def test_certificates_are_verified(make_site, secure, tmp_path):
    def site_with(**more):
        return make_site(method="oidc", base_url=BASE_URL, oidc=secure.settings(**more))

    ca_file, misnamed = tmp_path / "ca.pem", secure.url.replace("127.0.0.1", "localhost")
    assert "oidc.ca_file: the certificate" in init_message(site_with())
    assert "mismatch" in init_message(site_with(ca_file=ca_file, issuer=misnamed))
    assert secure.asked == []
    sign_in(site_with(ca_file=ca_file), secure)


@pytest.mark.system
def test_gevent_may_patch_after_the_site_is_built(secure, tmp_path):
    oidc = secure.settings(ca_file=str(tmp_path / "ca.pem"))
    settings = json.dumps({"method": "oidc", "base_url": BASE_URL, "oidc": oidc})
    command = [sys.executable, "-c", PRELOADED, settings]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=30)
    assert done.stdout == "['', '']\n", done.stderr


def test_no_password_comes_from_netrc_and_loopback_takes_no_proxy(
    site, provider, clock, tmp_path, monkeypatch
):
    (tmp_path / "netrc").write_text("default login other password other\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.delenv("NO_PROXY", raising=False)
    with fake_provider(clock) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        sign_in(site, provider)
    assert proxy.asked == []
    assert provider.token_requests[0][0].startswith("Basic d2lraTp")


def test_https_goes_through_the_environments_proxy(oidc_site, provider, monkeypatch):
    monkeypatch.setenv("https_proxy", provider.url)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.delenv("NO_PROXY", raising=False)
    host = provider.url.replace("http://127.0.0.1", "127.1")  # the same, but not known as loopback
    oidc_site(issuer=f"https://{host}").browser().get(LOGIN, status=503)
    assert provider.asked == [host]
