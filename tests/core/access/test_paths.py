"""Access rules, and the responses to requests that do not meet them."""

import posixpath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from authmw import ConfigError
from tests.web.raw import call, seeded, wsgi_text

pytestmark = pytest.mark.both_adapters

PEOPLE = ("guest", "mira", "sam", "aud", "bo")
SIGNED_IN = set(PEOPLE[1:])


def allowed_users(site):
    """Return a function that tells who reaches the application at a path."""
    cookies = {name: site.signed_in(name).cookie() for name in SIGNED_IN}
    return lambda path: {
        name for name in PEOPLE if call(site, path, HTTP_COOKIE=cookies.get(name)).status == 200
    }


def test_prefixes_match_whole_segments_and_keep_their_case(wiki):
    for path in ("/private", "/private/", "/private/a/b"):
        assert call(wiki, path).status == 302
    for path in ("", "/", "/privateer", "/Private", "/a/private"):
        assert call(wiki, path).status == 200


def test_requirements_add_up_and_groups_on_one_prefix_are_alternatives(make_wiki):
    groups = {"staff": "/staff /either", "audit": "/staff/books /either"}
    at = allowed_users(make_wiki(require_login="/ /staff/a", require_group=groups))
    assert at("/") == SIGNED_IN
    assert at("/staff") == at("/staff/a") == {"sam", "bo"}
    assert at("/staff/books/1") == {"bo"}
    assert at("/either") == {"sam", "aud", "bo"}


@pytest.mark.parametrize("lift", ["public", "bypass"])
def test_a_longer_prefix_lifts_requirements_and_a_tie_does_not(make_wiki, lift):
    rules = {"require_login": "/ /staff/open/own /tie", "require_group": {"staff": "/staff"}}
    at = allowed_users(make_wiki(**rules, **{lift: "/about /staff/open /tie"}))
    assert at("/about/us") == at("/staff/open") == set(PEOPLE)
    assert at("/staff/open/own") == at("/tie") == at("/about-us") == SIGNED_IN


def test_an_exact_path_opens_that_path_alone(make_wiki):
    rules = {"require_login": "/", "require_group": {"staff": "/staff"}}
    site = make_wiki(**rules, public="exact:/ exact:/staff exact:/docs/ exact:/café")
    at = allowed_users(site)
    for path in ("", "/", "/staff", "/docs/", wsgi_text("/café")):
        assert at(path) == set(PEOPLE), path
    for path in ("/a", "//", "/.", "/;a", "/ ", "/docs", "/docs/a", "/a/..", "/exact:/"):
        assert at(path) == SIGNED_IN, path
    for path in ("/staff/", "/staff/a", "/staff;a", "//staff", "/staff/a/..", "/staff%2fa"):
        assert at(path) <= SIGNED_IN, path
    assert at("/staff/") == at("/staff/a/..") == {"sam", "bo"}
    assert site.name_in(site.signed_in().seen("/")) == "mira"


@pytest.mark.parametrize(
    "settings",
    [
        {"public": "exact:"},
        {"public": "exact:docs"},
        {"public": "exact:/docs/*"},
        {"public": "exact:exact:/"},
        {"bypass": "exact:/"},
        {"require_login": "exact:/"},
    ],
)
def test_a_misused_exact_path_stops_the_start(make_wiki, settings):
    with pytest.raises(ConfigError, match=next(iter(settings))):
        make_wiki(**settings)


@pytest.mark.parametrize("lift", ["public", "bypass"])
def test_an_exemption_that_a_rule_cancels_gets_a_warning(make_wiki, caplog, lift):
    make_wiki(require_login="/", public="exact:/ /about")
    assert "stays protected" not in caplog.text
    make_wiki(require_login="/", require_group={"staff": "/a/"}, **{lift: "/ /a /about"})
    warnings = [line for line in caplog.messages if line.startswith(f"{lift}: ")]
    assert [line.rpartition(" = ")[2] for line in warnings] == ["exact:/", "exact:/a"]


def test_an_administrator_needs_the_group_like_anyone_else(make_wiki):
    site = make_wiki(admin_group="audit", require_group={"staff": "/staff"})
    assert allowed_users(site)("/staff") == {"sam", "bo"}


def test_everyone_is_a_guest_on_a_bypassed_path_but_never_under_the_prefix(make_wiki):
    browser = make_wiki(bypass="/", public="/about").signed_in()
    assert browser.seen("/static/a.css")["user"] is None
    assert browser.who() == browser.get("/wiki/auth/me").json["username"] == "mira"


def test_no_spelling_gets_round_a_rule(make_wiki):
    groups = {"staff": "/staff /café"}
    at = allowed_users(make_wiki(require_group=groups, public="/about", bypass="/static"))
    spellings = [
        "//staff",
        "/./staff",
        "/staff;a=b/c",
        "/\\staff",
        "/staff\\a",
        "staff",
        "/%73taff",
    ]
    spellings += ["/about/../staff", "/static/..;/staff", "/static\\..\\staff", "/../staff"]
    spellings += ["/staff/../about", "/staff ", "/staff\0", "/static/%252e%252e/staff"]
    spellings += [wsgi_text("/café"), wsgi_text("/cafe\u0301"), "/a" * 3000 + "/.."]
    for path in spellings:
        assert at(path) == {"sam", "bo"}, path[:40]


def test_a_rule_on_the_way_to_a_public_path_holds_for_a_half_normalised_spelling(make_wiki):
    at = allowed_users(make_wiki(require_group={"staff": "/staff"}, public="/staff/open"))
    assert at("//staff/./open") == {"sam", "bo"}
    assert at("/staff/open/./a") == at("//about") == set(PEOPLE)


def test_a_path_with_too_many_readings_must_meet_every_rule(wiki):
    assert allowed_users(wiki)("/a//b;c/./d\\e/%66/ g /h/../%2569") == {"sam", "bo"}


@pytest.mark.parametrize(
    "settings",
    [{"require_group": {"sta\aff": "/staff"}}, {"admin_group": "site  wardens"}],
    ids=lambda settings: next(iter(settings)),
)
def test_a_group_that_nobody_could_be_in_stops_the_start(make_wiki, settings):
    with pytest.raises(ConfigError, match=next(iter(settings))):
        make_wiki(**settings)


def test_a_rule_holds_for_every_verb(wiki):
    for verb in ("HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PROPFIND"):
        assert call(wiki, "/private", REQUEST_METHOD=verb).status == 302


def test_a_guest_s_navigation_is_redirected_and_a_script_gets_401(wiki):
    for environ in [
        {},
        {"HTTP_ACCEPT": "*/*"},
        {"HTTP_ACCEPT": "text/html,application/json;q=0.9", "HTTP_SEC_FETCH_MODE": "navigate"},
    ]:
        assert call(wiki, "/private", **environ).status == 302, environ
    for environ in [
        {"HTTP_ACCEPT": "application/json, text/plain, */*"},
        {"HTTP_ACCEPT": "image/avif,*/*"},
        {"HTTP_ACCEPT": "text/event-stream"},
        {"HTTP_SEC_FETCH_MODE": "cors"},
        {"HTTP_X_REQUESTED_WITH": "XMLHttpRequest"},
        {"HTTP_UPGRADE": "websocket"},
        {"CONTENT_TYPE": "application/json"},
    ]:
        answer = call(wiki, "/private", **environ)
        assert (answer.status, answer.json["login_url"]) == (401, "/wiki/auth/login"), environ
        assert "Set-Cookie" not in answer.headers


def test_someone_without_the_group_gets_403_and_a_link_onward_but_no_loop(wiki):
    browser = wiki.browser()
    page = browser.sign_in(next="/wiki/staff/").follow(status=403)
    assert "signed in as mira" in page
    assert page.click("Use another account").form["next"].value == "/wiki/staff/"
    assert browser.get("/wiki/staff/", xhr=True, status=403).json["error_msg"] == "NOT_ALLOWED"


def test_a_refusal_still_delivers_the_renewed_remember_me_token(wiki):
    browser = wiki.signed_in(remember=True)
    key = browser.cookie("remember")
    browser.forget()
    browser.get("/wiki/staff", status=403)
    assert browser.cookie()
    assert browser.cookie("remember") != key


separators = st.sampled_from(["/", "/", "//", "\\", "/./", ";x/"])
segments = st.sampled_from(["staff", "static", "about", "a", "..", "..", "..;x", "."])
paths = st.lists(st.tuples(separators, segments).map("".join), max_size=5).map("".join)


def test_a_path_that_is_protected_as_sent_or_when_normalised_is_never_served(make_wiki):
    site = make_wiki(require_login="/staff /static/staff", public="/staff/about", bypass="/static")

    def is_protected(path):
        path += "/"
        inside = path.startswith(("/staff/", "/static/staff/"))
        return inside and not path.startswith("/staff/about/")

    @seeded
    @given(st.sampled_from(["/", "/staff", "/static", "/staff/about"]), paths)
    def check(start, rest):
        path = start + rest
        names = [name.partition(";")[0] for name in path.replace("\\", "/").split("/")]
        tidied = posixpath.normpath("/" + "/".join(filter(None, names)))
        status = call(site, path).status
        if is_protected(path) or is_protected(tidied):
            assert status == 302
        elif path == tidied:
            assert status == 200

    check()
