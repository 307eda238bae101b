"""An operator or a script changing a user's e-mail address, and being named for it."""

import pytest

from authmw import AccountError
from tests.support.actions import AUTH, submit
from tests.support.all_features import make_site, site  # noqa: F401
from tests.support.mail import command_line, is_expired, reset_link, sent

pytestmark = pytest.mark.every_database

OLD, NEW = "mira@example.test", "holm@example.test"


def test_links_end_but_sessions_stay_and_the_old_address_is_told(site):  # noqa: F811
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


def test_the_same_address_changes_nothing(site):  # noqa: F811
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
def test_a_refused_change_changes_nothing(site, username, email, reason):  # noqa: F811
    site.users.link(site.users.add("olek", email=OLD), "ldap")
    with pytest.raises(AccountError, match=reason):
        site.users.edit(username, email=email)
    assert {user.user_email for user in site.users.all()} == {OLD}


def test_the_command_says_what_it_did(site, tmp_path, database_url):  # noqa: F811
    run = command_line(tmp_path, database_url)
    assert "Changed the e-mail address of mira." in run("user", "edit", "mira", "--email", NEW)
    assert "already" in run("user", "edit", "mira", "--email", NEW)
    assert site.users.find("mira").user_email == NEW


def test_a_view_names_the_actor_for_its_block_alone(site):  # noqa: F811
    sam, events = site.users.add("sam"), []
    site.auth.add_listener(events.append)
    with site.users.acting_as(sam):
        site.users.edit("mira", email=NEW)
    site.users.deactivate("mira")
    assert [event.actor for event in events] == ["sam", ""]
