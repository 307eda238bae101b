"""`/logout`, `/me`, and what all of authmw's own routes have in common."""

import pytest

from authmw import ANONYMOUS
from tests.support.fakes import outage
from tests.support.site import SAME_ORIGIN
from tests.web.raw import MIRA, call

LOGOUT = "/wiki/auth/logout"
ASKS_FOR_JSON = {"Accept": "application/json"}


def test_get_logout_shows_a_button_and_ends_nothing(wiki):
    browser = wiki.signed_in()
    page = browser.get(LOGOUT, status=200)
    assert (page.form.method, page.form.action) == ("post", LOGOUT)
    assert browser.who() == "mira"
    assert page.form.submit(status=303).headers["Location"] == LOGOUT
    assert browser.who() is None


def test_a_guest_is_told_that_they_are_signed_out(wiki):
    browser = wiki.browser()
    page = browser.get(LOGOUT, status=200)
    assert "signed out" in page
    assert not page.forms
    browser.post(LOGOUT, headers=SAME_ORIGIN, status=303)
    assert not browser.cookies


@pytest.mark.parametrize("body", [b"{}", b""])
def test_json_signs_out_and_the_saved_cookies_are_a_guest_s(wiki, body):
    browser = wiki.signed_in(remember=True)
    saved = f"{browser.cookie()}; {browser.cookie('remember')}"
    answer = browser.post(LOGOUT, body, headers={"Content-Type": "application/json"}, status=200)
    assert answer.json["user"]["user_id"] == ANONYMOUS
    assert wiki.who(saved) is None


def test_me_is_the_user_row_or_401(wiki):
    assert wiki.browser().get("/wiki/auth/me", status=401).json["error_msg"] == "LOGIN_REQUIRED"
    answer = wiki.signed_in("sam").get("/wiki/auth/me", status=200)
    assert answer.content_type == "application/json"
    assert (answer.json["username"], answer.json["groups"]) == ("sam", ["staff"])


def test_an_unknown_path_under_the_prefix_is_404_and_a_lookalike_is_the_application_s(wiki):
    browser = wiki.browser()
    for path in ("/auth", "/auth/", "/auth/nothing", "/auth/login/more", "/auth/../private"):
        assert "Page not found" in browser.get(f"/wiki{path}", status=404)
    refusal = browser.get("/wiki/auth/nothing", headers=ASKS_FOR_JSON, status=404).json
    assert set(refusal) == {"error_msg", "message"}
    assert browser.seen("/authors")["user"] is None
    assert browser.get("/wiki/auth/login/").form


def test_another_verb_is_405_with_allow(wiki):
    allowed = {"login": "GET, POST, HEAD", "logout": "GET, POST, HEAD", "me": "GET, HEAD"}
    for route, verbs in allowed.items():
        for verb in {"POST", "PUT", "DELETE", "OPTIONS", "TRACE"} - set(verbs.split(", ")):
            answer = call(wiki, f"/auth/{route}", REQUEST_METHOD=verb)
            assert (answer.status, answer.headers["Allow"]) == (405, verbs)


def test_head_has_the_headers_of_get_and_no_body(wiki):
    for path in ("/auth/logout", "/auth/me", "/auth/nothing", "/private"):
        get, head = call(wiki, path), call(wiki, path, REQUEST_METHOD="HEAD")
        assert (head.status, head.headers.items()) == (get.status, get.headers.items())
        assert head.body == b""


def test_no_answer_of_ours_can_be_cached_framed_or_sniffed(wiki):
    browser = wiki.browser()
    answers = [
        browser.get("/wiki/private", status=302),
        browser.get("/wiki/auth/me", status=401),
        browser.get("/wiki/auth/login"),
        browser.sign_in("zoë", status=401),
        browser.sign_in(),
        browser.get("/wiki/staff", status=403),
        browser.get("/wiki/auth/nothing", status=404),
        browser.sign_out(),
    ]
    for answer in answers:
        assert answer.headers.getall("Cache-Control") == ["private, no-store"]
        assert answer.headers.getall("Vary") == ["Cookie"]
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
        assert answer.headers["X-Frame-Options"] == "DENY"
        assert answer.headers["Referrer-Policy"] == "same-origin"
        policy = set(answer.headers["Content-Security-Policy"].split("; "))
        assert {"default-src 'none'", "base-uri 'none'", "frame-ancestors 'none'"} <= policy
    sent = call(wiki, "/auth/login", QUERY_STRING="next=/a")
    assert int(sent.headers["Content-Length"]) == len(sent.body)


def test_the_routes_move_with_the_prefix(make_wiki):
    browser = make_wiki(prefix="/my/door", require_login="/private").browser()
    assert browser.get("/wiki/private").headers["Location"].startswith("/wiki/my/door/login?")
    browser.post_json("/wiki/my/door/login", MIRA, status=200)
    assert browser.seen("/auth/login")["user"]["username"] == "mira"
    assert browser.get("/wiki/my/door/logout").form.action == "/wiki/my/door/logout"


def test_a_database_outage_is_503_as_a_page_or_as_json_and_takes_no_cookie(wiki, database_url):
    browser = wiki.signed_in()
    with outage(database_url):
        page = browser.get("/wiki/private", status=503)
        others = [
            browser.get("/wiki/auth/me", headers=ASKS_FOR_JSON, status=503),
            browser.get("/wiki/private", headers=ASKS_FOR_JSON, status=503),
        ]
    assert "Temporarily unavailable" in page
    assert [answer.json["error_msg"] for answer in others] == ["UNAVAILABLE"] * 2
    assert [answer.headers["Retry-After"] for answer in (page, *others)] == ["5"] * 3
    assert browser.who() == "mira"
