"""An application keeps our `user_id` in its own tables."""

from contextlib import contextmanager

import pytest

from authmw import AccountError, EventKind
from tests.features.admin.people.helpers import error, page_of, submit
from tests.support.fakes import attempt, sql
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database(mysql=True)


@contextmanager
def a_row_that_refers_to(user, database_url, options=""):
    key = f"FOREIGN KEY (owner) REFERENCES authmw_users (user_id) {options}"
    sql(database_url, f"CREATE TABLE notes (owner BIGINT, {key})")
    try:
        sql(database_url, "INSERT INTO notes VALUES (:owner)", owner=user.user_id)
        yield
    finally:
        sql(database_url, "DROP TABLE notes")


def test_a_row_is_found_by_its_id(site):
    mira = site.users.add("noor", groups=["staff"])
    assert site.users.get(mira.user_id) == site.users.get(str(mira.user_id)) == mira
    site.users.delete(mira)
    site.users.add("noor")
    for nobody in (mira.user_id, 1, 0, -2, 2**70, None, "mira", True):
        assert site.users.get(nobody) is None


def test_events_have_the_id_of_the_account_concerned(site):
    heard, mira = [], site.users.find("mira")
    site.auth.add_listener(heard.append)
    attempt(site, "MIRA")
    browser = site.signed_in()
    browser.get("/wiki/staff", status=403)
    browser.sign_out()
    site.users.unlock("mira")
    site.users.delete("mira")
    assert [event.kind for event in heard] == [
        *("sign_in_failed", "signed_in", "access_refused", "signed_out"),
        *("throttle_cleared", "user_deleted"),
    ]
    assert {event.user_id for event in heard} == {mira.user_id}
    heard.clear()
    attempt(site, "mira")
    namesake = site.users.add("mira", groups=["staff"])
    assert [event.user_id for event in heard] == [None, namesake.user_id, namesake.user_id]


@pytest.mark.parametrize("options", ["", "ON DELETE RESTRICT", "DEFERRABLE INITIALLY DEFERRED"])
def test_a_user_that_a_foreign_key_refers_to_is_not_deleted(site, database_url, options):
    browser, heard = site.signed_in(), []
    site.auth.add_listener(heard.append)
    if database_url.startswith("mysql"):  # which cannot defer a check
        options = options.removeprefix("DEFERRABLE INITIALLY DEFERRED")
    with a_row_that_refers_to(site.users.find("mira"), database_url, options):
        with pytest.raises(AccountError, match=r"'mira' cannot be deleted.*still refers"):
            site.users.delete("mira")
        assert (browser.who(), heard) == ("mira", [])
    site.users.delete("mira")
    assert heard[-1].kind is EventKind.USER_DELETED


def test_the_panel_says_why_the_user_cannot_be_deleted(site, database_url):
    site.users.add("root", PASSWORD, admin=True)
    question = submit(site.signed_in("root").get(page_of(site, "mira")), "delete", 409)
    with a_row_that_refers_to(site.users.find("mira"), database_url):
        assert "still refers to this user" in error(question.form.submit(status=400))
