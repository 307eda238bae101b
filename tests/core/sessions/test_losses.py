"""Whatever destroys API tokens, links or passkeys says so beforehand, and only when it is true."""

import time

import pytest

from tests.features.admin.people.helpers import SESSIONS, forms, page_of, post
from tests.support import all_features
from tests.support.actions import (
    AUTH,
    add_passkey,
    bearer,
    form,
    operators_token,
    set_up_app,
)
from tests.support.mail import NEW_PASSWORD, ask, choose, command_line, reset_link
from tests.support.site import PASSWORD

make_site, site = all_features.make_site, all_features.site

TOKENS, LINK, ADDRESS = "revokes 2 API tokens", "1 unused invitation", "confirm a new e-mail"
PASSKEY, FACTOR = "1 passkey will not sign in by itself", "removes 1 second factor"
EVERYTHING = {TOKENS, LINK, ADDRESS}


def said(text):
    return {loss for loss in (*EVERYTHING, PASSKEY, FACTOR) if loss in text}


def warned(page):
    warning = page.html.find(id="losses")
    return said(warning.text) if warning else set()


class Holder:
    """Mira, with every kind of credential that can be lost."""

    def __init__(self, site):
        self.site, self.browser = site, site.signed_in()
        add_passkey(self.browser)
        self.tokens = [operators_token(site) for _ in range(2)]
        site.inbox.take()
        self.link = reset_link(site)
        ask(self.browser, "/account/email", "new@example.test")
        self.address_link = site.inbox.link()

    def lost(self):
        """Return what has in fact stopped working."""
        services, guest, user = (
            self.site.auth._services,
            self.site.browser(),
            self.site.users.find("mira"),
        )
        held = services.factors.of_user(user.user_id) if user else []
        token = self.address_link.partition("token=")[2]
        works = {
            TOKENS: guest.get("/wiki/", headers=bearer(self.tokens[0]), status="*").status_int
            == 200,
            LINK: guest.get(self.link, status="*").status_int == 200,
            ADDRESS: services.one_time_tokens.find("address", token),
            PASSKEY: all(one.alone for one in held if one.kind == "passkey"),
            FACTOR: user,
        }
        return {loss for loss, still in works.items() if not still}


@pytest.fixture
def clock(clock):
    """The command line uses the real time, so the site's clock starts there."""
    clock.now = time.time()
    return clock


@pytest.fixture
def mira(site):
    return Holder(site)


@pytest.fixture
def admin(site):
    site.users.add("root", PASSWORD, admin=True)
    return site.signed_in("root")


@pytest.mark.every_database
@pytest.mark.parametrize(
    "action", ["deactivate", "delete", "end_devices", "clear_factors", "end_all"]
)
def test_the_panel_asks_first(site, mira, admin, action):
    path = SESSIONS if action == "end_all" else page_of(site, "mira")
    question = post(admin, path, action, 409)
    assert mira.lost() == set()
    question.form.submit(status=303)
    assert warned(question) == mira.lost() >= EVERYTHING


def test_an_administrator_sets_a_password(site, mira, admin):
    choose(page := admin.get(page_of(site, "mira")))
    assert warned(page) == mira.lost() == {*EVERYTHING, PASSKEY}


def test_a_user_changes_their_password(mira):
    choose(page := mira.browser.get(f"{AUTH}/account/password"), old_password=PASSWORD)
    assert warned(page) == mira.lost() == EVERYTHING


def test_a_reset_by_mail(site, mira):
    choose(page := site.browser().get(mira.link))
    assert warned(page) == mira.lost() - {LINK} == {TOKENS, ADDRESS, PASSKEY}


def test_a_new_email_address(mira):
    assert warned(mira.browser.get(f"{AUTH}/account/email")) == {ADDRESS}
    (page := mira.browser.get(mira.address_link)).form.submit(status=303)
    assert warned(page) == mira.lost() - {ADDRESS} == {LINK}


def test_a_further_factor_revokes_nothing_but_replacing_or_removing_one_does(mira, clock):
    for kind in ("totp", "passkeys"):
        assert warned(mira.browser.get(f"{AUTH}/account/{kind}/new")) == set()
    set_up_app(mira.browser, clock)
    assert mira.lost() == set()
    assert warned(mira.browser.get(f"{AUTH}/account/totp/new")) == {LINK, ADDRESS}
    for kind in ("totp", "passkeys"):
        [remove] = forms(mira.browser.get(f"{AUTH}/account/{kind}"), "remove")
        question = remove.submit(status=409)
        assert warned(question) == {LINK, ADDRESS}
    form(question, "confirmed").submit(status=303)
    assert mira.lost() == {LINK, ADDRESS}


def test_what_no_longer_works_is_not_mentioned(site, mira, clock):
    clock.advance(days=2)
    site.users.add("root", PASSWORD, admin=True)
    admin = site.signed_in("root")
    assert not post(admin, SESSIONS, "end_all", 409).html.find(id="losses")
    post(admin, page_of(site, "mira"), "end_devices", 303)


def test_a_link_that_has_been_cancelled_or_is_anothers_is_not_mentioned(site, mira, admin):
    assert not admin.get(f"{AUTH}/account/password").html.find(id="losses")
    site.users.end_sessions("mira")
    assert warned(admin.get(page_of(site, "mira"))) == {PASSKEY}


@pytest.mark.parametrize(
    "command",
    [
        "user passwd mira --password-stdin",
        "user deactivate mira",
        "user delete mira",
        "user clear-factors mira",
        "user link mira ldap",
        "session revoke mira",
        "session revoke --all",
    ],
)
def test_commands_say_the_same_in_english(site, mira, tmp_path, database_url, command):
    run = command_line(tmp_path, database_url, language="de")
    assert said(run(*command.split(), input=NEW_PASSWORD)) == mira.lost() >= EVERYTHING


def test_a_command_that_asks_says_it_before_the_question(mira, tmp_path, database_url, monkeypatch):
    monkeypatch.setattr("authmw.cli.commands.user.is_interactive", lambda: True)
    output = command_line(tmp_path, database_url)("user", "delete", "mira", input="n", status=1)
    assert said(output.partition("permanently?")[0]) == {*EVERYTHING, FACTOR}


def test_a_refused_command_claims_no_loss(site, tmp_path, database_url):
    operators_token(site)
    output = command_line(tmp_path, database_url)("user", "clear-factors", "mira", status=1)
    assert "token" not in output
