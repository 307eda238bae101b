"""An operator or a script changing a user's names or e-mail address."""

from contextlib import suppress
from functools import partial

import pytest

from authmw import AccountError
from tests.support.actions import AUTH, submit
from tests.support.all_features import make_site, site
from tests.support.fakes import attempt, together
from tests.support.mail import ask, choose, command_line, is_expired, reset_link, sent
from tests.support.site import PASSWORD

__all__ = ["make_site", "site"]

pytestmark = pytest.mark.every_database

OLD, NEW = "mira@example.test", "holm@example.test"


def test_links_end_but_sessions_stay_and_the_old_address_is_told(site):
    browser, events = site.signed_in(), []
    reset = reset_link(site)
    submit(browser.get(f"{AUTH}/account/email"), email="intruder@example.test")
    confirmation = site.inbox.link()
    site.auth.add_listener(events.append)
    site.users.edit("MIRA", email=NEW)
    assert browser.seen()["user"]["user_email"] == NEW
    assert [(event.kind, event.detail) for event in events] == [
        ("email_changed", f"{OLD} to {NEW}")
    ]
    assert [to for to, _ in sent(site)] == [OLD]
    site.users.edit("mira", email=OLD)
    assert is_expired(site.browser(), reset)
    assert is_expired(browser, confirmation)


def test_the_same_address_changes_nothing(site):
    reset, events = reset_link(site), []
    site.auth.add_listener(events.append)
    site.users.edit("mira", email=OLD)
    assert (events, sent(site), is_expired(site.browser(), reset)) == ([], [], False)


@pytest.mark.parametrize(
    ("username", "email", "reason"),
    [
        ("mira", "", "not an e-mail address"),
        ("mira", "mira@example,test", "not an e-mail address"),
        ("nobody", NEW, "no user"),
        ("olek", NEW, "comes from ldap"),
    ],
)
def test_a_refused_change_changes_nothing(site, username, email, reason):
    site.users.link(site.users.add("olek", email=OLD), "ldap")
    with pytest.raises(AccountError, match=reason):
        site.users.edit(username, email=email)
    assert {user.user_email for user in site.users.all()} == {OLD}


def test_the_command_says_what_it_did(site, tmp_path, database_url):
    run = command_line(tmp_path, database_url)
    assert "Changed the e-mail address of mira." in run("user", "edit", "mira", "--email", NEW)
    assert "already" in run("user", "edit", "mira", "--email", NEW)
    assert site.users.find("mira").user_email == NEW


def test_a_view_names_the_actor_for_its_block_alone(site):
    sam, events = site.users.add("sam"), []
    site.auth.add_listener(events.append)
    with site.users.acting_as(sam):
        site.users.edit("mira", email=NEW)
    site.users.deactivate("mira")
    assert [event.actor for event in events] == ["sam", ""]


def test_a_renamed_user_keeps_their_id_and_sessions(site):
    browser, events = site.signed_in(remember=True), []
    before = browser.seen()["user"]
    site.auth.add_listener(events.append)
    site.users.edit("mira", username="Mira.Holm", display_name=" Mira  Holm ")
    seen = browser.seen()
    assert seen["user"] == before | {"username": "Mira.Holm", "display_name": "Mira Holm"}
    assert site.name_in(seen) == "Mira.Holm"
    assert [(one.kind, one.username, one.detail) for one in events] == [
        ("user_renamed", "Mira.Holm", "mira"),
        ("display_name_changed", "Mira.Holm", "Mira Holm"),
    ]
    assert [attempt(site, name, PASSWORD) for name in ("mira", "mira.holm")] == [401, 200]


def test_no_stranger_gets_the_old_name_but_its_owner_can_have_it_back(site):
    site.users.edit("mira", username="holm")
    ask(site.browser(), "/register", "stranger@example.test")
    assert "taken" in choose(site.browser().get(site.inbox.link()), 400, username="Mira")
    site.users.edit("holm", username="mira")
    site.users.edit("mira", username="MIRA")
    assert site.signed_in().who() == "MIRA"


@pytest.mark.parametrize(
    ("who", "changes", "reason"),
    [
        ("mira", {"username": "OLEK"}, "is taken"),
        ("mira", {"username": "anonymous"}, "reserved"),
        ("mira", {"username": " "}, "1 to 255"),
        ("mira", {"display_name": "Mira\u202e"}, "control characters"),
        ("olek", {"username": "oleksandr"}, "username of 'olek' comes from ldap"),
        ("olek", {"email": None, "display_name": "O"}, "display name of 'olek' comes from ldap"),
    ],
)
def test_an_edit_is_made_whole_or_not_at_all(site, who, changes, reason):
    site.users.link(site.users.add("olek"), "ldap")
    before = site.users.all()
    with pytest.raises(AccountError, match=reason):
        site.users.edit(who, **{"email": NEW, **changes})
    assert site.users.all() == before


def test_of_two_users_renamed_at_once_one_gets_the_name(site):
    def rename(user):
        with suppress(AccountError):
            site.users.edit(user, username="holm")

    together([partial(rename, user) for user in (site.users.find("mira"), site.users.add("noor"))])
    assert sorted(user.username for user in site.users.all()) in (
        ["holm", "mira"],
        ["holm", "noor"],
    )


def test_the_command_changes_all_three_and_warns_of_a_shared_email_address(
    site, tmp_path, database_url
):
    run = command_line(tmp_path, database_url)
    run("user", "add", "noor", "--no-password", "--email", NEW, "--display-name", "Noor")
    said = run("user", "edit", "mira", "--username", "holm", "--email", NEW, "--display-name", "M")
    assert said.count("Changed the") == 3
    assert f"'noor' has the e-mail address {NEW}, and cannot" in said
    run("user", "edit", "noor", "--display-name", "")
    assert [(one.username, one.display_name) for one in site.users.all()] == [
        ("holm", "M"),
        ("noor", ""),
    ]
    assert "Give --username" in run("user", "edit", "noor", status=2)
    assert "'holm' has the e-mail address" in run("user", "edit", "noor", "--username", NEW)
