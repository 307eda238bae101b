"""The panel's first page says what needs attention."""

import threading

import pytest

from authmw import Unavailable
from authmw.core.methods import probe
from authmw.features.admin.methods import attention
from tests.features.admin.methods.forms import LIST
from tests.features.admin.people.helpers import listed, notice, page_of, submit
from tests.support.actions import BASE_URL
from tests.support.fakes import Directory, give_factor, sql
from tests.support.mail import refuse_mail


def items(admin):
    return [" ".join(one.text.split()) for one in admin.get(LIST).html.select(".attention li")]


@pytest.fixture
def admin_of(site, make_site, database_url, monkeypatch):
    """Start a site on which nothing needs attention yet, and sign in as its administrator."""
    monkeypatch.setattr(attention, "WAIT_SECONDS", 30)

    def start(**settings):
        admin = make_site(**settings).signed_in("root")
        give_factor(database_url, site.users.find("root"))
        assert "Needs attention" not in admin.get(LIST)
        return admin

    return start


@pytest.mark.every_database
def test_approvals_and_administrators_without_mfa_lead_to_their_lists(site, admin_of, database_url):
    admin = admin_of(features="totp")
    for name in ("ana", "ben", "gone"):
        site.users.add(name, admin=True)
    site.users.deactivate("gone")
    site.users.add("new")
    sql(
        database_url,
        "UPDATE authmw_users SET active = FALSE, awaits_approval = TRUE WHERE username = 'new'",
    )
    assert items(admin) == [
        "1 user is awaiting approval.",
        "2 administrators have no second factor (MFA).",
    ]
    assert listed(admin.get(LIST).click("awaiting approval")) == ["new"]
    assert listed(admin.get(LIST).click("no second factor")) == ["ana", "ben"]


def test_it_says_how_to_offer_mfa_where_there_is_none(admin):
    assert items(admin)[0].endswith("add totp or passkeys to the features setting.")


def test_failed_mail_is_shown_until_the_mistyped_email_address_is_corrected(site, admin_of):
    admin = admin_of(features="reset", base_url=BASE_URL, mailer=refuse_mail)
    site.users.add("noor", email="noor@exmaple.test")
    page = submit(admin.get(page_of(site, "noor")), "invite", 503)
    assert items(admin) == ["Some e-mail could not be sent."]
    assert "noor@exmaple.test" in admin.get(LIST).click("could not be sent")
    assert "send a new one" in notice(submit(page, "edit", email="noor@example.test"))
    assert items(admin) == []


def test_a_method_is_shown_while_it_is_down(admin_of, monkeypatch):
    admin = admin_of(method=["db", foo := Directory()])
    assert (items(admin), len(foo.called("init"))) == ([], 1)
    monkeypatch.setattr(probe, "RECHECK_SECONDS", 0)
    foo.answers["init"] = Unavailable("no <b>route</b>")
    assert items(admin) == ["A sign-in method is not working: foo. no <b>route</b>"]
    del foo.answers["init"]
    assert items(admin) == []


def test_a_method_that_hangs_does_not_hold_up_the_page(admin_of, monkeypatch):
    admin, may_answer = admin_of(method=["db", foo := Directory()]), threading.Semaphore(0)
    monkeypatch.setattr(probe, "RECHECK_SECONDS", 0)
    monkeypatch.setattr(attention, "WAIT_SECONDS", 0.01)
    foo.answers["init"] = lambda: may_answer.acquire(timeout=30) and "timed out"
    assert "has not answered its test yet" in items(admin)[0]
    may_answer.release()
    for thread in [one for one in threading.enumerate() if one.name == "authmw-check"]:
        thread.join(30)
    assert items(admin) == items(admin) == ["A sign-in method is not working: foo. timed out"]
    may_answer.release()
