"""A form that is sent after its session has ended leads back to the page that held it."""

import pytest

from tests.support.site import PASSWORD, SAME_ORIGIN

HOST = {"Host": "wiki.test"}
PAGE = "/wiki/notes/7/edit?tab=caf%C3%A9"


def after_signing_in(browser, redirect):
    form = browser.get(redirect.location).forms[0]
    form["username"], form["password"] = "mira", PASSWORD
    return form.submit(status=303).headers["Location"]


@pytest.mark.parametrize(
    ("referer", "target"),
    [
        (f"http://wiki.test{PAGE}", PAGE),
        (f"https://wiki.test{PAGE}#part", PAGE),
        (None, "/wiki/"),
        ("http://wiki.test", "/wiki/"),
        (f"http://other.test{PAGE}", "/wiki/"),
        (f"http://wiki.test:81{PAGE}", "/wiki/"),
        (f"http://wiki.test@other.test{PAGE}", "/wiki/"),
        ("http://wiki.test//other.test/", "/wiki/"),
        ("http://wiki.test/\\other.test/", "/wiki/"),
        ("http://wiki.test/wiki/auth/logout", "/wiki/"),
        ("http://[/", "/wiki/"),
        (PAGE, "/wiki/"),
    ],
)
def test_only_a_page_of_this_site_is_gone_back_to(site, referer, target):
    browser, headers = site.browser(), HOST | ({"Referer": referer} if referer else {})
    redirect = browser.post("/wiki/private/save", {"text": "x"}, headers, status=302)
    assert after_signing_in(browser, redirect) == target


def test_a_link_still_leads_to_its_own_url(site):
    browser, headers = site.browser(), HOST | {"Referer": f"http://wiki.test{PAGE}"}
    assert (
        after_signing_in(browser, browser.get("/wiki/private", headers=headers)) == "/wiki/private"
    )


def test_our_own_forms_need_no_referer(site):
    browser, page = site.browser(), "/wiki/auth/account/password"
    assert after_signing_in(browser, browser.post(page, headers=SAME_ORIGIN)) == page


def test_the_handle_leads_back_there_too(make_site):
    def app(environ, start_response):
        links.append(environ["authmw.auth"].login_url())
        return environ["authmw.auth"].reauthenticate(environ, start_response)

    links, site = [], make_site(app=app, base_url="http://public.test")
    site.users.add("mira", PASSWORD)
    answer = site.signed_in().post(
        "/wiki/save", headers={"Referer": "http://public.test/wiki/edit"}
    )
    assert answer.headers["Location"] == "/wiki/auth/login?next=/wiki/edit&reauth=1"
    assert links == ["/wiki/auth/login?next=/wiki/edit"]


def test_behind_forward_auth(site):
    browser, headers = site.browser(), HOST | {"Referer": f"http://wiki.test{PAGE}"}
    headers |= {"X-Forwarded-Uri": "/wiki/private/save", "X-Forwarded-Method": "POST"}
    redirect = browser.get("/wiki/auth/verify?redirect=1", headers=headers)
    assert after_signing_in(browser, redirect) == PAGE
