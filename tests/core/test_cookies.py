"""The cookies that authmw sets, and how it parses the Cookie header."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.site import PASSWORD, SAME_ORIGIN
from tests.web.raw import MIRA, call, post, seeded

pytestmark = pytest.mark.both_adapters

HTTPS = {"wsgi.url_scheme": "https"}
ALWAYS = {"Path=/", "HttpOnly", "SameSite=Lax"}
NEIGHBOURS = ['prefs={"lang":"de"}', "flag", 'quote="', "=", "", "raw=\xff\xfe", "a=b,c", "$Path=/"]
header_text = st.text(st.characters(max_codepoint=255), max_size=40)


def given_out(answer):
    """Return each cookie's attributes, by its name."""
    cookies = (header.split("; ") for header in answer.headers.get_all("Set-Cookie"))
    return {pair.partition("=")[0]: set(attributes) for pair, *attributes in cookies}


def who(site, header, **more):
    return site.name_in(call(site, HTTP_COOKIE=header, **more).json)


def test_each_cookie_has_its_flags_and_lifetime(wiki):
    assert given_out(call(wiki, "/auth/login", SCRIPT_NAME="")) == {"authmw_form": ALWAYS}
    assert given_out(post(wiki, {**MIRA, "remember": "on"}, SCRIPT_NAME="")) == {
        "authmw": ALWAYS,
        "authmw_remember": {*ALWAYS, f"Max-Age={30 * 86400}"},
        "authmw_device": {*ALWAYS, f"Max-Age={400 * 86400}"},
    }


@pytest.mark.parametrize(
    ("settings", "environ", "name", "secure"),
    [
        ({}, HTTPS, "__Host-authmw", True),
        ({"base_url": "https://apps.test"}, {}, "__Host-authmw", True),
        ({"base_url": "http://apps.test"}, {}, "authmw", False),
        ({"cookie_secure": "true"}, {}, "authmw", True),
        ({"cookie_secure": "true"}, HTTPS, "__Host-authmw", True),
        ({"cookie_secure": "false"}, HTTPS, "authmw", False),
        ({"cookie_name": "door"}, HTTPS, "__Host-door", True),
    ],
)
def test_https_makes_them_secure_and_binds_them_to_the_host(
    make_wiki, settings, environ, name, secure
):
    answer = post(make_wiki(**settings), {**MIRA, "remember": "on"}, SCRIPT_NAME="", **environ)
    cookies = given_out(answer)
    assert set(cookies) == {name, f"{name}_remember", f"{name}_device"}
    assert {"Secure" in attributes for attributes in cookies.values()} == {secure}


def test_on_https_a_cookie_that_a_neighbouring_host_could_set_is_ignored(wiki):
    cookie = wiki.signed_in().cookie()
    assert who(wiki, cookie, **HTTPS) is None
    assert who(wiki, f"\xa0__Host-{cookie}", **HTTPS) is None
    assert who(wiki, f"__Host-{cookie}", **HTTPS) == "mira"


@pytest.mark.parametrize(
    ("host", "warnings"),
    [("apps.test", 1), ("localhost:5000", 0), ("127.0.0.1:5000", 0), ("[::1]:5000", 0)],
)
def test_plain_http_works_with_one_warning_unless_on_loopback(wiki, caplog, host, warnings):
    assert [post(wiki, MIRA, HTTP_HOST=host).status for _ in range(2)] == [303, 303]
    assert caplog.text.count("over plain http") == warnings


def test_two_applications_on_one_host_do_not_sign_each_other_out(wiki):
    browser, blog = wiki.signed_in(), wiki.browser(mount="/blog")
    assert re.match("authmw_[0-9a-f]{8}=", browser.cookie())
    blog.cookiejar = browser.cookiejar
    assert blog.who() is None
    blog.sign_in("sam")
    assert (browser.who(), blog.who()) == ("mira", "sam")
    blog.sign_out()
    assert (browser.who(), blog.who()) == ("mira", None)


def test_signing_out_leaves_the_device_cookie(wiki):
    browser = wiki.signed_in(remember=True)
    browser.sign_out()
    assert (browser.cookie(), browser.cookie("remember")) == (None, None)
    assert browser.cookie("device")


def test_a_guest_gets_a_cookie_only_with_the_form_and_only_once(wiki):
    browser = wiki.browser()
    for path in ("/about", "/private", "/auth/me", "/auth/logout", "/auth/nothing"):
        assert "Set-Cookie" not in browser.get(f"/wiki{path}", status="*").headers
    assert "Set-Cookie" in browser.get("/wiki/auth/login").headers
    assert "Set-Cookie" not in browser.get("/wiki/auth/login").headers


def test_a_malformed_neighbouring_cookie_does_not_hide_ours(wiki):
    good = wiki.signed_in().cookie()
    for neighbour in NEIGHBOURS:
        for header in (f"{neighbour}; {good}", f"{good};{neighbour}", f'{neighbour};\t{good} ;x"'):
            assert who(wiki, header) == "mira", header


def test_a_good_cookie_wins_beside_a_stale_one_in_either_order(wiki):
    old = wiki.signed_in()
    stale, good = old.cookie(), wiki.signed_in().cookie()
    old.sign_out()
    assert who(wiki, stale) is None
    assert who(wiki, f"{good}; {stale}") == who(wiki, f"{stale}; {good}") == "mira"


def test_eight_candidates_are_tried_and_junk_or_repeats_use_none_up(wiki):
    good = wiki.signed_in().cookie()
    name = good.partition("=")[0]
    lookalikes = [f"{name}={'a' * 43}.{number:043}" for number in range(8)]
    assert who(wiki, "; ".join([*lookalikes[:7] * 3, *[f"{name}=junk"] * 50, good])) == "mira"
    assert who(wiki, "; ".join([*lookalikes, good])) is None


def test_signing_out_ends_every_session_that_the_browser_sent(wiki):
    cookies = [wiki.signed_in(name).cookie() for name in ("mira", "sam")]
    assert post(wiki, {}, path="/auth/logout", HTTP_COOKIE="; ".join(cookies)).status == 303
    assert [who(wiki, cookie) for cookie in cookies] == [None, None]


def test_one_cookie_s_value_is_no_good_as_another_s(wiki):
    browser = wiki.signed_in(remember=True)
    pairs = [browser.cookie(one).split("=") for one in ("", "remember", "device", "form")]
    swapped = [f"{name}={value}" for name, own in pairs for _, value in pairs if value != own]
    assert [who(wiki, cookie) for cookie in swapped] == [None] * 12


def test_an_older_secret_verifies_until_it_is_removed(make_wiki):
    old, new = "o" * 32, "n" * 32
    cookie = make_wiki(secret=old).signed_in().cookie()
    both, only_new = make_wiki(secret=[new, old]), make_wiki(secret=new)
    assert (who(both, cookie), who(only_new, cookie)) == ("mira", None)
    assert who(only_new, both.signed_in().cookie()) == "mira"


@pytest.mark.parametrize("headers", [{}, SAME_ORIGIN], ids=["no proof", "same origin"])
def test_a_browser_that_keeps_no_cookies_is_told_so_rather_than_redirected_in_a_loop(wiki, headers):
    browser = wiki.browser()
    form = browser.get("/wiki/private").follow().form
    form["username"], form["password"] = "mira", PASSWORD
    browser.reset()
    page = form.submit(headers=headers, status=303 if headers else 403)
    if headers:
        browser.reset()
        page = page.follow(status=200)
    assert "did not send back" in page
    assert page.form["next"].value == "/wiki/private"


def test_a_browser_that_lost_only_the_form_s_cookie_goes_on(wiki):
    browser = wiki.browser()
    form = browser.get("/wiki/private").follow().form
    form["username"], form["password"] = "mira", PASSWORD
    browser.reset()
    checked = form.submit(headers=SAME_ORIGIN, status=303).follow(status=303)
    assert checked.headers["Location"] == "/wiki/private"


def test_other_cookies_leave_ours_valid_and_sign_nobody_in_alone(wiki):
    good = wiki.signed_in().cookie()
    name = good.partition("=")[0]
    cookie = header_text | st.sampled_from(NEIGHBOURS) | header_text.map(f"{name}={{}}".format)

    @seeded
    @given(st.lists(cookie, max_size=5), st.lists(cookie, max_size=5))
    def check(before, after):
        assert who(wiki, "; ".join([*before, good, *after])) == "mira"
        assert who(wiki, "; ".join([*before, *after])) is None

    check()


def test_a_cookie_with_any_character_changed_is_a_guest_s(wiki):
    good = wiki.signed_in().cookie()

    @seeded
    @given(st.integers(0, len(good) - 1), st.characters(max_codepoint=255))
    def check(at, char):
        changed = good[:at] + char + good[at + 1 :]
        assert who(wiki, changed) == ("mira" if changed == good else None)

    check()
