"""htmx would put a sign-in page inside the application's, so it is told to leave the page."""

import pytest

from tests.support.htmx import HTMX, SHOWN, assert_is_sent_to_sign_in
from tests.support.redirect_plugin import BASE_URL, Tickets, query_of
from tests.support.site import SAME_ORIGIN, echo

pytestmark = pytest.mark.both_adapters

BOOSTED = {**HTMX, "HX-Boosted": "true"}


def app(environ, start_response):
    answer = getattr(environ["authmw.auth"], environ["PATH_INFO"][1:], echo)
    return answer(environ, start_response)


@pytest.fixture
def wiki(make_wiki):
    return make_wiki(app=app, require_login="/private", require_group={"staff": "/staff"})


@pytest.mark.parametrize(
    "path",
    ["private", "staff", "challenge", "reauthenticate"]
    + [f"auth/{route}" for route in ("account", "admin", "login", "me")],
)
def test_a_guest_is_sent_to_sign_in_and_back_to_the_page_shown(wiki, path):
    assert_is_sent_to_sign_in(wiki.browser().get(f"/wiki/{path}", headers=HTMX, status="*"))


@pytest.mark.parametrize("headers", [HTMX, BOOSTED])
@pytest.mark.parametrize("path", ["private", "auth/account", "auth/login"])
def test_a_guests_form_post_is_sent_to_sign_in_too(wiki, path, headers):
    answer = wiki.browser().post(f"/wiki/{path}", headers=headers | SAME_ORIGIN, status="*")
    assert_is_sent_to_sign_in(answer)


@pytest.mark.parametrize("path", ["reauthenticate", "auth/account/password", "auth/login?reauth=1"])
def test_an_old_session_is_sent_to_reauthenticate(make_site, site, clock, path):
    browser = make_site(app=app).signed_in()
    clock.advance(minutes=16)
    assert_is_sent_to_sign_in(browser.get(f"/wiki/{path}", headers=HTMX, status="*"), reauth="1")


def test_a_boosted_link_leads_to_its_own_page(wiki):
    answer = wiki.browser().get("/wiki/private/two?x=1", headers=BOOSTED, status="*")
    assert_is_sent_to_sign_in(answer, "/wiki/private/two?x=1")


def test_a_next_that_is_asked_for_is_kept(wiki):
    answer = wiki.browser().get("/wiki/auth/login?next=/wiki/two", headers=HTMX, status="*")
    assert_is_sent_to_sign_in(answer, "/wiki/two")


@pytest.mark.parametrize(
    "shown",
    ["http://other.test/a", "http://localhost//other.test", "http://localhost@other.test/", "/a"],
)
def test_only_a_page_of_this_site_is_gone_back_to(wiki, shown):
    answer = wiki.browser().get(
        "/wiki/private", headers=HTMX | {"HX-Current-URL": shown}, status=401
    )
    assert answer.headers["HX-Redirect"] == "/wiki/auth/login"


def test_a_missing_group_is_403_and_leads_nowhere(wiki):
    assert (
        "HX-Redirect" not in wiki.signed_in().get("/wiki/staff", headers=HTMX, status=403).headers
    )


@pytest.mark.parametrize("query", ["", "?redirect=1"])
@pytest.mark.parametrize(("headers", "back"), [(HTMX, SHOWN), (BOOSTED, "/wiki/private/two")])
def test_a_proxy_gets_the_same_answer(wiki, query, headers, back):
    asked = {**headers, "X-Original-URI": "/wiki/private/two"}
    answer = wiki.browser().get(f"/wiki/auth/verify{query}", headers=asked, status="*")
    assert_is_sent_to_sign_in(answer, back)


def test_a_provider_is_opened_in_the_whole_window(make_site):
    browser = make_site(method=Tickets(), base_url=BASE_URL).browser()
    assert_is_sent_to_sign_in(browser.get("/wiki/auth/login", headers=HTMX, status="*"))
    url = browser.get("/wiki/auth/login/tickets", headers=HTMX, status=401).headers["HX-Redirect"]
    assert (url.partition("?")[0], query_of(url)) == ("/wiki/auth/login/tickets", {"next": SHOWN})
    assert not browser.cookies
