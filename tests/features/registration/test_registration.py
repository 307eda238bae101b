from functools import partial

import pytest

from authmw.core.mail import limits
from tests.support.actions import AUTH, BASE_URL, error, form, press, submit
from tests.support.fakes import Directory, attempt, count, together
from tests.support.mail import (
    NEW_PASSWORD,
    ask,
    choose,
    command_line,
    is_expired,
    on_every_database,
    sent,
)
from tests.support.site import PASSWORD

NOOR = "noor@example.test"


def link_for(site, email=NOOR):
    ask(site.browser(), "/register", email)
    return site.inbox.link()


def page_for(site, email=NOOR):
    return site.browser().get(link_for(site, email))


def test_there_is_no_account_until_the_email_address_is_confirmed(site):
    browser = site.browser()
    asking = browser.get(f"{AUTH}/login").click("Create an account")
    submit(asking, email=NOOR).follow().mustcontain("A message is on its way")
    link = site.inbox.link()
    site.browser().head(link, status=200)
    page = browser.get(link)
    assert len(site.users.all()) == 1
    choose(page, username="Noor")
    user = browser.seen()["user"]
    assert (user["username"], user["user_email"], user["is_admin"]) == ("Noor", NOOR, False)
    assert attempt(site, "noor", NEW_PASSWORD) == 200
    site.users.delete("noor")
    assert is_expired(browser, link)


def test_the_form_cannot_choose_anything_else(site):
    browser = site.browser()
    fields = {"username": "noor", "new_password": NEW_PASSWORD, "repeat_password": NEW_PASSWORD}
    more = {"email": "boss@example.test", "admin": True, "groups": "staff"}
    browser.post_json(link_for(site), fields | more, status=303)
    user = site.users.find("noor")
    assert (user.user_email, user.is_admin, list(user.groups)) == (NOOR, False, [])


def test_a_link_reserves_nothing_and_lasts_a_day(site, clock, database_url):
    first = link_for(site)
    clock.advance(86399)
    assert not is_expired(site.browser(), first)
    clock.advance(60)
    assert is_expired(site.browser(), first)
    second, third = link_for(site), link_for(site)
    assert count(database_url, "tickets") == 2
    choose(site.browser().get(second), username="noor")
    assert is_expired(site.browser(), third)


def test_only_the_owner_of_a_taken_email_address_learns_that_it_is_taken(site, database_url):
    ask(site.browser(), "/register", "MIRA@example.test")
    assert sent(site) == [("mira@example.test", "You already have an account at localhost")]
    assert count(database_url, "tickets") == 0


def test_a_bad_name_or_password_can_be_corrected(site):
    page = page_for(site)
    for name, reason in [
        (" MIRA", "is taken"),
        ("anonymous", "reserved for guests"),
        ("", "1 to 255"),
    ]:
        assert reason in error(choose(page, 400, username=name))
    assert "characters" in error(choose(page, 400, "short", username="noor"))
    assert attempt(site, password=PASSWORD) == 200
    choose(page, username="noor")


def test_a_link_cannot_enumerate_usernames(site):
    page = page_for(site)
    for _ in range(10):
        assert "is taken" in error(choose(page, 400, username="mira"))
    assert "has expired" in error(choose(page, 400, username="noor"))


@on_every_database
def test_races_for_a_link_an_address_or_a_name_have_one_winner(site):
    def race(links, names):
        pages = [site.browser().get(link) for link in links]
        pairs = zip(pages, names, strict=True)
        answers = together([partial(choose, page, "*", username=name) for page, name in pairs])
        assert sorted(answer.status_int for answer in answers) == [303, 400, 400]

    race([link_for(site)] * 3, "abc")
    race([link_for(site, f"{name}@example.test") for name in ("kai", "Kai", "KAI")], "def")
    race([link_for(site, f"{number}@example.test") for number in range(3)], "gGg")
    assert len(site.users.all()) == 4


def test_only_allowed_domains_register(make_site):
    site = make_site(registration={"allowed_domains": "Example.test, kiosk.test"})
    for domain in ("evil.test", "sub.example.test", "myexample.test", "example.test.evil.test"):
        refused = ask(site.browser(), "/register", f"noor@{domain}", 400)
        assert error(refused) == "Use an e-mail address at Example.test, kiosk.test."
    for email in (
        "noor@evil.test@example.test",
        "noor%evil.test@example.test",
        "a@\u043aiosk.test",
    ):
        ask(site.browser(), "/register", email, 400)
    assert sent(site) == []
    ask(site.browser(), "/register", "a@ｋiosk.test")
    assert [to for to, _ in sent(site)] == ["a@kiosk.test"]
    link = link_for(site, "noor@EXAMPLE.test")
    narrowed = make_site(registration={"allowed_domains": "kiosk.test"})
    assert "kiosk.test" in error(choose(narrowed.browser().get(link), 400, username="noor"))
    choose(site.browser().get(link), username="noor")


def test_an_account_waits_for_approval(make_site):
    site = make_site(registration={"approval": True})
    site.users.add("root", PASSWORD, "root@example.test", admin=True)
    site.users.add("gone", PASSWORD, "gone@example.test", admin=True)
    site.users.add("mira", PASSWORD, "mira@example.test")
    site.users.deactivate("gone")
    browser = site.browser()
    choose(browser.get(link_for(site)), username="noor").follow().mustcontain("approval")
    assert (browser.who(), attempt(site, "noor", NEW_PASSWORD)) == (None, 403)
    ask(browser, "/reset", NOOR)
    message, answer = site.inbox.take()
    assert (message["To"], answer["To"]) == ("root@example.test", NOOR)
    assert "token=" not in answer.get_content()
    assert f"{BASE_URL}/auth/admin/users/{site.users.find('noor').user_id}" in message.get_content()

    search = form(site.signed_in("root").get(f"{AUTH}/admin/users"), "status")
    search["status"] = "registered"
    waiting = search.submit()
    assert [cell.text for cell in waiting.html.select("tbody th")] == ["noor"]
    press(waiting.click("noor"), "activate")
    assert sent(site) == [(NOOR, "Your account at localhost is active")]
    assert attempt(site, "noor", NEW_PASSWORD) == 200


def test_a_new_user_must_enrol_where_everyone_must(make_site):
    page = page_for(make_site(require_mfa="everyone"))
    assert choose(page, username="noor").location.startswith(f"{AUTH}/mfa")
    assert page.test_app.who() is None


def test_a_registered_name_is_never_adopted_by_a_directory(make_site):
    site = make_site(method=[Directory(people=["noor"]), "db"], foo={"link_existing": True})
    choose(page_for(site), username="noor")
    assert attempt(site, "noor", PASSWORD) == 403


def test_spellings_of_one_inbox_share_a_limit(site):
    for local in ("noor", "NOOR", "n.oor", "noor+1", "noor+2"):
        ask(site.browser(), "/register", f"{local}@example.test")
    ask(site.browser("192.0.2.9"), "/register", "no.or+3@example.test", 429)


def test_a_flood_of_registrations_is_capped_and_spares_resets(site, monkeypatch, caplog):
    monkeypatch.setattr(limits, "SITE_WIDE", limits.SITE_WIDE._replace(guesses=2))
    for number in range(3):
        ask(site.browser(), "/register", f"{number}@example.test")
    ask(site.browser(), "/reset", "mira@example.test")
    assert [to.partition("@")[0] for to, _ in sent(site)] == ["0", "1", "mira"]
    assert "2 e-mails an hour of the kind registration was reached" in caplog.text


@pytest.mark.parametrize("email", ["", "root@[192.0.2.1]"])
def test_approvals_that_reach_no_administrator(make_site, tmp_path, database_url, caplog, email):
    site = make_site(registration={"approval": True})
    site.users.add("root", email=email, admin=True)
    site.users.deactivate(site.users.add("former", email="former@example.test", admin=True))
    settings = {"features": "registration", "registration.approval": "true"}
    run = command_line(tmp_path, database_url, **settings)
    assert "warning: registration.approval: no administrator will be told" in run("check")
    choose(page_for(site), "*", username="noor")
    assert sent(site) == []
    assert "no administrator was told" in caplog.text
    site.users.add("ines", email="ines@example.test", admin=True)
    assert run("check") == "All is well.\n"


def test_check_says_that_nobody_can_register_without_db(make_site, tmp_path, database_url):
    make_site()
    settings = {"method": "remote_user", "features": "registration"}
    assert "nobody can sign up" in command_line(tmp_path, database_url, **settings)("check")


def test_one_refused_message_does_not_stop_the_others(make_site):
    site = make_site(registration={"approval": True})
    for name in ("ines", "root"):
        site.users.add(name, email=f"{name}@example.test", admin=True)
    page = page_for(site)

    def refuse_the_first(message):
        if message["To"] == "ines@example.test":
            raise OSError("no such mailbox")
        site.inbox(message)

    site.auth._services.sender.mailer = refuse_the_first
    choose(page, "*", username="noor")
    assert [to for to, _ in sent(site)] == ["root@example.test"]


@pytest.mark.parametrize(("typed", "stored"), [(" Noor  Khan ", "Noor Khan"), ("", "")])
def test_a_display_name_is_optional(site, typed, stored):
    choose(page_for(site), username="noor", display_name=typed)
    assert site.users.find("noor").display_name == stored


def test_a_refused_form_keeps_the_display_name_and_the_link(site):
    page = choose(page_for(site), 400, username="noor", display_name="Noor\u202e")
    assert error(page) == "A name cannot hold control characters."
    page = choose(page, 400, username="mira", display_name="Noor Khan")
    choose(page, username="noor")
    assert site.users.find("noor").display_name == "Noor Khan"
