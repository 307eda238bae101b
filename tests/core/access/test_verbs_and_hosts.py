"""Rules that name reading, writing or a host, in the middleware and in forward auth."""

import cProfile
import itertools
import pstats

import pytest
from hypothesis import given
from hypothesis import strategies as st

from authmw import ConfigError
from authmw.config.patterns import Pattern
from authmw.config.settings import read_settings
from authmw.core.access.configured import site_rules
from authmw.core.access.target import Target
from tests.benchmarks.access import load, many_rules
from tests.web.raw import call, seeded

pytestmark = pytest.mark.both_adapters

EVERYONE, USERS = {"guest", "mira", "sam", "aud", "bo"}, {"mira", "sam", "aud", "bo"}
STAFF, AUDIT = {"sam", "bo"}, {"aud", "bo"}
WIKI = {"require_login": "/", "public": "read:/wiki", "require_group": {"staff": "write:/wiki"}}
HOSTS = {
    "base_url": "http://www.example.org",
    "require_login": "ops.example.org/",
    "require_group": {"staff": "hr.example.org/", "audit": "hr.example.org/books"},
    "public": "ops.example.org/health blog.example.org/",
}


@pytest.fixture(params=["middleware", "forward auth"])
def rules(request, make_wiki):
    """Call it with settings. Its result tells who may make a request."""

    def build(**settings):
        site = make_wiki(**settings)
        cookies = {name: site.signed_in(name).cookie() for name in USERS}

        def allowed(url, verb="GET", host="www.example.org", **environ):
            path, _, query = url.partition("?")
            if request.param == "middleware":
                environ |= {"REQUEST_METHOD": verb, "HTTP_HOST": host, "QUERY_STRING": query}
            else:
                path, sent = "/auth/verify", {"URI": f"/wiki{url}", "METHOD": verb, "HOST": host}
                environ = {f"HTTP_X_FORWARDED_{key}": one for key, one in sent.items()} | environ
            answers = {
                one: call(site, path, HTTP_COOKIE=cookies.get(one), **environ) for one in EVERYONE
            }
            return {name for name, answer in answers.items() if answer.status == 200}

        return allowed

    return build


def test_a_wiki_is_public_to_read_and_closed_to_write(rules):
    at = rules(**WIKI)
    for verb in ("GET", "HEAD", "OPTIONS", "TRACE", "QUERY", "PROPFIND", "REPORT", "SEARCH"):
        assert at("/wiki/a", verb) == EVERYONE, verb
    for verb in ("POST", "PUT", "PATCH", "DELETE", "MKCOL", "LOCK", "PROPPATCH", "FOO", "get"):
        assert at("/wiki/a", verb) == STAFF, verb
    assert at("/other") == at("/other", "POST") == USERS


WRITES = [
    {"HTTP_X_HTTP_METHOD_OVERRIDE": "DELETE"},
    {"HTTP_X_HTTP_METHOD": "GET"},
    {"HTTP_X_METHOD_OVERRIDE": ""},
    {"HTTP_UPGRADE": "h2c"},
    {"HTTP_SEC_WEBSOCKET_KEY": "a"},
]
OVERRIDES = ["_method=PUT", "a=1&_METHOD=x", "a=1;_method=x", "%5F%6dethod=x", ".method=x"]
OVERRIDES += ["_method[]=x", "__METHOD_OVERRIDE__=x", "x-http-method-override=x", "$httpMethod=x"]


def test_an_override_or_an_upgrade_counts_as_a_write(rules):
    at = rules(**WIKI)
    for environ in WRITES:
        assert at("/wiki", **environ) == STAFF, environ
    assert at("/wiki", HTTP_UPGRADE="") == EVERYONE  # as a proxy may pass on a missing header
    for query in OVERRIDES:
        assert at(f"/wiki?{query}") == STAFF, query
    for query in (
        "method=fast",
        "payment_method=card",
        "q=_method",
        "a=&&method=",
        "method[]=a",
        "method1=a",
    ):
        assert at(f"/wiki?{query}") == EVERYONE, query


def test_it_does_not_get_round_a_rule_for_reading(rules):
    at = rules(require_group={"audit": "read:/inbox"})
    assert at("/inbox", "POST") == EVERYONE
    for verb, environ in itertools.product(["GET", "POST"], WRITES):
        assert at("/inbox", verb, **environ) == AUDIT
    assert at("/inbox?_method=GET", "POST") == at("/inbox", "get") == AUDIT


def test_a_preflight_meets_the_rules_of_the_verb_that_it_announces(rules):
    at = rules(**WIKI)
    assert at("/wiki", "OPTIONS", HTTP_ACCESS_CONTROL_REQUEST_METHOD="PUT") == STAFF
    assert at("/wiki", "OPTIONS", HTTP_ACCESS_CONTROL_REQUEST_METHOD="GET") == EVERYONE
    assert at("/wiki", "PUT", HTTP_ACCESS_CONTROL_REQUEST_METHOD="GET") == STAFF


@pytest.mark.parametrize("rule", ["/staff", "write:/staff"])
def test_a_destination_meets_the_rules_too(rules, rule):
    at = rules(require_group={"staff": rule})
    for path in ("/wiki/open/b", "http://www.example.org/wiki/open/b%20%231"):
        assert at("/open/a", "MOVE", HTTP_DESTINATION=path) == EVERYONE, path
    for path in (
        *("/wiki/staff/b", "https://www.example.org/wiki/%73taff", "/wiki/open/../staff", "b"),
        *("/wiki/staff%3Fa", "/wiki/sta%09ff", "//a/wiki/staff", "http://a%2Fwiki%2Fstaff/b", ""),
    ):
        assert at("/open/a", "MOVE", HTTP_DESTINATION=path) == STAFF, path


def test_other_verbs_have_no_destination(rules):
    at = rules(require_group={"staff": "/staff"})
    assert at("/open", "POST", HTTP_DESTINATION="London") == EVERYONE
    assert at("/open?_method=MOVE", "POST", HTTP_DESTINATION="/wiki/staff") == STAFF
    assert at("/open", "move", HTTP_DESTINATION="/wiki/staff") == STAFF


def test_a_copy_reads_its_source(rules):
    at = rules(require_group={"staff": "read:/staff"})
    assert at("/staff/a", "COPY", HTTP_DESTINATION="/wiki/open") == STAFF


def test_on_one_path_only_a_narrower_exemption_wins(rules):
    at = rules(require_login="/ write:/a read:/b", public="read:/ /a read:/b write:/hook")
    assert (at("/"), at("/", "POST")) == (EVERYONE, USERS)
    assert (at("/a"), at("/a", "POST")) == (EVERYONE, USERS)
    assert at("/b") == USERS
    assert at("/hook", "POST") == EVERYONE


def test_groups_are_alternatives_only_on_the_very_same_pattern(rules):
    at = rules(require_group={"staff": "/a write:/b", "audit": "write:/a write:/b"})
    assert (at("/a"), at("/a", "PUT"), at("/b", "PUT")) == (STAFF, {"bo"}, STAFF | AUDIT)


def test_exact_goes_with_a_verb_and_a_host(rules):
    at = rules(require_login="/", public="exact:read:/ read:exact:www.example.org/a")
    assert at("/") == at("/", host="b.test") == at("/a") == EVERYONE
    assert at("/", "POST") == at("/a", host="b.test") == at("/a/b") == USERS


def test_bypass_takes_a_verb_and_a_host(make_wiki):
    site = make_wiki(bypass="read:cdn.example.org/static")
    cookie = site.signed_in().cookie()

    def who(verb, host):
        return call(site, "/static", REQUEST_METHOD=verb, HTTP_HOST=host, HTTP_COOKIE=cookie).json

    assert who("GET", "cdn.example.org")["user"] is None
    assert who("PUT", "cdn.example.org")["user"] == who("GET", "a.test")["user"] is not None


def test_each_host_has_its_own_rules(rules):
    at = rules(**HOSTS)
    for host in ("ops.example.org", "OPS.Example.org", "ops.example.org:8443", "ops.example.org.:"):
        assert (at("/a", host=host), at("/health", host=host)) == (USERS, EVERYONE), host
    assert at("/books", host="WWW.example.org.:80") == at("/a", host="blog.example.org") == EVERYONE
    assert (at("/a", host="hr.example.org"), at("/books", host="hr.example.org")) == (STAFF, {"bo"})


@pytest.mark.parametrize(
    "host",
    [
        *("192.0.2.7", "[::1]:80", "example.org", "a.www.example.org", "www.example.org..", "*"),
        *("www.example.org:80@hr.example.org", "www.example.org:x", "www.example.org\n", "\xff"),
    ],
    ids=ascii,
)
def test_a_host_that_nothing_names_meets_the_rules_of_every_host(make_wiki, host):
    site = make_wiki(**HOSTS)
    cookies = {name: site.signed_in(name).cookie() for name in ("aud", "sam", "bo")}
    for path, statuses in {"/a": [403, 200, 200], "/books": [403, 403, 200]}.items():
        answers = [call(site, path, HTTP_HOST=host, HTTP_COOKIE=one) for one in cookies.values()]
        assert [answer.status for answer in answers] == statuses


def test_only_an_exemption_that_names_the_host_opens_it(rules):
    at = rules(**HOSTS | {"public": "exact:/ /docs ops.example.org/docs/a", "bypass": "/static"})
    for path in ("/", "/docs", "/static"):
        assert at(path, host="ops.example.org") == USERS, path
    assert at("/docs/a", host="ops.example.org") == EVERYONE


def test_a_second_host_in_another_header_only_adds_rules(rules):
    at, both = rules(**HOSTS), "www.example.org, hr.example.org"
    assert at("/", HTTP_X_FORWARDED_HOST=both) == STAFF
    assert at("/", HTTP_FORWARDED='for=a;Host="hr.example.org:80"') == STAFF
    assert at("/", HTTP_X_FORWARDED_HOST=",".join(["www.example.org"] * 9)) == STAFF
    assert (
        at(
            "/",
            HTTP_HOST="hr.example.org",
            host="hr.example.org",
            HTTP_X_FORWARDED_HOST="www.example.org",
        )
        == STAFF
    )


def test_forward_auth_takes_the_worst_case_for_what_the_proxy_leaves_out(make_wiki):
    site = make_wiki(**HOSTS | {"public": "read:ops.example.org/"})

    def status(uri="/", **environ):
        return call(site, "/auth/verify", HTTP_X_ORIGINAL_URL=uri, **environ).status

    ops = {"HTTP_HOST": "ops.example.org"}
    assert (status(**ops), status(**ops, HTTP_X_ORIGINAL_METHOD="GET")) == (401, 200)
    assert status(**ops, HTTP_X_ORIGINAL_METHOD="PUT", HTTP_X_FORWARDED_METHOD="GET") == 401
    assert status(**ops, HTTP_X_FORWARDED_METHOD="GET, PUT") == 401
    assert (status("http://www.example.org/"), status("http://hr.example.org/")) == (200, 401)
    assert status() == 401
    www = {"HTTP_X_FORWARDED_HOST": "www.example.org"}
    assert status(**www, HTTP_HOST="authmw:8000") == 200
    assert status(**www, HTTP_HOST="hr.example.org:000080") == 401


@pytest.mark.parametrize(
    "text",
    [
        *("api/v1", "ops.example.org", "read:", "read:wiki", "READ:/a", "get:/a", "read:write:/a"),
        *(
            "https://ops.example.org/",
            "*.example.org/",
            "bücher.example/",
            "ops.example.org/read:a*",
        ),
        *("ops.example.org:read:/", "a@ops.example.org/", "/a write:/b"),
        *("notes.git/refs", "index.PHP/admin", "v1.0/", "api.v2/", ".well-known/a"),
    ],
)
def test_a_rule_that_could_never_match_stops_the_start(make_wiki, text):
    with pytest.raises(ConfigError, match="require_login"):
        make_wiki(require_login=[text])


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        ("write:OPS.example.org.:8443/a/", "write:ops.example.org/a"),
        ("exact:read:/a/", "read:exact:/a/"),
        ("intranet./", "intranet./"),
        ("notes.git.:80/", "notes.git./"),
        ("192.0.2.1/", "192.0.2.1/"),
        ("localhost:5000/", "localhost/"),
        ("[0:0::1]:80/", "[::1]/"),
    ],
)
def test_a_pattern_has_one_spelling(text, stored):
    assert str(Pattern.parse(text)) == stored
    assert Pattern.parse(stored) == Pattern.parse(text)


def test_a_look_alike_path_keeps_its_verb_and_host(rules):
    at = rules(require_login=["write:ops.example.org/a\u200b"], base_url="http://www.example.org")
    assert (at("/a", "PUT", "ops.example.org"), at("/a", "PUT")) == (USERS, EVERYONE)


_patterns = st.tuples(
    st.sampled_from(["", "read:", "write:"]),
    st.sampled_from(["", "a.test", "b.test"]),
    st.sampled_from(["/", "/x", "/x/y", "/z"]),
)


@seeded
@given(st.lists(_patterns, max_size=5), st.lists(_patterns, max_size=4))
def test_the_tree_agrees_with_reading_the_rules_one_by_one(required, public):
    texts = {"require_login": list(map("".join, required)), "public": list(map("".join, public))}
    built = site_rules(read_settings(texts)[0])

    def is_protected(verb, host, path):
        def covers(rule):
            is_below = f"{path}/".startswith(rule[2].rstrip("/") + "/")
            return rule[0] in ("", f"{verb}:") and rule[1] in ("", host) and is_below

        def lifts(one, rule):
            is_narrower = one != rule and rule[0] in ("", one[0]) and rule[1] in ("", one[1])
            is_longer = len(one[2]) > len(rule[2]) and rule[1] in ("", one[1])
            return is_longer or (one[2] == rule[2] and is_narrower)

        exempt = list(filter(covers, public))
        return any(not any(lifts(one, rule) for one in exempt) for rule in filter(covers, required))

    named = {rule[1] for rule in required + public}
    hosts, paths = ["a.test", "b.test", "c.test"], ["/", "/x/w", "/x/y/w", "/z", "/w"]
    for verb, host, path in itertools.product(["read", "write"], hosts, paths):
        expected = any(
            is_protected(verb, one, path) for one in ([host] if host in named else hosts)
        )
        assert built.need(Target([path], [host], [verb])).login == expected


def calls_made(function, *arguments):
    with cProfile.Profile() as profile:
        function(*arguments)
    return pstats.Stats(profile).total_calls


def test_loading_is_linear_and_judging_does_not_depend_on_the_number_of_rules():
    load(many_rules(5))  # which imports what it needs
    few, many = (calls_made(load, many_rules(count)) for count in (100, 1000))
    assert many < 10 * few
    target = Target(["/p1/open//a"], ["h1.example.org"])
    few, many = (site_rules(read_settings(many_rules(count))[0]) for count in (10, 1000))
    assert calls_made(many.need, target) <= calls_made(few.need, target)
