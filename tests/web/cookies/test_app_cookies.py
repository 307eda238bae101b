"""`app_cookies`, with an application that sets whatever cookie a request asks for."""

import json
from urllib.parse import parse_qs

import pytest

from authmw import ConfigError
from authmw.testing import login_as
from tests.support.actions import bearer, enter_code, make_token, set_up_app
from tests.support.fakes import Directory, outage
from tests.support.site import PASSWORD, SAME_ORIGIN

pytestmark = pytest.mark.both_adapters

SECRET = "a secret that is for these tests alone"


def app(environ, start_response):
    asked, headers = parse_qs(environ["QUERY_STRING"]), [("Content-Type", "application/json")]
    auth = environ["authmw.auth"]
    if "sign_out" in asked:
        auth.sign_out()
    if "keep" in asked:
        auth._keep_app_cookie("session")
    start_response("200 OK", headers + [("Set-Cookie", text) for text in asked.get("set", ())])
    pairs = [pair.strip(" ") for pair in environ.get("HTTP_COOKIE", "").split(";")]
    return [
        json.dumps(
            [pair for pair in pairs if pair and "authmw" not in pair.partition("=")[0]]
        ).encode()
    ]


@pytest.fixture
def site(make_site):
    settings = {"app_cookies": "session cart", "require_login": "/private", "bypass": "/static"}
    site = make_site(settings, app=app, secret=SECRET)
    site.users.add("mira", PASSWORD)
    site.users.add("noor", PASSWORD)
    return site


@pytest.fixture(params=["Path=/", "Path=/; HttpOnly", "path=/wiki; httponly", "SameSite=Lax"])
def give(request):
    def give(browser, pair="session=hers"):
        return browser.get("/wiki/page", {"set": f"{pair}; {request.param}"})

    return give


def received(browser, path="/wiki/page", **options):
    return browser.get(path, **options).json


def held(browser):
    return {name: value for name, value in browser.cookies.items() if "authmw" not in name}


ENDINGS = {
    "signs out": lambda site, browser: browser.sign_out(),
    "signs out in the application": lambda site, browser: browser.get("/wiki/page?sign_out=1"),
    "idles": lambda site, browser: site.clock.advance(hours=2),
    "is revoked": lambda site, browser: site.users.end_sessions("mira"),
    "is deactivated": lambda site, browser: site.users.deactivate("mira"),
    "closes the browser": lambda site, browser: browser.forget(),
    "is followed by another": lambda site, browser: browser.sign_in("noor"),
    "is revoked, and signs in again": lambda site, browser: (
        site.users.end_sessions("mira"),
        browser.sign_in(),
    ),
    "is followed by a namesake": lambda site, browser: (
        site.users.delete("mira"),
        site.users.add("mira", PASSWORD),
        browser.sign_in(),
    ),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("since", ["her sign-in", "she was a guest"])
def test_a_users_cookie_ends_with_their_session(site, give, ending, since):
    browser = site.browser()
    if since == "she was a guest":
        give(browser)
    browser.sign_in()
    if since == "her sign-in":
        give(browser)
    give(browser, "theme=dark")
    assert sorted(received(browser)) == ["session=hers", "theme=dark"]
    ENDINGS[ending](site, browser)
    assert received(browser) == ["theme=dark"]
    assert held(browser) == {"theme": "dark"}
    give(browser, "session=new")
    assert sorted(received(browser)) == ["session=new", "theme=dark"]


def test_signing_out_expires_the_cookie_at_once(site, give):
    give(browser := site.signed_in())
    browser.sign_out()
    assert held(browser) == {}


def test_the_cookie_is_expired_on_the_way_to_the_sign_in_form(site, give):
    give(browser := site.signed_in())
    site.users.end_sessions("mira")
    browser.get("/wiki/private", status=302)
    assert held(browser) == {}


def test_a_guest_gets_nothing_of_ours_and_loses_nothing_by_signing_out(site, give):
    give(browser := site.browser())
    assert (received(browser), browser.cookies) == (["session=hers"], {"session": "hers"})
    browser.get("/wiki/page?sign_out=1")
    browser.post("/wiki/auth/logout", headers=SAME_ORIGIN)
    assert received(browser) == ["session=hers"]


def test_a_new_session_of_the_same_user_keeps_the_cookie(site, give):
    give(browser := site.signed_in(remember=True))
    site.clock.advance(hours=2)
    assert received(browser) == ["session=hers"]
    browser.sign_in()
    assert received(browser) == ["session=hers"]
    new = dict.fromkeys(("new_password", "repeat_password"), "seven quiet harbour lamps")
    fields = {"old_password": PASSWORD, **new}
    browser.post("/wiki/auth/account/password", fields, SAME_ORIGIN, status=303)
    assert received(browser) == ["session=hers"]


@pytest.mark.parametrize("earlier", ["nothing", "a dead session"])
def test_a_second_factor_loses_nothing(site, make_site, clock, give, earlier):
    site = make_site(app=app, app_cookies="session", features="totp", secret=SECRET)
    give(owner := site.signed_in())
    codes = set_up_app(owner, clock)
    assert received(owner) == ["session=hers"]

    browser = site.signed_in("noor") if earlier == "a dead session" else site.browser()
    site.users.end_sessions("noor")
    give(browser, "session=basket")
    for _ in ("signing in", "confirming who she is"):
        browser.sign_in()
        enter_code(browser, codes.code())
        assert received(browser) == ["session=basket"]


def test_a_request_that_races_with_a_session_renewal_deletes_nothing(site, give):
    give(browser := site.signed_in())
    old = {"Cookie": "; ".join(map("=".join, browser.cookies.items()))}
    browser.sign_in()
    answer = site.browser().get("/wiki/page", headers=old, xhr=True)
    assert (answer.json, answer.headers.getall("Set-Cookie")) == ([], [])


def test_someone_elses_token_neither_sees_nor_replaces_the_cookie(site, make_site, give):
    site = make_site(app=app, app_cookies="session", features="tokens", secret=SECRET)
    give(browser := site.signed_in())
    token = bearer(make_token(site.signed_in("noor")))
    assert browser.get("/wiki/page", {"set": "session=his"}, token).json == []
    assert received(browser) == ["session=hers"]


@pytest.mark.parametrize("ending", ["signs out", "is revoked", "is followed by another"])
def test_the_cookie_is_expired_at_paths_that_no_request_has_shown(site, ending):
    browser = site.signed_in()
    for page in ("/wiki/shop/x", "/wiki/blog/x"):
        browser.get(page, {"set": "cart=hers"})
    ENDINGS[ending](site, browser)
    browser.get("/wiki/page", {"set": "cart=new"})
    assert [(one.path, one.value) for one in browser.cookiejar if one.name == "cart"] == [
        ("/wiki", "new")
    ]


def test_two_sites_on_one_host_leave_each_others_cookies_alone(site):
    inner, outer = site.browser(), site.browser(mount="")
    outer.cookiejar = inner.cookiejar
    for browser, path in ((inner, "/wiki"), (outer, "/")):
        browser.sign_in()
        browser.get(f"{browser.mount}/page", {"set": f"session=at{path}; Path={path}; HttpOnly"})
    for _ in range(2):
        assert (received(inner), received(outer, "/page")) == (["session=at/wiki"], ["session=at/"])
    inner.sign_out()
    assert (received(inner), received(outer, "/page")) == ([], ["session=at/"])


def test_on_https_the_owner_is_known_in_another_sites_post(site):
    browser = site.browser(**{"wsgi.url_scheme": "https"})
    login_as(browser, "mira", path="https://localhost/wiki/")
    sent = browser.get("https://localhost/wiki/page", {"set": "session=hers; SameSite=None"})
    cookies = sent.headers.getall("Set-Cookie")
    assert ["SameSite=None" in cookie for cookie in cookies] == [True, True]
    headers = {"Cookie": "; ".join(one.partition(";")[0] for one in cookies)}
    headers["Sec-Fetch-Site"] = "cross-site"
    answer = site.browser().post("https://localhost/wiki/page", headers=headers)
    assert (answer.json, answer.headers.getall("Set-Cookie")) == ([], [])


def test_an_outage_expires_nothing(site, give, database_url):
    give(browser := site.signed_in())
    with outage(database_url):
        browser.get("/wiki/page", status=503)
    assert received(browser) == ["session=hers"]


def test_an_httponly_cookie_is_useless_without_its_owners_session(site):
    browser, noor = site.signed_in(), site.signed_in("noor")
    browser.get("/wiki/page", {"set": "session=hers; Path=/; HttpOnly"})
    value = browser.cookies["session"]
    assert "hers" not in value
    for header in (
        f"session={value}",
        f"session={value}; {noor.cookie()}",
        f"cart={value}; {browser.cookie()}",
        f"session={value[:-8]}; {browser.cookie()}",
        f"session={value}\xe9; {browser.cookie()}",
    ):
        assert received(site.browser(), headers={"Cookie": header}) == []
    own = {"Cookie": f"session={value}; {browser.cookie()}"}
    assert received(site.browser(), headers=own) == ["session=hers"]


@pytest.mark.parametrize(
    "text",
    ["session=for-scripts; Path=/", f"session={'x' * 3500}; HttpOnly", 'session=""; HttpOnly'],
)
def test_what_cannot_be_encrypted_goes_out_as_it_is(site, text):
    assert text in site.signed_in().get("/wiki/page", {"set": text}).headers.getall("Set-Cookie")


def test_a_cookie_whose_path_is_unknown_stays_withheld(site):
    browser, page = site.browser(), "/wiki/shop/deep/page"
    browser.get(page, {"set": "cart=hers; Path=/wiki/shop"})
    browser.sign_in()
    assert received(browser, page) == ["cart=hers"]
    browser.sign_in("noor")
    assert received(browser) == []  # where the browser does not send it
    assert [received(browser, page), received(browser, page)] == [[], []]
    assert held(browser) == {"cart": "hers"}
    browser.get(page, {"set": "cart=his; Path=/wiki/shop"})
    assert received(browser, page) == ["cart=his"]


def test_a_cookie_that_a_script_sets_afterwards_is_received(site):
    browser = site.signed_in()
    browser.get("/wiki/page", {"set": "cart=hers; Path=/"})
    browser.sign_out()
    ours = "; ".join(f"{name}={value}" for name, value in browser.cookies.items())
    assert received(site.browser(), headers={"Cookie": f"{ours}; cart=new"}) == ["cart=new"]
    assert received(site.browser(), headers={"Cookie": f"{ours}; cart=hers"}) == []


def test_the_cookie_is_expired_with_its_own_path_and_domain(site):
    browser = site.signed_in()
    text = "session=hers; Domain=.example.test; Path=/wiki/; HttpOnly"
    sent = browser.get("/wiki/page", {"set": text}).headers.getall("Set-Cookie")
    header = "; ".join(cookie.partition(";")[0] for cookie in sent)
    answer = site.browser().get("/wiki/page", headers={"Cookie": header})
    assert "session=; Path=/wiki/; Max-Age=0; Domain=.example.test" in answer.headers.getall(
        "Set-Cookie"
    )


def test_a_client_cannot_inject_text_into_the_response(site):
    owner = site.signed_in().cookie().partition("=")[0] + "_owner_session"
    header = f"session=x; {owner}=7:evil test:/, Secure evil"
    answer = site.browser().get("/wiki/page", headers={"Cookie": header})
    assert answer.json == []
    assert "evil" not in str(answer.headerlist)


def test_the_response_that_expires_the_cookie_may_set_a_new_one(site, give):
    give(browser := site.signed_in())
    browser.sign_in("noor")
    answer = give(browser, "session=his")
    assert (answer.json, received(browser)) == ([], ["session=his"])
    [path] = {"/", "/wiki"} & {one.path for one in browser.cookiejar if one.name == "session"}
    assert f"session=; Path={path}; Max-Age=0" not in answer.headers.getall("Set-Cookie")


def test_what_is_set_after_signing_out_is_dropped_unless_it_has_been_emptied(site, give):
    give(browser := site.signed_in())
    browser.get("/wiki/page", {"sign_out": 1, "set": "session=hers-and-more; Path=/"})
    assert (held(browser), received(browser)) == ({}, [])
    browser.sign_in()
    browser.get("/wiki/page", {"sign_out": 1, "keep": 1, "set": "session=goodbye; Path=/"})
    assert received(browser) == ["session=goodbye"]


def test_a_bypassed_path_neither_sees_nor_replaces_the_cookie(site, give):
    give(browser := site.signed_in())
    answer = browser.get("/wiki/static", {"set": "session=empty; Path=/"})
    assert (answer.json, answer.headers.getall("Set-Cookie")) == ([], [])
    assert received(browser) == ["session=hers"]
    give(guest := site.browser(), "session=anyones")
    assert received(guest, "/wiki/static") == ["session=anyones"]


def test_another_sites_post_neither_sees_nor_replaces_the_cookie(site):
    browser = site.signed_in()
    browser.get("/wiki/page", {"set": "session=hers; Path=/; HttpOnly"})
    headers = {"Cookie": f"session={browser.cookies['session']}", "Sec-Fetch-Site": "cross-site"}
    answer = site.browser().post("/wiki/page?set=session%3Dempty", headers=headers)
    assert (answer.json, answer.headers.getall("Set-Cookie")) == ([], [])


@pytest.mark.parametrize(("secrets", "is_kept"), [(["n" * 32, SECRET], True), (["n" * 32], False)])
def test_a_change_of_secret(site, make_site, give, secrets, is_kept):
    give(browser := site.signed_in())
    browser.app = make_site(app=app, app_cookies="session", secret=secrets).browser().app
    assert received(browser) == ["session=hers"] * is_kept


def test_other_cookies_keep_their_bytes(site):
    header = 'word=voil\xc3\xa0; prefs={"a":"b"}; bare; session=x'
    assert received(site.browser(), headers={"Cookie": header}) == header.split("; ")


@pytest.mark.parametrize("names", ['"session"', "session*", [f"c{n}" for n in range(17)]])
def test_a_name_that_could_never_match_is_an_error(make_site, names):
    with pytest.raises(ConfigError, match="app_cookies: "):
        make_site(app_cookies=names)


@pytest.mark.parametrize("name", ["app_cookies", "before_login", "listeners"])
def test_a_method_keeps_a_name_that_has_become_a_setting(make_site, name):
    site = make_site({f"{name}.plugin": Directory(), f"{name}.label": "Ours"}, method=name)
    assert site.signed_in().seen()["method"] == name
