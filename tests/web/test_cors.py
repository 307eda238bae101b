"""`trusted_origins`. tests/system/clients has it in Chromium."""

import pytest

from authmw import ConfigError
from tests.support.actions import set_up_app
from tests.support.fakes import outage
from tests.support.site import PASSWORD, echo
from tests.web.raw import call

pytestmark = pytest.mark.both_adapters

FRONT = "https://app.example.org"
OTHERS = ["https://blog.example.org", "http://app.example.org", f"{FRONT}:8443", f"{FRONT}.test"]
OTHERS += ["null", f"{FRONT},{FRONT}", ""]
FROM_FRONT = {"Origin": FRONT, "Sec-Fetch-Site": "same-site", "Sec-Fetch-Mode": "cors"}


@pytest.fixture
def reached():
    return []


@pytest.fixture
def own_headers():
    return []


@pytest.fixture
def site(make_site, reached, own_headers):
    def app(environ, start_response):
        reached.append(environ["PATH_INFO"])
        return echo(environ, lambda status, headers: start_response(status, headers + own_headers))

    site = make_site(
        app=app,
        trusted_origins="HTTPS://App.example.org:443/ http://localhost:5173",
        features="totp tokens basic",
        require_login="/private write:/wiki",
        require_group={"staff": "/staff"},
        bypass="/static",
    )
    site.users.add("mira", PASSWORD, admin=True)
    return site


def cors_of(answer):
    return {
        name[15:]: value
        for name, value in answer.headers.items()
        if name.startswith("Access-Control-")
    }


def varies(answer):
    return [
        one for name, value in answer.headers.items() if name == "Vary" for one in value.split(", ")
    ]


def preflight(site, path, origin=FRONT, verb="PUT", names="content-type,x-own", **environ):
    asked = {
        "HTTP_ACCESS_CONTROL_REQUEST_METHOD": verb,
        "HTTP_ACCESS_CONTROL_REQUEST_HEADERS": names,
    }
    return call(site, path, REQUEST_METHOD="OPTIONS", HTTP_ORIGIN=origin, **asked, **environ)


def is_readable(answer):
    found = cors_of(answer)
    assert varies(answer).count("Origin") == 1
    return (found.get("Allow-Origin"), found.get("Allow-Credentials")) == (FRONT, "true")


@pytest.mark.parametrize("path", ["/private", "/wiki", "/about", "/static", "/auth/login"])
def test_a_listed_origins_preflight_is_answered_without_the_database(
    site, reached, database_url, path
):
    with outage(database_url, "saved_settings"):
        answer = preflight(site, path)
    assert (answer.status, reached) == (200, [])
    assert cors_of(answer) == {
        "Allow-Origin": FRONT,
        "Allow-Credentials": "true",
        "Allow-Methods": "PUT",
        "Allow-Headers": "content-type,x-own",
        "Max-Age": "600",
    }
    asked = {"Origin", "Access-Control-Request-Method", "Access-Control-Request-Headers"}
    assert asked <= set(varies(answer))


@pytest.mark.parametrize("origin", OTHERS[:-1])
def test_another_origins_preflight_reaches_only_public_paths(site, reached, origin):
    cookie = site.signed_in().cookie()
    for path, status in {"/private": 403, "/wiki": 403, "/auth/login": 403, "/about": 200}.items():
        answer = preflight(site, path, origin, HTTP_COOKIE=cookie)
        assert (answer.status, cors_of(answer), "Origin" in varies(answer)) == (status, {}, True)
    assert reached == ["/about"]


@pytest.mark.parametrize(
    "sent", [{"verb": "PUT\r\nA: b"}, {"names": "a\nb"}, {"names": "a" * 3000}]
)
def test_a_malformed_preflight_is_not_echoed(site, sent):
    assert cors_of(preflight(site, "/private", **sent)) == {}


def test_a_plain_options_request_is_no_preflight(site):
    assert call(site, "/about", REQUEST_METHOD="OPTIONS", HTTP_ORIGIN=FRONT).json["user"] is None


def test_a_listed_origin_signs_in_with_a_second_factor_and_out(site, clock):
    app, browser = set_up_app(site.signed_in(), clock), site.browser()

    def post(route, status, **fields):
        return browser.post_json(f"/wiki/auth{route}", fields, headers=FROM_FRONT, status=status)

    def get(path, status):
        return browser.get(f"/wiki{path}", headers=FROM_FRONT, status=status)

    answers = [get("/private", 401), post("/login", 401, username="mira", password=PASSWORD)]
    answers += [post("/mfa/totp", 200, code=app.code()), get("/private", 200), get("/staff", 403)]
    answers += [
        get("/static", 200),
        get("/auth/me", 200),
        post("/logout", 200),
        get("/auth/me", 401),
    ]
    answers += [browser.get("/wiki/a", headers=FROM_FRONT | {"Authorization": "Basic"}, status=401)]
    assert all(map(is_readable, answers))
    assert "Retry-After" in cors_of(answers[1])["Expose-Headers"]


@pytest.mark.parametrize("origin", OTHERS)
def test_no_other_origin_gets_anything(site, origin):
    browser, headers = site.signed_in(), FROM_FRONT | {"Origin": origin}
    answers = [browser.get(f"/wiki{path}", headers=headers) for path in ("/private", "/auth/me")]
    fields = {"username": "mira", "password": PASSWORD}
    for route in ("/login", "/logout"):
        answers.append(browser.post_json(f"/wiki/auth{route}", fields, headers=headers, status=403))
    assert [(cors_of(one), "Origin" in varies(one)) for one in answers] == [({}, True)] * 4


def test_a_listed_origin_cannot_use_the_account_page_or_the_panel(site):
    browser = site.signed_in()
    for route in ("/account/tokens", "/admin/groups"):
        assert not is_readable(browser.get(f"/wiki/auth{route}", headers=FROM_FRONT))
        fields = {"action": "add", "name": "a", "days": "1"}
        refusal = browser.post_json(f"/wiki/auth{route}", fields, headers=FROM_FRONT, status=403)
        assert refusal.json["error_msg"] == "CROSS_SITE"


def test_the_applications_own_headers_are_not_doubled(site, own_headers):
    own_headers += [("access-control-allow-origin", "*"), ("Vary", "origin")]
    own_headers += [("Access-Control-Allow-Credentials", "true")]
    own_headers += [("Access-Control-Expose-Headers", "X-Total")]
    headers = call(site, HTTP_ORIGIN=FRONT).headers
    names = ("Allow-Origin", "Allow-Credentials", "Expose-Headers")
    assert [headers.get_all(f"Access-Control-{name}") for name in names] == [
        *([FRONT], ["true"], ["X-Total"])
    ]
    assert headers.get_all("Vary") == ["origin, Cookie, Authorization"]
    assert call(site, HTTP_ORIGIN=OTHERS[0]).headers["Access-Control-Allow-Origin"] == "*"


def test_an_application_cannot_show_a_users_page_to_another_origin(site, own_headers):
    own_headers += [("Access-Control-Allow-Origin", OTHERS[0])]
    own_headers += [("Access-Control-Allow-Credentials", "true")]
    cookie = site.signed_in().cookie()
    for path in ("/private", "/about"):
        assert cors_of(call(site, path, HTTP_ORIGIN=OTHERS[0], HTTP_COOKIE=cookie)) == {}


def test_without_the_setting_nothing_changes(make_site):
    answer = preflight(make_site(), "/about")
    assert (answer.json["user"], cors_of(answer), varies(answer)) == (None, {}, ["Cookie"])


@pytest.mark.parametrize(
    "origin",
    [
        "*",
        "null",
        "app.example.org",
        "https://*.example.org",
        f"{FRONT}/app",
        f"{FRONT}:0",
        "ftp://a",
    ],
)
def test_what_is_no_exact_origin_stops_the_start(make_site, origin):
    with pytest.raises(ConfigError, match="trusted_origins"):
        make_site(trusted_origins=origin)
