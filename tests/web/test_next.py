"""The `next` parameter: where signing in and out redirect to."""

from urllib.parse import parse_qs, quote, unquote, urlencode, urljoin, urlsplit

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support.site import PASSWORD
from tests.web.raw import MIRA, assert_on_this_site, call, post, seeded

pytestmark = pytest.mark.both_adapters

ELSEWHERE = [
    "//other.test",
    "/\\other.test",
    "\\\\other.test",
    "////other.test",
    "http:///other.test",
    "https://other.test/wiki/",
    "http://localhost/wiki/a",
    "/\t/other.test",
    "/\n/other.test",
    " //other.test",
    "/.//other.test",
    "/a/%2E%2e//other.test",
    "/%2fother.test",
    "javascript:alert(1)",
    "other.test",
    "/a\r\nSet-Cookie: a=b",
    "/a\n",
    "/a?\0",
    "",
]
LOOPS = [
    "/wiki/auth/login",
    "/wiki/auth/logout/",
    "/wiki/auth/login?next=/wiki/a",
    "/wiki/auth/logout#a",
    "/wiki//auth/%6Cogin",
    "/wiki/a/../auth/logout",
]
PIECES = ["/", "/", "\\", ".", "..", "%2f", "%2e", "%5c", "\t", "?", "#", "@", ":", "other.test"]
PIECES += ["http:", "/wiki", "/auth", "/login", "/logout", "/wiki/auth/login", " ", "é", "%"]
targets = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=8).map("".join)


def after_sign_in(site, target, **more):
    return post(site, {**MIRA, "next": target}, **more).headers["Location"]


def next_in(answer):
    return parse_qs(urlsplit(answer.headers["Location"]).query).get("next", [None])[0]


def test_another_site_or_a_loop_becomes_the_root(wiki):
    for target in ELSEWHERE + LOOPS:
        assert after_sign_in(wiki, target) == "/wiki/", target
        form = wiki.browser().get("/wiki/auth/login", {"next": target}).form
        assert form["next"].value == "/wiki/", target
        signed_out = post(wiki, {"next": target}, path="/auth/logout")
        assert signed_out.headers["Location"] == "/wiki/auth/logout", target
    assert after_sign_in(wiki, "//other.test", SCRIPT_NAME="") == "/"


def test_any_other_path_on_the_host_is_kept(wiki):
    for target in ("/", "/blog/a", "/wiki/a?b=//c\\d#e", "/wiki/auth/login-help", "/wiki/a..b"):
        assert after_sign_in(wiki, target) == target
    assert after_sign_in(wiki, "/wiki/zoë a") == "/wiki/zo%C3%AB%20a"


def test_sign_in_ends_at_exactly_the_url_where_it_began(wiki):
    for rest in ("", "/", "/zo%C3%AB", "/%20%25%3F", "?a=1&a=%26+b&next=/c", "/a;b=c?d=%E9[]"):
        browser, url = wiki.browser(), f"/wiki/private{rest}"
        form = browser.get(url, status=302).follow().form
        browser.get("/wiki/private/favicon.ico", status=302).follow()
        form["username"], form["password"] = "mira", PASSWORD
        assert form.submit().headers["Location"] == url


def test_an_escaped_slash_is_kept_where_the_server_tells_of_it(wiki):
    for key in ("RAW_URI", "REQUEST_URI"):
        answer = call(wiki, "/private/a/b", QUERY_STRING="c", **{key: "/wiki/private/a%2Fb?c"})
        assert next_in(answer) == "/wiki/private/a%2Fb?c"
    rewritten = call(wiki, "/private/a", RAW_URI="/before/rewriting")
    assert next_in(rewritten) == "/wiki/private/a"


def test_redirects_are_paths_whatever_the_host_and_mount(make_wiki):
    site = make_wiki(require_login="/")
    for mount, path, location in [
        ("/wiki", "/edit", "/wiki/auth/login?next=/wiki/edit"),
        ("/wiki", "", "/wiki/auth/login?next=/wiki"),
        ("", "", "/auth/login?next=/"),
        ("/", "/edit", "/auth/login?next=/edit"),
        ("", "//other.test", "/auth/login"),
    ]:
        answer = call(site, path, SCRIPT_NAME=mount, HTTP_HOST="other.test")
        assert answer.headers["Location"] == location
    odd = {"SCRIPT_NAME": "//a b", "HTTP_HOST": "other.test"}
    assert call(site, "/", RAW_URI="//a%20b/", **odd).headers["Location"] == "/a%20b/auth/login"
    if site.adapter == "wsgi":  # under ASGI, there is always a raw path
        assert call(site, "/", **odd).headers["Location"] == "/a%20b/auth/login?next=/a%2520b/"


def test_next_may_be_in_the_query_and_the_field_wins(wiki):
    assert after_sign_in(wiki, "", QUERY_STRING="next=/a") == "/a"
    assert after_sign_in(wiki, "/b", QUERY_STRING="next=/a") == "/b"
    form = wiki.signed_in().get("/wiki/auth/logout?next=/wiki/bye").form
    assert form.submit(status=303).headers["Location"] == "/wiki/bye"


def test_next_and_the_form_s_url_have_4000_characters(wiki):
    longest = "/" + "a" * 3999
    assert after_sign_in(wiki, longest) == longest
    assert after_sign_in(wiki, longest + "a") == after_sign_in(wiki, "/" + "é" * 700) == "/wiki/"
    path = "/private/".ljust(4000 - len("/wiki/auth/login?next=/wiki"), "a")
    assert len(call(wiki, path).headers["Location"]) == 4000
    assert call(wiki, path + "a").headers["Location"] == "/wiki/auth/login"


@seeded
@given(targets | targets.map("/{}".format))
def test_no_next_leads_off_the_site_or_back_to_the_form(wiki, target):
    location = after_sign_in(wiki, target)
    assert_on_this_site(location)
    reached = urlsplit(urljoin("http://apps.test/wiki/auth/login", location))
    assert reached.netloc == "apps.test"
    assert unquote(reached.path).rstrip("/") not in ("/wiki/auth/login", "/wiki/auth/logout")


@seeded
@given(st.binary(max_size=12), st.dictionaries(st.text(max_size=4), st.text(max_size=4)))
@example(b"\xff", {})
def test_any_page_and_query_survive_the_trip(wiki, name, fields):
    path, query = b"/private/page" + name.replace(b"/", b""), urlencode(fields)
    sent = call(wiki, path.decode("latin-1"), QUERY_STRING=query)
    reached = urlsplit(after_sign_in(wiki, next_in(sent)))
    assert quote(unquote(reached.path, "latin-1"), encoding="latin-1") == f"/wiki{quote(path)}"
    assert reached.query == query
