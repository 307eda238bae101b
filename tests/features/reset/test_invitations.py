import re
import time

import pytest

from authmw import AccountError, ConfigError, Unavailable
from tests.support.actions import AUTH, ORIGIN, error, press, submit
from tests.support.fakes import Directory, attempt, count
from tests.support.mail import (
    NEW_PASSWORD,
    choose,
    command_line,
    is_expired,
    refuse_mail,
    sent,
)
from tests.support.site import PASSWORD, SAME_ORIGIN

NOOR = "noor@example.test"


def administrator(site):
    site.users.add("root", PASSWORD, admin=True)
    return site.signed_in("root")


def add_and_invite(browser, status=303, **fields):
    fields = {"invite": True, "username": "noor", "email": NOOR, **fields}
    return submit(browser.get(f"{AUTH}/admin/users/new"), status, **fields)


def page_of(site, username):
    return f"{AUTH}/admin/users/{site.users.find(username).user_id}"


def test_an_administrator_invites_in_place_of_choosing_a_password(site, clock):
    root, events = administrator(site), []
    site.auth.add_listener(events.append)
    page = add_and_invite(root).follow()
    page.mustcontain("added, and invited", no="token=")
    assert (events[-1].kind, events[-1].username, events[-1].actor) == (
        "user_invited",
        "noor",
        "root",
    )
    first = site.inbox.link()
    clock.advance(60)
    press(page, "invite").follow().mustcontain("has been sent")
    second, browser = site.inbox.link(), site.browser()
    clock.advance(-60, days=3)
    assert is_expired(browser, first)
    choose(browser.get(second))
    assert (browser.who(), attempt(site, "noor", NEW_PASSWORD)) == ("noor", 200)
    assert is_expired(browser, second)


def test_a_refused_invitation_adds_nobody(site):
    root = administrator(site)
    for fields, reason in [
        ({"email": ""}, "Enter an e-mail address"),
        ({"email": "a,b@example.test"}, "is not an e-mail address"),
        ({"new_password": PASSWORD, "repeat_password": PASSWORD}, "not both"),
        ({"username": "mira"}, "is taken"),
    ]:
        assert reason in error(add_and_invite(root, 400, **fields))
    assert (site.users.find("noor"), sent(site)) == (None, [])


def test_only_an_active_local_account_with_an_email_address_is_invited(make_site, database_url):
    site = make_site(method=["db", Directory()])
    root = administrator(site)
    addresses = {"none": "", "odd": "a,b@example.test", "off": NOOR, "foo": NOOR, "bar": NOOR}
    for name, address in addresses.items():
        site.users.add(name, None, address)
    site.users.deactivate("off")
    for method in ("foo", "bar"):
        site.users.link(method, method)
    for name in addresses:
        assert not root.get(page_of(site, name)).html.find("input", value="invite")
        root.post(page_of(site, name), {"action": "invite"}, headers=SAME_ORIGIN, status=400)
    assert (sent(site), count(database_url, "tickets")) == ([], 0)


def test_without_reset_the_panel_offers_no_invitation_or_filter(make_site):
    site = make_site(features="")
    root = administrator(site)
    site.users.add("noor", None, NOOR)
    assert not root.get(f"{AUTH}/admin/users/new").html.find("input", {"name": "invite"})
    assert not root.get(f"{AUTH}/admin/users").html.find("option", value="registered")
    root.post(page_of(site, "noor"), {"action": "invite"}, headers=SAME_ORIGIN, status=400)
    assert sent(site) == []


def test_the_administrator_learns_that_the_mail_failed(make_site, caplog):
    page = add_and_invite(administrator(make_site(mailer=refuse_mail))).follow()
    page.mustcontain("added, but the invitation could not be sent")
    assert "could not be sent" in error(press(page, "invite", 503))
    assert caplog.text.count("token=***") == 2


@pytest.mark.parametrize(
    "command",
    [("invite", "mira"), ("add", "noor", "--invite", "--email", NOOR)],
    ids=["invite", "add"],
)
def test_the_command_line_invites(site, clock, tmp_path, database_url, command):
    clock.now = time.time()
    output = command_line(tmp_path, database_url)("user", *command)
    assert f"Sent an invitation to {command[1]}@example.test." in output
    browser = site.browser()
    choose(browser.get(re.search(rf"{ORIGIN}(\S+)", output)[1]))
    assert browser.who() == command[1]


@pytest.mark.parametrize(
    ("settings", "options", "status", "reason"),
    [
        ({}, [], 2, "needs --email"),
        ({}, ["--email", NOOR, "--password-stdin"], 2, "takes no password"),
        ({}, ["--email", "a,b@example.test"], 1, "not an e-mail address"),
        ({"features": None}, ["--email", NOOR], 1, "reset among its features"),
    ],
)
def test_a_refused_command_adds_nobody(
    site, tmp_path, database_url, settings, options, status, reason
):
    run = command_line(tmp_path, database_url, **settings)
    assert reason in run("user", "add", "noor", "--invite", *options, status=status)
    assert site.users.find("noor") is None


def test_the_command_line_says_why_nothing_was_sent(site, tmp_path, database_url):
    run = command_line(tmp_path, database_url, mailer="tests.support.mail:refuse_mail")
    output = run("user", "add", "noor", "--invite", "--email", NOOR, status=1)
    for words in ("Added noor.", "token=***", "run: authmw -c ", " user invite noor"):
        assert words in output
    assert "no user named" in run("user", "invite", "nobody", status=1)
    site.users.link("mira", "foo")
    assert "active local account" in run("user", "invite", "mira", status=1)


def test_a_script_invites_a_user(site):
    site.users.invite(site.users.add("noor", email=NOOR))
    browser = site.browser()
    choose(browser.get(site.inbox.link()))
    assert browser.who() == "noor"


def test_a_script_learns_why_no_invitation_was_sent(site, make_site):
    site.users.add("noor", email=NOOR)
    site.users.add("olek")
    for username in ("olek", "nobody"):
        with pytest.raises(AccountError):
            site.users.invite(username)
    with pytest.raises(Unavailable, match=r"token=\*\*\*"):
        make_site(mailer=refuse_mail).users.invite("noor")
    with pytest.raises(ConfigError, match="reset feature"):
        make_site(features="tokens").users.invite("noor")
    assert sent(site) == []
