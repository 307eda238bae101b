"""`/verify` by itself. test_proxies.py has it behind real proxies."""

import pytest

from tests.support.fakes import outage
from tests.support.site import PASSWORD

HEADERS = ["X-Original-URI", "X-Forwarded-Uri", "X-Original-URL"]
FACTS = ["X-Remote-User", "X-Remote-User-Id", "X-Remote-Email", "X-Remote-Groups"]


def ask(browser, url, header="X-Original-URI", query="", **headers):
    return browser.get(f"/wiki/auth/verify{query}", headers={header: url, **headers}, status="*")


@pytest.mark.parametrize("header", HEADERS)
def test_the_rules_apply_to_the_original_path(site, header):
    guest, mira = site.browser(), site.signed_in()
    paths = ["/wiki/about", "/wiki/private", "/wiki/staff/x?a=/about", "https://a.test/wiki/staff"]
    assert [ask(guest, path, header).status_int for path in paths] == [200, 401, 401, 401]
    assert [ask(mira, path, header).status_int for path in paths] == [200, 200, 403, 403]
    assert not guest.cookies


def test_the_user_is_in_the_headers_and_a_guests_are_empty(site):
    user = site.users.add("zoë", PASSWORD, "z@example.test", ["staff", "a,b", "100%"])
    told = ask(site.signed_in("zoë"), "/staff").headers
    assert [told[name].encode("latin-1").decode() for name in FACTS] == [
        *("zoë", str(user.user_id), "z@example.test", "100%25,a%2Cb,staff")
    ]
    told = ask(site.browser(), "/about", **{"X-Remote-User": "mira"}).headers
    assert [told[name] for name in FACTS] == [""] * 4


def test_a_guest_gets_the_sign_in_url_with_a_redirect_back(site):
    browser, url = site.browser(), "/wiki/private/a%20b?x=%C3%A9&y=1"
    for_nginx, passed_on = ask(browser, url), ask(browser, url, query="?redirect=1")
    assert (for_nginx.status_int, passed_on.status_int) == (401, 302)
    assert for_nginx.location == passed_on.location
    form = passed_on.follow().form
    form["username"], form["password"] = "mira", PASSWORD
    assert form.submit().location == url
    script = ask(site.browser(), url, query="?redirect=1", Accept="application/json")
    assert (script.status_int, script.location) == (401, None)


@pytest.mark.parametrize(
    "url",
    [
        *("/staff", "/%73taff", "/wiki/%2573taff", "//wiki//staff", "/x/../wiki/staff", "staff"),
        *("/wiki/about/../staff", "/wiki/about%2F..%2Fstaff", "/wiki/../staff", "/%77iki/staff"),
        *("/wiki/staff#x", "/wiki/about#/../staff", "/wiki/staff;x", "/wiki\\staff"),
        *("/wiki/about, /wiki/staff", "/wiki/about?a,/wiki/staff", "HTTP://a.test/wiki/staff"),
        "/wiki/about/" + "../x/" * 2000,
        ",".join(f"/{number}" for number in range(20)),
    ],
    ids=lambda url: url[:30],
)
def test_no_spelling_gets_round_a_rule(site, url):
    assert ask(site.signed_in(), url).status_int == 403


@pytest.mark.parametrize("real", HEADERS)
def test_a_header_that_the_client_adds_lifts_no_rule(site, real):
    added = {header: "/wiki/about" for header in HEADERS if header != real}
    assert ask(site.browser(), "/wiki/private", real, **added).status_int == 401


def test_the_mount_is_taken_off_as_a_whole_segment(make_site):
    guest = make_site(require_login="/wikipedia").browser()
    assert [ask(guest, url).status_int for url in ("/wikipedia/a", "/wiki/pedia")] == [401, 200]


def test_without_the_path_every_rule_applies(site):
    site.browser().get("/wiki/auth/verify", status=401)
    site.signed_in().get("/wiki/auth/verify", status=403)
    site.users.add_to_group("mira", "staff")
    site.signed_in().get("/wiki/auth/verify", status=200)


def test_without_a_requirement_all_but_public_paths_need_a_sign_in(make_site):
    guest = make_site(public="/about", bypass="/static").browser()
    assert [ask(guest, url).status_int for url in ("/", "/about", "/static/a")] == [401, 200, 200]


def test_an_exact_path_is_public_with_any_query_and_nothing_below_it_is(make_site):
    guest = make_site(require_login="/", public="exact:/").browser()
    assert {ask(guest, url).status_int for url in ("/wiki", "/wiki/", "/wiki/?a=/b")} == {200}
    assert {ask(guest, url).status_int for url in ("/wiki/a", "/wiki//", "/wiki/a/..")} == {401}


@pytest.mark.parametrize(
    "rules", [{"require_login": "/wiki"}, {"require_login": "/", "public": "exact:/"}]
)
@pytest.mark.parametrize("host", ["a.test?", "a.test#", "a.test?a=", "a.test?,", "?"])
def test_a_host_header_cannot_turn_the_path_into_a_query(make_site, rules, host):
    """nginx accepts such a Host, and puts it into `$scheme://$http_host$request_uri`."""
    guest, header = make_site(**rules).browser(mount=""), "X-Original-URL"
    guest.get("/auth/verify", headers={header: "http://a.test/"}, status=200)
    for url in (f"http://{host}/wiki/private", f"/, http://{host}/wiki/private"):
        guest.get("/auth/verify", headers={header: url}, status=401)


def test_the_redirect_back_never_leaves_the_site(site):
    assert ask(site.browser(), "//other.test/../private").location == "/wiki/auth/login"


def test_a_remembered_browser_passes_through_the_sign_in_page(site):
    browser = site.signed_in(remember=True)
    browser.forget()
    turned_away = ask(browser, "/wiki/private")
    assert (turned_away.status_int, turned_away.headers.get("Set-Cookie")) == (401, None)
    assert browser.get(turned_away.location).follow().location == "/wiki/private"
    assert ask(browser, "/wiki/private").headers["X-Remote-User"] == "mira"


def test_revocation_holds_at_once_and_an_outage_is_503(site, database_url):
    browser = site.signed_in()
    with outage(database_url):
        assert ask(browser, "/private").status_int == 503
    assert ask(browser, "/private").status_int == 200
    site.users.end_sessions("mira")
    assert ask(browser, "/private").status_int == 401
