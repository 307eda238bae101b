"""`cookie_domain`. tests/system/clients has it in Chromium."""

from urllib.parse import parse_qs, urlsplit

import pytest

from authmw import ConfigError
from authmw.testing import login_as
from tests.support.site import PASSWORD
from tests.web.raw import JSON, MIRA, call, post

pytestmark = pytest.mark.both_adapters

BASE = "https://auth.example.org"
AT_BASE = {"HTTP_HOST": "auth.example.org", "SCRIPT_NAME": ""}
AT_WIKI = {"HTTP_HOST": "wiki.example.org:8443", "SCRIPT_NAME": "/wiki"}
SUDO = ("Set-Cookie", "sudo=1; Path=/; HttpOnly")
WIKI = "https://wiki.example.org:8443/wiki"


@pytest.fixture
def make_site(make_site, foo):
    usual = {"cookie_domain": ".Example.org", "base_url": BASE, "require_login": "/", "method": foo}
    return lambda **more: make_site(usual, **more)


@pytest.fixture
def site(make_site):
    return make_site()


def sign_in(site, **fields):
    return post(site, MIRA | fields, **AT_BASE)


def cookies_in(answer):
    return {one.partition("=")[0]: one for one in answer.headers.get_all("Set-Cookie")}


def header_from(answer, *names):
    return "; ".join(cookies_in(answer)[name].partition(";")[0] for name in names)


def parts(location):
    url = urlsplit(location)
    return url._replace(query="").geturl(), *parse_qs(url.query).get("next", [])


def test_only_the_session_and_remember_me_cookies_go_to_the_domain(site):
    cookies = cookies_in(sign_in(site, remember="on"))
    shared = {name for name, text in cookies.items() if "; Domain=example.org;" in text}
    assert shared == {"__Secure-authmw", "__Secure-authmw_remember"}
    assert set(cookies) - shared == {"__Host-authmw_device"}
    assert all(
        "; HttpOnly; SameSite=Lax" in one and one.endswith("Secure") for one in cookies.values()
    )


def test_another_host_and_mount_is_signed_in_and_signs_all_out(site, make_site):
    other, answer = make_site(), sign_in(site, remember="on")
    cookie = header_from(answer, "__Secure-authmw", "__Secure-authmw_remember")
    assert other.name_in(call(other, "/a", HTTP_COOKIE=cookie, **AT_WIKI).json) == "mira"
    ended = cookies_in(post(other, b"{}", JSON, "/auth/logout", HTTP_COOKIE=cookie, **AT_WIKI))
    assert len(ended) == 2
    assert all("Domain=example.org; Max-Age=0" in one for one in ended.values())
    assert call(site, "/a", HTTP_COOKIE=cookie, **AT_BASE).status == 302


def test_a_guest_elsewhere_is_sent_to_base_url_and_back(site):
    location = call(site, "/a b", QUERY_STRING="c=%26", **AT_WIKI).headers["Location"]
    assert parts(location) == (f"{BASE}/auth/login", f"{WIKI}/a%20b?c=%26")
    assert sign_in(site, next=parts(location)[1]).headers["Location"] == f"{WIKI}/a%20b?c=%26"
    after_a_form = call(site, "/a", REQUEST_METHOD="POST", **AT_WIKI).headers["Location"]
    assert parts(after_a_form)[1] == f"{WIKI}/"
    assert call(site, "/a", **AT_BASE).headers["Location"] == "/auth/login?next=/a"


@pytest.mark.parametrize("route", ["/login", "/login/foo", "/account", "/admin/users"])
@pytest.mark.parametrize("asked", ["/wiki/a", f"{WIKI}/a"])
def test_our_pages_on_another_host_lead_to_base_url_once(site, route, asked):
    def location(query):
        return call(site, f"/auth{route}", QUERY_STRING=query, **AT_WIKI).headers["Location"]

    moved = location(f"next={asked}")
    assert parts(moved) == (f"{BASE}/auth{route}", f"{WIKI}/a")
    # As if a proxy gave base_url's own requests the wrong Host.
    again = location(urlsplit(moved).query)
    assert again is None or not again.startswith(f"{BASE}/auth{route}?")


def test_a_sign_in_outside_the_domain_says_that_the_cookie_was_lost(site, caplog):
    browser = site.browser(HTTP_HOST="localhost", **{"wsgi.url_scheme": "https"})
    assert "did not send back" in browser.sign_in().follow()
    assert "outside cookie_domain" in caplog.text


def test_a_sign_out_on_one_host_clears_the_applications_cookie_on_another(make_site):
    def app(environ, start_response):
        is_first = environ["PATH_INFO"] == "/set"
        start_response("200 OK", [("Content-Type", "text/plain"), *[SUDO] * is_first])
        return [environ["HTTP_COOKIE"].encode()]

    def visit(path):
        return browser.get(f"https://wiki.example.org{path}").text

    browser = make_site(app=app, app_cookies="sudo").browser(mount="")
    for _ in range(2):
        browser.post_json(f"{BASE}/auth/login", MIRA)
        assert "sudo=1" not in visit("/set")
        assert all("sudo=1" in visit("/") for _ in range(2))
        browser.post_json(f"{BASE}/auth/logout", {})
    browser.post_json(f"{BASE}/auth/login", MIRA)
    assert not any("sudo=1" in visit("/") for _ in range(2))


def test_a_mount_on_the_same_host_is_elsewhere_if_base_url_has_a_path(make_site):
    site = make_site(base_url=f"{BASE}/id")
    location = call(site, "/a", HTTP_HOST="auth.example.org").headers["Location"]
    assert parts(location) == (f"{BASE}/id/auth/login", f"{BASE}/wiki/a")


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1:8000", "a.test/.example.org"])
def test_a_host_outside_the_domain_never_reaches_a_url(site, host):
    assert call(site, "/a", HTTP_HOST=host).headers["Location"] == "/wiki/auth/login?next=/wiki/a"


@pytest.mark.parametrize(
    ("asked", "location"),
    [
        ("https://example.org", "https://example.org/"),
        ("HTTPS://A.b.Example.org.:443?q#f", "https://a.b.example.org/?q#f"),
        ("/a", "/a"),
        *(
            (url, "/")
            for url in [
                *("http://wiki.example.org/", "//wiki.example.org/", "https://badexample.org/"),
                *("https://example.org.other.test/", "https://wiki.example.org@other.test/"),
                *("https://other.test\\.example.org/", "https://other.test#.example.org"),
                *("https://other.test%2f.example.org/", "https://other.test\t.example.org"),
                *(
                    "https://a@wiki.example.org/",
                    "https:///wiki.example.org",
                    "https://.example.org",
                ),
                *(
                    "https://wiki.example.org/a\r\nb",
                    "https://example.org:99999/",
                    f"{BASE}/auth/login",
                ),
                *("https://other.test。example.org/", "https://wiki.example.org/" + "é" * 2000),
            ]
        ),
    ],
    ids=lambda text: ascii(text[:40]),
)
def test_next_may_be_https_under_the_domain_and_nowhere_else(site, asked, location):
    assert sign_in(site, next=asked).headers["Location"] == location


def test_without_the_setting_next_is_only_a_path(make_site):
    site = make_site(cookie_domain="")
    assert sign_in(site, next=f"{BASE}/a").headers["Location"] == "/"


def test_forward_auth_sends_a_guest_to_base_url_and_back(site):
    def location(**environ):
        sent = {"HTTP_X_FORWARDED_URI": "/a?b=c", "SCRIPT_NAME": "", **environ}
        return parts(call(site, "/auth/verify", **sent).headers["Location"])

    expected = (f"{BASE}/auth/login", "https://wiki.example.org:8443/a?b=c")
    assert location(HTTP_X_FORWARDED_HOST="wiki.example.org:8443") == expected
    assert (
        location(HTTP_X_FORWARDED_HOST="wiki.example.org", HTTP_HOST=AT_WIKI["HTTP_HOST"])
        == expected
    )


def test_forward_auth_gives_other_hosts_no_path_of_the_verifiers(make_site):
    site = make_site(base_url=f"{BASE}/wiki")
    sent = {"HTTP_X_FORWARDED_URI": "/a", "HTTP_X_FORWARDED_HOST": "a.example.org"}
    form = call(site, "/auth/verify", **sent, HTTP_X_FORWARDED_METHOD="POST")
    assert parts(form.headers["Location"])[1] == "https://a.example.org/"
    script = call(site, "/auth/verify", **sent, HTTP_ACCEPT=JSON)
    assert script.json["login_url"] == f"{BASE}/wiki/auth/login"


def test_the_applications_links_lead_to_base_url(make_site):
    def app(environ, start_response):
        auth = environ["authmw.auth"]
        links.extend([parts(auth.login_url("/wiki/b")), auth.account_url, auth.logout_url])
        return auth.reauthenticate(environ, start_response)

    links, site = [], make_site(app=app)
    cookie = header_from(sign_in(site), "__Secure-authmw")
    location = call(site, "/a", HTTP_COOKIE=cookie, **AT_WIKI).headers["Location"]
    assert links == [
        (f"{BASE}/auth/login", f"{WIKI}/b"),
        f"{BASE}/auth/account",
        "/wiki/auth/logout",
    ]
    assert (parts(location)[1], location.endswith("&reauth=1")) == (f"{WIKI}/a", True)


@pytest.mark.parametrize("host", ["localhost", "wiki.example.org"])
def test_login_as_works_on_any_host(site, host):
    browser = site.browser(HTTP_HOST=host)
    login_as(browser, "noor", path="/wiki/")
    assert browser.who() == "noor"


@pytest.mark.parametrize(
    "settings",
    [
        *(
            {"cookie_domain": one}
            for one in ["org", "https://example.org", "example.org:1", "10.0.0.1"]
        ),
        *({"base_url": one} for one in ["", "https://auth.other.test", "https://badexample.org"]),
    ],
    ids=str,
)
def test_a_domain_that_cannot_work_stops_the_start(make_site, settings):
    with pytest.raises(ConfigError, match="cookie_domain") as caught:
        make_site(**settings)
    assert len(caught.value.problems) == 1


def test_plain_http_shares_the_cookie_but_gets_a_warning(make_site, caplog):
    site = make_site(base_url="http://auth.example.org")
    assert "base_url is not https" in caplog.text
    assert "Domain=example.org" in cookies_in(sign_in(site, password=PASSWORD))["authmw"]
    assert call(site, "/a", **AT_WIKI).headers["Location"] == "http://auth.example.org/auth/login"
