from functools import partial

import pytest

from authmw.core.events import Actor
from tests.support.actions import AUTH, error, submit
from tests.support.fakes import Directory, together
from tests.support.mail import NEW_PASSWORD, ask, choose, is_expired, on_every_database, sent
from tests.support.sign_in_links import by_link
from tests.support.site import PASSWORD, SAME_ORIGIN

OLD, NEW = "mira@example.test", "new@example.test"


def link_for(site, browser, email=NEW):
    ask(browser, "/account/email", email)
    return site.inbox.link()


def address_of(site, username="mira"):
    return site.users.find(username).user_email


def test_the_new_address_confirms_and_the_old_one_is_told(site):
    browser = site.signed_in()
    submit(browser.get(f"{AUTH}/account").click("Change e-mail address"), email=NEW)
    link = site.inbox.link()
    browser.head(link, status=200)
    page = browser.get(link)
    assert address_of(site) == OLD
    page.form.submit(status=303).follow().mustcontain("has been changed")
    assert browser.seen()["user"]["user_email"] == NEW
    [message] = site.inbox.take()
    assert (message["To"], f"is now {NEW}" in message.get_content()) == (OLD, True)
    assert is_expired(browser, link)


def test_a_link_serves_its_own_user_alone(site):
    site.users.add("noor", PASSWORD)
    link, guest, other = link_for(site, site.signed_in()), site.browser(), site.signed_in("noor")
    assert guest.post(link, headers=SAME_ORIGIN, status="*").location.startswith(f"{AUTH}/login")
    other.post(link, headers=SAME_ORIGIN, status=400)
    assert (address_of(site), address_of(site, "noor")) == (OLD, "")
    login = guest.get(link, status=302).follow()
    submit(login, username="mira", password=PASSWORD).follow().form.submit(status=303)
    assert address_of(site) == NEW


def test_both_steps_need_a_recent_sign_in(site, clock):
    browser = site.signed_in()
    asking, confirming = browser.get(f"{AUTH}/account/email"), browser.get(link_for(site, browser))
    clock.advance(minutes=15)
    for answer in (submit(asking, "*", email="x@example.test"), confirming.form.submit(status="*")):
        assert answer.location.startswith(f"{AUTH}/login")
    assert (sent(site), address_of(site)) == ([], OLD)


@pytest.mark.parametrize(
    "change",
    [
        lambda site: site.clock.advance(hours=1),
        lambda site: link_for(site, site.signed_in(), "newer@example.test"),
        lambda site: site.users.set_password("mira", PASSWORD),
        lambda site: (site.users.deactivate("mira"), site.users.activate("mira")),
        lambda site: (site.users.link("mira", "foo"), site.users.link("mira", "db")),
        lambda site: site.users.add("noor", PASSWORD, NEW.upper()),
    ],
)
def test_a_confirmation_link_expires(site, change):
    link = link_for(site, site.signed_in())
    change(site)
    assert "has expired" in error(site.signed_in().post(link, headers=SAME_ORIGIN, status=400))
    assert address_of(site) == OLD


def test_an_email_address_in_use_gets_no_link(site):
    site.users.add("noor", PASSWORD, NEW)
    browser = site.signed_in()
    assert "already" in error(ask(browser, "/account/email", OLD, 400))
    ask(browser, "/account/email", NEW)
    assert sent(site) == [(NEW, "You already have an account at localhost")]
    assert link_for(site, browser, OLD.title())


@on_every_database
def test_of_several_claims_to_an_email_address_one_wins(site):
    site.users.add("noor", PASSWORD)
    browsers = [site.signed_in(name) for name in ("mira", "noor")]
    pages = [browser.get(link_for(site, browser)) for browser in browsers]
    ask(site.browser(), "/register", NEW)
    registering = partial(choose, site.browser().get(site.inbox.link()), "*", username="kai")
    answers = together([registering, *(partial(page.form.submit, status="*") for page in pages)])
    assert sorted(answer.status_int for answer in answers) == [303, 400, 400]
    assert [user.user_email for user in site.users.all()].count(NEW) == 1


def test_an_external_account_cannot_change_its_email_address(make_site):
    site = make_site(method=[Directory(), "db"])
    browser = site.signed_in()
    browser.get(f"{AUTH}/account").mustcontain(no="/account/email")
    browser.get(f"{AUTH}/account/email", status=404)
    browser.post(f"{AUTH}/account/email", {"email": NEW}, headers=SAME_ORIGIN, status=404)
    assert sent(site) == []


def test_allowed_domains_apply_to_self_registered_users(make_site):
    site = make_site(registration={"allowed_domains": "example.test"})
    site.users.add("mira", PASSWORD, OLD)
    ask(site.browser(), "/register", "noor@example.test")
    choose(site.browser().get(site.inbox.link()), username="noor")
    ask(site.signed_in("noor", NEW_PASSWORD), "/account/email", "noor@other.test", 400)
    assert link_for(site, site.signed_in(), "mira@other.test")


def test_a_new_link_ends_the_earlier_one(site):
    browser = site.signed_in()
    mistyped = link_for(site, browser, "nwe@example.test")
    meant = link_for(site, browser)
    assert (is_expired(browser, mistyped), is_expired(browser, meant)) == (True, False)


def test_the_mistyped_address_of_an_invited_user_is_told_nothing(site):
    site.users.invite(site.users.add("noor", None, "nor@example.test"))
    site.inbox.take()
    site.users.edit("noor", email="noor@example.test")
    assert site.inbox.take() == []


def test_a_signed_in_user_who_is_invited_again_is_still_told_of_their_own_change(make_site):
    site = make_site(features="reset email_login")
    site.users.add("noor", None, "noor@example.test")
    browser = by_link(site, "noor@example.test")
    site.users.invite("noor")
    site.inbox.take()
    ask(browser, "/account/email", "new@example.test")
    browser.get(site.inbox.link()).form.submit(status=303)
    assert [message["To"] for message in site.inbox.take()] == ["noor@example.test"]


def test_the_notice_of_a_removed_address_names_no_new_one(site):
    site.users.add("root", None, admin=True)
    with site.auth._services.context.acting(Actor("root", in_panel=True)):
        site.users.edit("mira", email="")
    [message] = site.inbox.take()
    assert message["Subject"] == "Your e-mail address at localhost has been removed"
    assert "The account now has none." in message.get_content()
