"""HTTP Basic. tests/system/clients has it with real clients."""

import logging
from base64 import b64encode

import pytest

from authmw import EventKind, LoginResult, Profile
from authmw.core.login import sessionless
from tests.support.actions import AUTH, operators_token, set_up_app
from tests.support.fakes import Directory, count, give_factor, outage, together
from tests.support.site import PASSWORD, echo
from tests.web.raw import call

CHALLENGE = 'Basic realm="authmw", charset="UTF-8"'
CHROME = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0.0.0 Safari/537.36"
RULES = {"require_login": "/private", "require_group": {"staff": "/staff"}}


@pytest.fixture
def make_site(make_site):
    return lambda **more: make_site({"features": "basic tokens totp", **RULES}, **more)


@pytest.fixture
def site(make_site):
    site = make_site()
    site.users.add("mira", PASSWORD)
    return site


def basic(username="mira", password=PASSWORD, encoding="utf-8"):
    return "Basic " + b64encode(f"{username}:{password}".encode(encoding)).decode()


def ask(site, *credentials, path="/private", **environ):
    return call(site, path, HTTP_AUTHORIZATION=basic(*credentials), **environ)


@pytest.mark.every_database(mysql=True)
def test_a_password_gives_the_user_and_no_session_or_cookie(site, database_url):
    site.users.add_to_group("mira", "staff")
    site.users.add_to_group("mira", "crew")
    for _ in range(2):
        answer = ask(site, path="/staff")
        assert (site.name_in(answer.json), answer.json["method"]) == ("mira", "basic")
        assert answer.json["user"] == site.users.find("mira").as_dict()
        assert "Set-Cookie" not in answer.headers
        assert answer.headers["Vary"] == "Cookie, Authorization"
    assert count(database_url, "sessions") == count(database_url, "keys") == 0
    assert ask(site, path="/auth/me").json["username"] == "mira"


def test_the_application_sees_the_header_only_where_authmw_does_not_read_it(make_site, foo):
    def app(environ, start_response):
        seen.append(environ.get("HTTP_AUTHORIZATION"))
        return echo(environ, start_response)

    seen, site = [], make_site(app=app, method=foo, bypass="/static")
    assert [site.name_in(ask(site, path=path).json) for path in ("/a", "/static")] == ["mira", None]
    assert ask(make_site(app=app, method=foo, features=""), path="/a").json["user"] is None
    assert seen == [None, basic(), basic()]


def test_the_rules_hold_and_the_account_pages_stay_closed(site):
    site.users.promote("mira")
    for path in ("/staff", "/auth/account", "/auth/account/tokens", "/auth/admin"):
        assert ask(site, path=path).status == 403, path
    assert ask(site, path="/staff").json["error_msg"] == "NOT_ALLOWED"
    assert call(site, "/auth/account").status == 302


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_credentials_may_be_utf8_or_latin1(site, encoding):
    site.users.add("zoë", password := "crème: brûlée à la figue")
    assert ask(site, "Zoë", password, encoding).json["user"]["username"] == "zoë"


@pytest.mark.parametrize(
    "header",
    [
        *("Basic", "Basic ", "Basic !!!!", "Basic bWlyYQ==", "Basic bWlyYTp4=x", "Basic \xff\xfe"),
        *(basic(""), basic("mira", ""), basic("mi\0ra"), basic("mira", "a\0b"), basic("m" * 300)),
        *(basic("mira", "x" * 5000), "Basic " + "QUFB" * 5000, f"{basic()}, {basic()}"),
    ],
    ids=lambda header: ascii(header[:24]),
)
def test_malformed_credentials_get_401_even_with_a_good_cookie(site, header):
    cookie = site.signed_in().cookie()
    for path in ("/about", "/auth/me", "/auth/verify"):
        answer = call(site, path, HTTP_AUTHORIZATION=header, HTTP_COOKIE=cookie)
        assert (answer.status, answer.headers.get_all("WWW-Authenticate")) == (401, [CHALLENGE])


def test_an_unknown_name_and_a_wrong_password_look_alike(site, clock):
    wrong, unknown = ask(site, "mira", "not the password"), ask(site, "nobody", PASSWORD)
    assert (wrong.status, wrong.body, wrong.headers.items()) == (
        *(401, unknown.body, unknown.headers.items()),
    )
    assert clock.slept == [0.25, 0.25]


@pytest.mark.parametrize(
    "environ",
    [
        {},
        {"HTTP_USER_AGENT": "git/2.39.5", "HTTP_ACCEPT": "*/*", "HTTP_ACCEPT_LANGUAGE": "de"},
        {"HTTP_ACCEPT": "application/vnd.pypi.simple.v1+json, text/html; q=0.01"},
        {"HTTP_USER_AGENT": "pip/21.0", "HTTP_ACCEPT": "text/html"},
        {"HTTP_ACCEPT": "application/json"},
        {"HTTP_USER_AGENT": "Mozilla/5.0 (Windows NT 10.0) WindowsPowerShell/5.1"},
        {"HTTP_USER_AGENT": CHROME, "HTTP_ACCEPT": "text/html", "REQUEST_METHOD": "PROPFIND"},
    ],
)
def test_a_client_that_is_no_browser_is_challenged(site, environ):
    answer = call(site, "/private", **environ)
    assert (answer.status, answer.headers.get_all("WWW-Authenticate")) == (401, [CHALLENGE])
    assert "Set-Cookie" not in answer.headers
    assert call(site, "/about", **environ).status == 200


@pytest.mark.parametrize(
    ("environ", "status"),
    [
        ({"HTTP_SEC_FETCH_MODE": "navigate", "HTTP_ACCEPT": "*/*"}, 302),
        ({"HTTP_UPGRADE_INSECURE_REQUESTS": "1"}, 302),
        ({"HTTP_USER_AGENT": CHROME, "HTTP_ACCEPT": "text/html,*/*;q=0.8"}, 302),
        ({"HTTP_SEC_FETCH_MODE": "cors"}, 401),
        ({"HTTP_X_REQUESTED_WITH": "XMLHttpRequest"}, 401),
        ({"HTTP_USER_AGENT": CHROME, "HTTP_ACCEPT": "*/*", "HTTP_ACCEPT_LANGUAGE": "en"}, 401),
    ],
)
def test_a_browser_is_never_challenged(site, environ, status):
    answers = [call(site, "/private", **environ), ask(site, "mira", "wrong", **environ)]
    answers += [call(site, "/auth/me", **environ)]
    assert [answer.status for answer in answers] == [status, status, 401]
    assert not any("Basic" in one.headers.get("WWW-Authenticate", "") for one in answers)


@pytest.mark.parametrize(
    ("sent", "who"),
    [
        ({"MODE": "navigate", "SITE": "none"}, None),
        ({"MODE": "no-cors", "SITE": "cross-site"}, None),
        ({"MODE": "cors", "ORIGIN": "http://blog.test"}, None),
        ({"MODE": "cors", "SITE": "same-origin"}, "mira"),
        ({"MODE": "cors", "SITE": "cross-site", "ORIGIN": "https://app.test"}, "mira"),
    ],
)
def test_a_password_that_a_browser_sends_by_itself_signs_nobody_in(make_site, foo, sent, who):
    site = make_site(method=foo, trusted_origins="https://app.test")
    names = {"MODE": "HTTP_SEC_FETCH_MODE", "SITE": "HTTP_SEC_FETCH_SITE", "ORIGIN": "HTTP_ORIGIN"}
    environ = {names[key]: value for key, value in sent.items()}
    assert site.name_in(ask(site, path="/about", **environ).json) == who


def test_a_token_is_a_password_for_any_username(site, make_site):
    token = operators_token(site)
    for username in ("mira", "__token__", ""):
        answer = ask(site, username, token).json
        assert (site.name_in(answer), answer["method"]) == ("mira", "token")
    assert ask(make_site(features="basic"), "mira", token).status == 401
    site.users.end_sessions("mira")
    refusal = ask(site, "mira", token)
    assert (refusal.json["error_msg"], refusal.headers["WWW-Authenticate"]) == (
        "BAD_TOKEN",
        CHALLENGE,
    )


def test_a_password_may_start_like_a_token(site):
    site.users.set_password("mira", password := f"authmw_{PASSWORD}")
    assert ask(site, "mira", password).status == 200


def test_an_account_that_has_or_needs_a_second_factor_must_use_a_token(site, make_site, clock):
    assert ask(make_site(require_mfa="everyone")).json["error_msg"] == "TOKEN_REQUIRED"
    set_up_app(site.signed_in(), clock)
    for one in (site, make_site(features="basic")):
        refusal = ask(one)
        assert (refusal.status, refusal.json["error_msg"]) == (401, "TOKEN_REQUIRED")
        assert "Set-Cookie" not in refusal.headers
    assert ask(site, "mira", "wrong").json["error_msg"] == "WRONG_CREDENTIALS"
    assert ask(site, "mira", operators_token(site)).status == 200


def test_mfa_without_tokens_gets_a_warning(make_site, caplog):
    make_site()
    assert "Add tokens" not in caplog.text
    make_site(features="basic totp")
    assert "Add tokens" in caplog.text


def test_a_right_password_is_checked_once_a_minute(make_site, foo, clock):
    asked = []
    site = make_site(method=foo, before_login=lambda user, request: asked.append(user.username))
    for seconds in (0, 1, 58, 1, -1):  # setting the clock back makes nothing recent
        clock.advance(seconds)
        assert ask(site).status == 200
    assert len(foo.called("login")) == len(asked) == 3
    assert len(foo.called("validate_session")) == 5


def test_a_client_that_runs_all_day_is_logged_once_an_hour(make_site, foo, clock):
    events, site = [], make_site(method=foo)
    site.auth.add_listener(events.append)
    for _ in range(7):
        ask(site)
        clock.advance(minutes=10)
    ask(site, REMOTE_ADDR="192.0.2.2")
    signed_in = [one for one in events if one.kind is EventKind.SIGNED_IN]
    assert {(one.method, one.detail) for one in signed_in} == {("foo", "basic")}
    assert [one.time - signed_in[0].time for one in signed_in] == [0, 3600, 4200]


def test_before_login_refuses_and_is_asked_for_each_ip_address(make_site, foo):
    def from_the_office(user, request):
        return None if request.remote_addr == "192.0.2.1" else "Only from the office."

    site = make_site(method=foo, before_login=from_the_office)
    assert ask(site).status == 200
    refusal = ask(site, REMOTE_ADDR="203.0.113.9")
    assert (refusal.status, refusal.json["message"]) == (403, "Only from the office.")


CHANGES = {
    "password": (lambda site, url: site.users.set_password("mira", "another " + PASSWORD), 401),
    "deactivation": (lambda site, url: site.users.deactivate("mira"), 403),
    "deletion": (lambda site, url: site.users.delete("mira"), 401),
    "factor": (lambda site, url: set_up_app(site.signed_in(), site.clock), 401),
    "stored factor": (lambda site, url: give_factor(url, site.users.find("mira")), 401),
    "mfa group": (lambda site, url: site.users.add_to_group("mira", "keyholders"), 401),
    "group": (lambda site, url: site.users.remove_from_group("mira", "staff"), 403),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_another_process_holds_on_the_next_request(
    site, make_site, database_url, change
):
    site.users.add_to_group("mira", "staff")
    other = make_site(require_mfa="keyholders")
    assert ask(other, path="/staff").status == 200
    act, status = CHANGES[change]
    act(site, database_url)
    assert ask(other, path="/staff").status == status


def test_the_method_can_withdraw_a_cached_password(make_site, foo):
    foo.people["mira"] = Profile("mira", session_data={"version": 1})
    site = make_site(method=foo)
    assert ask(site).status == 200
    [(row,)] = foo.called("validate_session")
    assert (row.session_method, row.session_data, row.signing_in) == ("foo", {"version": 1}, False)
    foo.answers["validate_session"] = False
    assert ask(site).status == 403


def test_a_method_that_is_taken_out_of_use_accepts_no_cached_password(make_site, site, tmp_path):
    (tmp_path / "htpasswd").write_text("noor:{SHA}x\n")
    site = make_site(htpasswd={"file": tmp_path / "htpasswd"})
    site.auth._services.chain.save({}, {"method": "db htpasswd"})
    assert ask(site).status == 200
    site.auth._services.chain.save({"method": "db htpasswd"}, {"method": "htpasswd"})
    assert ask(site).status == 401


def test_it_shares_the_rate_limit_of_the_form_and_the_cache_is_no_way_round(site):
    assert ask(site).status == ask(site, REMOTE_ADDR="192.0.2.2").status == 200
    assert [ask(site, "mira", f"guess {n}").status for n in range(11)] == [401] * 10 + [429]
    refusal = ask(site)
    assert (refusal.status, refusal.headers["Retry-After"]) == (429, "900")
    site.browser().sign_in(status=429)
    assert ask(site, REMOTE_ADDR="192.0.2.2").status == 200


def test_a_running_client_does_not_reset_the_rate_limit(make_site, foo):
    site = make_site(method=foo)
    statuses = [(ask(site).status, ask(site, "mira", "a guess").status) for _ in range(11)]
    assert statuses == [(200, 401)] * 10 + [(429, 429)]


def test_a_flood_of_guesses_is_shed_and_a_running_client_is_not(make_site, foo, clock, monkeypatch):
    monkeypatch.setattr(clock, "sleep", clock.advance)
    monkeypatch.setattr(sessionless, "CACHE_SECONDS", 1)
    site, guesses = make_site(method=foo), []
    for number in range(40 if site.adapter == "wsgi" else 60):  # threads allow for more
        assert ask(site).status == 200
        guesses.append(ask(site, f"user{number}", REMOTE_ADDR=f"198.51.100.{number}").status)
    clock.advance(1)
    assert (guesses[0], guesses[-1], ask(site).status) == (401, 429, 200)


def test_the_empty_password_that_git_tries_first_costs_no_check(make_site, foo):
    site = make_site(method=foo)
    assert [ask(site, "mira", one).status for one in ("", PASSWORD) * 2] == [401, 200] * 2
    assert len(foo.called("login")) == 1


def test_the_cache_is_bounded(make_site, foo, monkeypatch):
    monkeypatch.setattr(sessionless, "MAX_CACHED", 2)
    site = make_site(method=foo)
    for last in (1, 2, 3, 3, 2, 1):
        ask(site, REMOTE_ADDR=f"192.0.2.{last}")
    assert len(foo.called("login")) == 4


def test_parallel_first_requests_all_succeed(make_site):
    site = make_site(method=Directory())
    assert {answer.status for answer in together([lambda: ask(site)] * 14)} == {200}


def test_an_outage_is_503(make_site, foo, database_url):
    site = make_site(method=foo)
    assert ask(site).status == 200
    with outage(database_url):
        assert ask(site).status == 503
    foo.answers["login"] = LoginResult.unavailable()
    refusal = ask(site, REMOTE_ADDR="192.0.2.2")
    assert (refusal.status, refusal.headers["Retry-After"]) == (503, "5")


def test_no_credential_is_logged(site, caplog):
    caplog.set_level(logging.DEBUG)
    token = operators_token(site)
    for credentials in [
        (),
        ("mira", f"{PASSWORD}!"),
        (PASSWORD, "mira"),
        (token, "x"),
        ("", token),
    ]:
        ask(site, *credentials)
    assert caplog.text.count("sign_in_failed") == 3
    assert [one for one in (PASSWORD, token, basic()[6:]) if one in caplog.text] == []


def test_forward_auth_challenges_a_client_and_redirects_a_browser(site):
    verify = {"path": "/auth/verify", "QUERY_STRING": "redirect=1"}
    verify["HTTP_X_FORWARDED_URI"] = "/wiki/private"
    assert call(site, **verify).headers["WWW-Authenticate"] == CHALLENGE
    assert call(site, **verify, HTTP_SEC_FETCH_MODE="navigate").status == 302
    assert ask(site, **verify).headers["X-Remote-User"] == "mira"


def test_the_account_page_lists_it_among_the_sign_ins(site):
    ask(site)
    assert "HTTP Basic" in site.signed_in().get(f"{AUTH}/account")
