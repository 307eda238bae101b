"""CSRF protection: which POST requests are accepted as the user's own."""

import json

import pytest

from tests.support.fakes import sql
from tests.support.site import PASSWORD
from tests.web.raw import JSON, MIRA, call, post

pytestmark = pytest.mark.both_adapters

OWN, OTHER = "http://apps.test", "http://other.test"
LOGOUT = "/wiki/auth/logout"


def statuses(site, origin=None, fetch_site=None, **more):
    """Return the responses to a sign-in by form without a CSRF token, and to one by JSON."""
    sent = {"HTTP_HOST": "apps.test", "HTTP_ORIGIN": origin, "HTTP_SEC_FETCH_SITE": fetch_site}
    form = post(site, MIRA, **sent | more)
    return form.status, post(site, json.dumps(MIRA).encode(), JSON, **sent | more).status


TAKEN, REFUSED = (303, 200), (403, 403)


def test_sec_fetch_site_decides_whatever_the_origin(wiki, directory):
    for value in ("cross-site", "same-site", "", "same-origin, cross-site"):
        assert statuses(wiki, OWN, value) == REFUSED, value
    assert not directory.called("login")
    assert statuses(wiki, OTHER, "same-origin") == statuses(wiki, None, "none") == TAKEN


def test_without_sec_fetch_site_the_origin_must_match_the_host(wiki):
    for origin in (OWN, "http://APPS.test:80", "https://apps.test"):
        assert statuses(wiki, origin) == TAKEN, origin
    assert statuses(wiki, "http://[::1]:8000", HTTP_HOST="[::1]:8000") == TAKEN
    lookalikes = [f"{OWN}:8000", f"{OWN}:0", f"{OWN}.other.test", "http://a.apps.test"]
    broken = ["null", "", "apps.test", "ftp://apps.test", "http://a@apps.test", "http://["]
    for origin in (OTHER, *lookalikes, *broken, f"{OWN}:x", f"{OWN},{OTHER}"):
        assert statuses(wiki, origin) == REFUSED, origin
    assert statuses(wiki, "null", HTTP_HOST=None) == REFUSED


def test_a_page_from_plain_http_cannot_post_to_https(wiki):
    https = {"wsgi.url_scheme": "https"}
    assert statuses(wiki, OWN, **https) == REFUSED
    assert statuses(wiki, "https://apps.test", **https) == TAKEN


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, REFUSED),
        ({"base_url": "https://apps.test/wiki"}, TAKEN),
        ({"trusted_proxies": "192.0.2.1"}, TAKEN),
        ({"trusted_proxies": "192.0.2.2"}, REFUSED),
    ],
)
def test_behind_a_proxy_the_public_origin_needs_a_setting(make_wiki, caplog, settings, expected):
    site = make_wiki(**settings)
    proxied = {"HTTP_HOST": "127.0.0.1:8000", "HTTP_X_FORWARDED_HOST": "apps.test"}
    assert statuses(site, "https://apps.test", **proxied) == expected
    told = all(remedy in caplog.text for remedy in ("Host header", "base_url", "X-Forwarded-Host"))
    assert told == (expected == REFUSED)
    assert statuses(site, "https://apps.test", "same-origin", **proxied) == TAKEN
    assert statuses(site, "https://other.test", **proxied) == REFUSED


def test_the_log_blames_the_scheme_when_an_https_site_is_opened_over_http(make_wiki, caplog):
    site = make_wiki(base_url="https://apps.test/wiki")
    assert statuses(site, "http://127.0.0.1:5000", HTTP_HOST="127.0.0.1:5000") == REFUSED
    assert "served over https" in caplog.text
    assert "does not match the Host" not in caplog.text
    caplog.clear()
    assert statuses(site, "http://other.test") == REFUSED
    assert "served over https" not in caplog.text


def test_a_refused_header_stays_on_one_short_line_of_the_log(wiki, caplog):
    long = "a\nforged line" + "x" * 5000
    assert statuses(wiki, long, HTTP_HOST=long) == statuses(wiki, None, long) == REFUSED
    assert len(caplog.messages) == 4
    assert all("\n" not in line and len(line) < 700 for line in caplog.messages)


def test_with_neither_header_a_form_needs_a_csrf_token_and_json_does_not(wiki):
    assert statuses(wiki) == (403, 200)


def test_json_needs_its_content_type(wiki):
    body = json.dumps(MIRA).encode()
    for content_type in ("text/plain", "text/plain; application/json", "", None):
        assert post(wiki, body, content_type, HTTP_SEC_FETCH_SITE=None).status == 415


def test_a_csrf_token_is_good_only_in_the_browser_that_got_it(wiki):
    browser = wiki.browser()
    form = browser.get("/wiki/auth/login").form
    own, other = form["csrf_token"].value, wiki.browser().get("/wiki/auth/login").form["csrf_token"]
    form["username"], form["password"] = "mira", PASSWORD
    for token in (other.value, "", own[:-1], f"{own}é"):
        form["csrf_token"] = token
        page = form.submit(status=403)
        assert "expired" in page
    assert browser.who() is None
    page.form["password"] = PASSWORD
    page.form.submit(status=303)


def test_a_good_csrf_token_does_not_excuse_another_origin(wiki):
    browser = wiki.signed_in()
    form = browser.get(LOGOUT).form
    for headers in ({"Origin": OTHER}, {"Sec-Fetch-Site": "same-site"}):
        assert "another site" in form.submit(headers=headers, status=403)
    assert browser.who() == "mira"


def test_a_form_in_an_older_tab_still_works(wiki):
    browser = wiki.browser()
    form = browser.get("/wiki/auth/login").form
    browser.sign_in("sam")
    browser.sign_out()
    form["username"], form["password"] = "mira", PASSWORD
    form.submit(status=303)
    assert browser.who() == "mira"


def test_the_application_s_own_button_signs_out_with_a_csrf_token_or_a_matching_origin(wiki):
    browser, other = wiki.signed_in(), wiki.signed_in()
    browser.forget("form")
    token = browser.seen()["csrf_token"]
    browser.post(LOGOUT, status=403)
    other.post(LOGOUT, {"csrf_token": token}, status=403)
    assert browser.who() == other.who() == "mira"
    browser.post(LOGOUT, {"csrf_token": token}, status=303)
    other.post(LOGOUT, headers={"Origin": "http://localhost"}, status=303)
    assert (browser.who(), other.who()) == (None, None)


def test_a_link_from_another_site_may_open_the_form(wiki):
    assert call(wiki, "/auth/login", HTTP_SEC_FETCH_SITE="cross-site").status == 200


def test_another_site_s_post_does_not_rotate_a_remember_me_token(wiki, database_url):
    browser = wiki.signed_in(remember=True)
    browser.forget()
    browser.post("/wiki/auth/account", {}, {"Sec-Fetch-Site": "same-site"}, status=403)
    assert sql(database_url, "SELECT counter FROM authmw_keys") == [(1,)]
