import pytest

from tests.features.admin.people.helpers import (
    SESSIONS,
    error,
    events,  # noqa: F401
    forms,
    listed,
    page_of,
    post,
    submit,
    walk,
)
from tests.support.fakes import Directory, administering, attempt, count, outage, together
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database


def test_one_of_a_user_s_devices_is_ended_and_then_all(site, admin, clock):
    phone = site.signed_in(remember=True)
    clock.advance(1)
    laptop = site.signed_in(remember=True)
    page = forms(admin.get(page_of(site, "mira")), "end_device")[1].submit().follow()
    assert (phone.who(), laptop.who()) == (None, "mira")
    submit(page, "end_devices")
    assert (laptop.who(), admin.who()) == (None, "root")


def test_a_session_is_ended_from_the_list_with_its_remember_me_token(site, admin):
    mira = site.signed_in(remember=True)
    page, other_tab = admin.get(SESSIONS), admin.get(SESSIONS)
    assert listed(page) == ["mira", "root"]
    assert listed(submit(page, "end").follow()) == ["root"]
    assert mira.who() is None
    assert "ended already" in error(submit(other_tab, "end", 404))


def test_ending_a_session_that_has_just_expired_is_an_event(site, clock, events):  # noqa: F811
    mira = site.signed_in(remember=True)
    clock.advance(minutes=59)
    page = site.signed_in("root").get(SESSIONS)
    clock.advance(minutes=2)
    events.clear()
    submit(page, "end")
    assert [(one.kind, one.username) for one in events] == [("sessions_revoked", "mira")]
    assert mira.who() is None


def test_live_sessions_are_paged_newest_first(site, make_site, clock):
    foo = Directory(people=["noor"])
    site.signed_in("mira")
    clock.advance(minutes=20)
    site = make_site(method=[foo, "db"], session_idle="10m")
    addresses = [f"192.0.2.{number}" for number in range(10, 65)]
    for address in addresses:
        attempt(site, "noor", PASSWORD, address=address)
    pages = walk(site.signed_in("root").get(SESSIONS))
    assert [len(page) for page in pages] == [50, 6]
    assert [row[2] for page in pages for row in page] == ["192.0.2.1", *reversed(addresses)]


@pytest.mark.parametrize(
    ("action", "fields"),
    [("end", {"session": "1"}), ("end_device", {"device": "key-1"}), ("end_devices", {})],
)
def test_signing_oneself_out_is_confirmed(site, action, fields):
    admin = site.signed_in("root", remember=True)
    path = SESSIONS if action == "end" else page_of(site, "root")
    question = post(admin, path, action, 409, **fields)
    assert admin.who() == "root"
    assert question.form.submit().location == "/wiki/auth/login"
    assert admin.who() is None


def test_signing_everyone_out_is_confirmed_and_calls_logout_hooks(site, make_site, clock):
    foo = Directory(people=["noor", "tomas"], logout=RuntimeError("the directory is down"))
    site = make_site(method=[foo, "db"])
    dormant = site.signed_in("tomas", remember=True)
    clock.advance(hours=2)
    browsers = [site.signed_in(name, remember=True) for name in ("root", "mira", "noor", "noor")]
    question = submit(browsers[0].get(SESSIONS), "end_all", 409)
    assert browsers[1].who() == "mira"
    heard = []
    site.auth.add_listener(heard.append)
    question.form.submit(status=303)
    assert [(one.kind, one.detail) for one in heard] == [
        ("sessions_revoked", "everyone, sessions: 4")
    ]
    assert [(row.username, new) for row, new in foo.called("logout")] == [("noor", False)] * 2
    assert [browser.who() for browser in (dormant, *browsers)] == [None] * 5


def test_signing_everyone_out_stops_a_sign_in_under_way(site, admin, make_site):
    def overtaken(username, password):
        verdict = foo.site.check_stored_password(username, password)
        post(admin, SESSIONS, "end_all", confirmed="1")
        return verdict

    foo = Directory(login=overtaken)
    assert attempt(make_site(method=foo), "mira", PASSWORD) == 401


def test_signing_everyone_out_is_all_or_nothing(site, admin, database_url):
    mira = site.signed_in()
    with outage(database_url, "keys"):
        post(admin, SESSIONS, "end_all", 503, confirmed="1")
    assert (mira.who(), admin.who()) == ("mira", "root")


def test_signing_everyone_out_twice_at_once_counts_each_session_once(site, database_url, clock):
    site.signed_in("mira", remember=True)
    site.signed_in("root")
    with administering(database_url, clock) as services:
        assert sorted(together([services.revocation.revoke_all] * 2)) == [0, 2]
    assert count(database_url, "sessions") == count(database_url, "keys") == 0
