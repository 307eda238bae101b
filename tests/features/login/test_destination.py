"""After signing in, by any method, a guest is redirected to the page that they asked for."""

import re
import time

import pytest

from tests.support import all_features
from tests.support.actions import AUTH, set_up_app, submit
from tests.support.mail import choose, reset_link
from tests.support.redirect_plugin import Tickets, query_of
from tests.support.site import PASSWORD

make_site, site = all_features.make_site, all_features.site

TARGET = "/wiki/private/a%20b?x=%C3%A9&y=1#part"
FORGOT, CREATE, BUTTON = "Forgot your password", "Create an account", "Sign in with Example ID"


def sign_in_page(browser, target=TARGET):
    return browser.get(f"{AUTH}/login", {"next": target})


def ask_for_link(browser, link=FORGOT, email="mira@example.test"):
    return submit(sign_in_page(browser).click(link), email=email).follow()


def give_password(page, status=303, password=PASSWORD):
    return submit(page, status, username="mira", password=password)


@pytest.mark.parametrize(
    ("link", "email", "more"),
    [(FORGOT, "mira@example.test", {}), (CREATE, "noor@example.test", {"username": "noor"})],
)
def test_a_mailed_link_leads_to_the_target_without_naming_it(site, link, email, more):
    ask_for_link(browser := site.browser(), link, email)
    mailed = site.inbox.link()
    assert list(query_of(mailed)) == ["token"]
    page = choose(browser.get(mailed), 400, "short", **more)
    assert choose(page, **more).location == TARGET


def test_the_link_leads_home_in_another_browser(site):
    ask_for_link(site.browser())
    assert choose(site.browser().get(site.inbox.link())).location == "/wiki/"


@pytest.mark.parametrize("link", [FORGOT, CREATE])
def test_back_to_sign_in_leads_to_the_target_at_each_step(site, link):
    asking = sign_in_page(site.browser()).click(link)
    for page in (
        asking,
        submit(asking, 400, email="no address"),
        ask_for_link(site.browser(), link),
    ):
        assert page.click("Back to sign-in").forms[0]["next"].value == TARGET


def test_a_second_link_after_an_expired_one_leads_to_the_target(site, clock):
    ask_for_link(browser := site.browser())
    first = site.inbox.link()
    clock.advance(hours=12)
    submit(browser.get(first, status=400), email="mira@example.test")
    assert choose(browser.get(site.inbox.link())).location == TARGET


def test_the_second_step_after_a_reset_leads_to_the_target_even_if_cancelled(site, clock):
    app = set_up_app(site.signed_in(), clock)
    site.inbox.take()
    ask_for_link(browser := site.browser())
    step = choose(browser.get(site.inbox.link()), password=PASSWORD).follow()
    again = list(step.forms.values())[-1].submit().follow()
    assert submit(give_password(again).follow(), code=app.code()).location == TARGET


def test_a_plain_link_to_sign_in_leads_to_the_target_once(site):
    ask_for_link(browser := site.browser(), CREATE)  # the e-mail address has an account already
    assert sign_in_page(browser, "/wiki/other").forms[0]["next"].value == "/wiki/other"
    assert browser.sign_in().location == TARGET
    assert browser.sign_in().location == "/wiki/"


def test_signing_out_forgets_the_target(site):
    ask_for_link(browser := site.signed_in())
    browser.sign_out()
    assert choose(browser.get(site.inbox.link())).location == "/wiki/"


@pytest.mark.parametrize("target", ["//other.test", "https://other.test/", "/" + "a" * 3000])
def test_a_target_that_cannot_be_kept_leads_home(site, target):
    browser = site.browser()
    submit(browser.get(f"{AUTH}/reset", {"next": target}), email="nobody@example.test")
    assert choose(browser.get(reset_link(site))).location == "/wiki/"


def test_signing_in_as_someone_else_leads_to_the_target(make_site):
    site = make_site(require_group={"staff": "/staff"})
    site.users.add("noor", PASSWORD)
    site.users.add("mira", PASSWORD, groups=["staff"])
    page = site.signed_in("noor").get("/wiki/staff?x=1", status=403).click("another account")
    assert give_password(give_password(page, 401, "wrong")).location == "/wiki/staff?x=1"


@pytest.fixture
def tickets():
    return Tickets()


@pytest.fixture
def browser(make_site, tickets):
    """A guest of a site whose only method is the provider."""
    return make_site(method=tickets, features="totp").browser()


def start_again(page, tickets):
    """Press the button of a refusal's page, and return where the sign-in then ends."""
    return page.test_app.get(tickets.approve(page.click(BUTTON).location), status=303).location


def wait(browser, clock, seconds):
    """Let time pass for the site, and for the browser's cookies too."""
    clock.advance(seconds)
    for cookie in list(browser.cookiejar):
        if cookie.expires:
            cookie.expires -= seconds
            if cookie.expires <= time.time():
                browser.cookiejar.clear(cookie.domain, cookie.path, cookie.name)


@pytest.mark.parametrize("minutes", [11, 16 * 60, 64 * 60])
def test_a_late_callback_signs_nobody_in_but_keeps_the_target(browser, tickets, clock, minutes):
    away = sign_in_page(browser).location
    assert "private" not in away
    wait(browser, clock, 60 * minutes)
    page = browser.get(tickets.approve(away), status=400)
    assert browser.who() is None
    assert start_again(page, tickets) == TARGET


@pytest.mark.parametrize(
    ("fault", "status"), [("late", 400), ("no state", 400), ("refused", 401), ("outage", 503)]
)
def test_a_refused_callback_keeps_the_target_however_often_it_is_reloaded(
    browser, tickets, clock, fault, status
):
    back = tickets.approve(sign_in_page(browser).location)
    wait(browser, clock, 660 if fault == "late" else 0)
    tickets.is_down = fault == "outage"
    spoilt = {"no state": "state=", "refused": "ticket="}.get(fault)
    back = back.replace(spoilt, "other=") if spoilt else back
    first = browser.get(back, status=status)
    tickets.is_down = False
    wait(browser, clock, 12 * 3600)
    reloaded = [browser.get(back, status=400) for _ in range(2)]
    assert browser.who() is None
    assert {start_again(page, tickets) for page in (first, *reloaded)} == {TARGET}


def test_each_of_many_tabs_keeps_its_own_target(browser, tickets, clock):
    targets, tabs = [f"/wiki/private/{number}" for number in range(24)], []
    for target in targets:
        clock.advance(1)
        tabs.append(sign_in_page(browser, target).location)
    refused = [browser.get(tickets.approve(away), status=400) for away in tabs[:16]]
    buttons = [query_of(page.html.find("a", class_="button")["href"]) for page in refused]
    assert [button["next"] for button in buttons] == targets[:16]
    assert [browser.get(tickets.approve(away)).location for away in tabs[16:]] == targets[16:]


@pytest.mark.parametrize("length", [1, 300, 1700])
def test_kept_targets_do_not_pile_up(browser, tickets, clock, length):
    for number in range(50):
        clock.advance(1)
        away = sign_in_page(browser, "/wiki/" + "a" * length).location
        if number % 3 == 0:
            browser.get(f"{AUTH}/callback/tickets", {"state": query_of(away)["state"]}, status=401)
        sizes = [len(f"{one.name}={one.value}; ") for one in browser.cookiejar]
        assert sum(sizes) <= 5000
        assert max(sizes) <= 4096


@pytest.mark.parametrize("length", [300, 1700])
def test_kept_targets_do_not_pile_up_beside_a_mailed_links_destination(
    make_site, tickets, clock, length
):
    browser, target = make_site(method=["db", tickets]).browser(), "/wiki/" + "a" * length
    for number in range(20):
        clock.advance(1)
        page = sign_in_page(browser, target)
        if number == 10:
            submit(page.click(FORGOT), email="mira@example.test")
        else:
            page.click(BUTTON)
        assert sum(len(f"{one.name}={one.value}; ") for one in browser.cookiejar) <= 5500
    assert browser.get(f"{AUTH}/login").forms[0]["next"].value == target


def test_no_cookie_of_a_finished_flow_lasts_long(browser, tickets, clock):
    browser.get(tickets.approve(sign_in_page(browser).location))
    wait(browser, clock, 601)
    assert [cookie.name for cookie in browser.cookiejar if "flow" in cookie.name] == []


def test_a_late_change_of_account_is_not_taken_for_a_success(browser, tickets, clock):
    browser.get(tickets.approve(sign_in_page(browser).location))
    away = sign_in_page(browser).click(BUTTON).location
    wait(browser, clock, 660)
    page = browser.get(tickets.approve(away, "noor"), status=400)
    page.mustcontain("has expired", "signed in as mira")
    assert start_again(page, tickets) == TARGET


def test_a_callback_is_no_target(browser, tickets):
    browser.get(tickets.approve(sign_in_page(browser).location))
    browser.get(f"{AUTH}/login/tickets", {"next": f"{AUTH}/callback/tickets"})
    assert browser.get(f"{AUTH}/callback/tickets", status=303).location == "/wiki/"


def test_a_fragment_that_does_not_fit_is_dropped_before_the_rest(browser, tickets):
    away = sign_in_page(browser, "/wiki/private#" + "a" * 2000).location
    assert browser.get(tickets.approve(away)).location == "/wiki/private"
    page = sign_in_page(browser, "/wiki/private#" + "(" * 2000)
    assert page.html.find("a", string=BUTTON)["href"].endswith("?next=/wiki/private")


def test_a_site_whose_pages_have_no_script_still_goes_straight_there(make_site, tickets, tmp_path):
    (tmp_path / "base.html").write_text("<main>{% block content %}{% endblock %}</main>")
    browser = make_site(method=tickets, template_dir=tmp_path).browser()
    away = browser.get(f"{AUTH}/login", {"next": TARGET}, {"Sec-Fetch-Dest": "document"})
    assert browser.get(tickets.approve(away.location), status=303).location == TARGET


@pytest.mark.parametrize(
    "headers", [{"Sec-Fetch-Dest": "document"}, {"Upgrade-Insecure-Requests": "1"}]
)
def test_a_browser_reaches_a_sole_provider_through_a_page(browser, tickets, headers):
    page = browser.get(f"{AUTH}/login", {"next": TARGET}, headers=headers, status=200)
    without_script = re.search(r'content="0; url=(.*?)"', page.text)[1]
    assert without_script == page.html.find("a", string=BUTTON)["href"]
    assert start_again(page, tickets) == TARGET
