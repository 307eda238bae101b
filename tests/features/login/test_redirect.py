import pytest

from authmw import ConfigError, LoginResult, Plugin
from tests.support.fakes import Directory
from tests.support.redirect_plugin import BASE_URL, Tickets, query_of
from tests.support.site import PASSWORD, SAME_ORIGIN


@pytest.fixture
def tickets():
    return Tickets()


@pytest.fixture
def site(make_site, tickets):
    return make_site(method=[tickets, "db"], base_url=BASE_URL, require_login="/private")


@pytest.fixture
def sole(make_site, tickets):
    return make_site(method=tickets, base_url=BASE_URL, require_login="/private")


def begin(browser, target="/wiki/private"):
    return browser.get("/wiki/auth/login/tickets", {"next": target}, status=302).location


def signed_in(site, tickets, username="mira", sid="one"):
    browser = site.browser()
    browser.get(tickets.approve(begin(browser), username, sid), status=303)
    return browser


def flow_cookies(browser):
    return [cookie for cookie in browser.cookiejar if "_flow" in cookie.name]


def test_the_button_leads_through_the_provider_to_the_page_asked_for(site, tickets):
    browser = site.browser()
    page = browser.get("/wiki/private/a%20b?x=%C3%A9").follow()
    assert "password" in page.form.fields
    away = page.click("Sign in with Example ID").location
    assert query_of(away)["back"] == f"{BASE_URL}/auth/callback/tickets"
    assert browser.get(tickets.approve(away)).location == "/wiki/private/a%20b?x=%C3%A9"
    assert (browser.who(), browser.seen()["method"]) == ("mira", "tickets")
    assert flow_cookies(browser) == []


def test_the_callback_url_takes_the_mount_if_base_url_has_no_path(make_site, tickets):
    browser = make_site(method=tickets, base_url="http://apps.test").browser(HTTP_HOST="evil.test")
    assert query_of(begin(browser))["back"] == "http://apps.test/wiki/auth/callback/tickets"


def test_a_sole_provider_is_redirected_to_at_once_but_not_after_a_refusal(sole):
    browser = sole.browser()
    away = browser.get("/wiki/private").follow(status=302).location
    state = query_of(away)["state"]
    page = browser.get("/wiki/auth/callback/tickets", {"state": state}, status=401)
    page.mustcontain("cancelled or refused", "Sign in with Example ID", no="<form")
    assert "next=/wiki/private" in page


def test_a_password_is_never_offered_to_a_method_that_takes_none(site, sole, caplog):
    sole.browser().sign_in_json(status=401)
    site.users.add("noor", PASSWORD)
    assert site.signed_in("noor").who() == "noor"
    assert "failed:" not in caplog.text


def test_two_tabs_finish_in_the_other_order(site, tickets):
    browser = site.browser()
    first, second = begin(browser, "/wiki/one"), begin(browser, "/wiki/two")
    assert browser.get(tickets.approve(second)).location == "/wiki/two"
    assert browser.get(tickets.approve(first)).location == "/wiki/one"
    assert browser.who() == "mira"


@pytest.mark.parametrize("path", ["/wiki/private", "/wiki/auth/login/tickets"])
def test_background_requests_start_no_flow(sole, path):
    browser = sole.browser()
    for _ in range(60):
        browser.get(path, headers={"Sec-Fetch-Mode": "cors"}, status=401)
    browser.get("/wiki/auth/login", headers={"Sec-Fetch-Mode": "cors"}, status=200)
    assert not browser.cookies


@pytest.mark.parametrize("length", [1, 1700, 3900])
def test_abandoned_flows_do_not_pile_up(site, tickets, clock, length):
    browser, target = site.browser(), "/wiki/" + "a" * length
    for _ in range(30):
        clock.advance(1)
        away = begin(browser, target)
    held = flow_cookies(browser)
    assert len(held) <= 8
    assert sum(len(f"{one.name}={one.value}; ") for one in held) <= 4000
    assert browser.get(tickets.approve(away)).location == (target if length < 1800 else "/wiki/")


def test_an_answer_needs_the_browser_that_began_and_works_once(site, tickets):
    own, other = site.browser(), site.browser()
    back = tickets.approve(begin(own))
    begin(other)
    other.get(back, status=400).mustcontain("another browser")
    assert other.who() is None
    own.get(back, status=303)
    assert own.get(back, status=303).location == "/wiki/private"  # the Back button
    own.sign_out()
    own.get(back, status=400)


def test_a_flow_expires(site, tickets, clock):
    browser = site.browser()
    back = tickets.approve(begin(browser))
    clock.advance(minutes=10)
    browser.get(back, status=400)
    assert browser.who() is None


def test_one_providers_flow_is_no_good_at_anothers_callback(make_site, tickets):
    site = make_site(method=[tickets, "twin"], twin={"plugin": tickets}, base_url=BASE_URL)
    browser = site.browser()
    browser.get(tickets.approve(begin(browser)).replace("/tickets", "/twin"), status=400)


@pytest.mark.parametrize("query", ["", "state=", "state=%FF%00", "state=" + "x" * 9000])
def test_an_odd_state_is_refused(site, query):
    browser = site.browser()
    begin(browser)
    browser.get(f"/wiki/auth/callback/tickets?{query}", status=400)


def test_the_target_stays_on_the_site(site, tickets):
    browser = site.browser()
    assert browser.get(tickets.approve(begin(browser, "//other.test"))).location == "/wiki/"


@pytest.mark.parametrize("route", ["login/db", "login/nope", "callback/db", "login/tickets/more"])
def test_other_names_are_not_found(site, route):
    site.browser().get(f"/wiki/auth/{route}", status=404)


def test_inactive_users_and_namesakes_are_refused(site, tickets):
    signed_in(site, tickets)
    site.users.deactivate("mira")
    site.users.add("noor", PASSWORD)
    for name, reason in [("mira", "not active"), ("noor", "another account")]:
        browser = site.browser()
        browser.get(tickets.approve(begin(browser), name), status=403).mustcontain(reason)
        assert browser.who() is None


def test_an_outage_leaves_the_form_and_logs_no_token(site, tickets, caplog):
    browser = site.browser()
    away = begin(browser)
    back, tickets.is_down = tickets.approve(away), True
    for url in (back, "/wiki/auth/login/tickets"):
        page = browser.get(url, status=503)
        assert page.headers["Retry-After"]
        assert "password" in page.form.fields
    assert "cannot redeem *** for ***" in caplog.text


@pytest.mark.parametrize(
    "url",
    [None, "javascript:alert(1)", "//other.test", "https://a.test/\r\nX: y", "https://é.test"],
)
def test_begin_must_return_a_url(make_site, tickets, url):
    tickets.begin = lambda flow: url
    browser = make_site(method=tickets, base_url=BASE_URL).browser()
    browser.get("/wiki/auth/login/tickets", status=503)
    assert not browser.cookies


def test_signing_out_goes_on_to_the_provider(site, tickets):
    browser = signed_in(site, tickets)
    cookie = browser.cookie()
    assert query_of(browser.sign_out().location) == {
        "sid": "one",
        "back": f"{BASE_URL}/auth/logout",
    }
    assert site.who(cookie) is None
    answer = signed_in(site, tickets).post_json("/wiki/auth/logout", {}).json
    assert answer["redirect_to"].startswith("https://id.example.test/out?")


def test_signing_out_does_not_lead_straight_back_in(make_site, tickets):
    tickets.logout_redirect = lambda: 1 / 0
    browser = signed_in(make_site(method=tickets, base_url=BASE_URL), tickets)
    left = browser.post("/wiki/auth/logout", {"next": "/wiki/private"}, headers=SAME_ORIGIN)
    left.follow(status=200).mustcontain("You are signed out")


@pytest.mark.parametrize("database_kind", ["sqlite", "postgresql", "mariadb"])
@pytest.mark.parametrize(
    ("fields", "left"),
    [
        ({"sid": 'a%_"é'}, [None, "mira", None]),
        ({"sub": "mira"}, [None, None, "noor"]),
        ({"sub": "mira", "sid": 'a%_"é'}, [None, "mira", "noor"]),
        ({"sid": "%"}, ["mira", "mira", "noor"]),
        ({"sid": "B"}, ["mira", "mira", "noor"]),
    ],
)
def test_the_backchannel_ends_just_the_sessions_named(site, tickets, fields, left):
    people = [("mira", 'a%_"é'), ("mira", "b"), ("noor", 'a%_"é')]
    browsers = [signed_in(site, tickets, *person) for person in people]
    site.browser().post("/wiki/auth/backchannel/tickets", {"key": "shared", **fields}, status=200)
    assert [browser.who() for browser in browsers] == left


def test_the_backchannel_refuses_bad_requests(site, tickets):
    browser, url = signed_in(site, tickets), "/wiki/auth/backchannel/tickets"
    site.browser().post(url, {"sub": "mira"}, status=400)
    site.browser().post(url, {"key": "shared"}, status=503)  # it would end everyone's
    site.browser().post(url, {"key": "x" * 70_000}, status=413)
    foreign = {"Sec-Fetch-Site": "cross-site"}
    site.browser().post(url, {"key": "shared", "sub": "mira"}, headers=foreign, status=403)
    assert browser.who() == "mira"


def test_ending_a_users_sessions_ends_their_remember_me_tokens_too(make_site):
    foo = Directory()
    browser = make_site(method=foo).signed_in(remember=True)
    assert foo.site.end_sessions("other", external_id="mira") == 0
    assert foo.site.end_sessions("foo", external_id="mira") == 1
    assert browser.who() is None


def test_a_label_can_be_set_and_stays_text(make_site, tickets):
    site = make_site(method=[tickets, "db"], base_url=BASE_URL, tickets={"label": "<b>{0}"})
    site.browser().get("/wiki/auth/login").mustcontain("Sign in with &lt;b&gt;{0}")


def test_start_up_asks_for_base_url_and_for_both_hooks(make_site, tickets):
    class Half(Plugin):
        def login(self):
            return LoginResult.unknown_user()

        def begin(self):
            return "/"

    with pytest.raises(ConfigError, match=r"(?s)base_url: required.*both begin and callback"):
        make_site(method=[tickets, Half()])


def test_a_drop_in_file_can_redirect(make_site, tmp_path):
    (tmp_path / "auth_foo.py").write_text(
        "from authmw import LoginResult\n"
        "takes_password = False\n"
        "def login_foo(): pass\n"
        "def begin_foo(flow): return f'{flow.callback_url}?state={flow.state}'\n"
        "def callback_foo(config): return LoginResult.success({'username': config.name})\n"
    )
    site = make_site(method="foo", foo={"name": "zoë"}, plugin_dir=tmp_path, base_url=BASE_URL)
    browser = site.browser()
    browser.get("/wiki/auth/login").follow()
    assert browser.who() == "zoë"


def test_a_method_has_only_the_routes_of_its_hooks(site):
    for route in ("login", "callback"):
        site.browser().get(f"/wiki/auth/{route}/db", status=404)
