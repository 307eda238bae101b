import logging
import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from authmw import EventKind
from authmw.core.audit import recorder, retention
from authmw.core.audit.log import Filter
from tests.features.admin.audit.helpers import PAGE, audit_of, charted, exported, record, shown
from tests.support.site import PASSWORD

pytestmark = pytest.mark.every_database

FAILED = EventKind.SIGN_IN_FAILED


def stored(site, **filters):
    """Return what is in the table, without making the site write what it holds."""
    return audit_of(site).search(Filter(**filters), 10_000)


def counts(site, kind):
    return [row.occurrences for row in stored(site, kind=kind)]


def execute(site, statement):
    with site.auth._services.database.transaction() as connection:
        connection.exec_driver_sql(statement)


def test_a_password_typed_as_the_name_reaches_nobody(site, admin, caplog):
    heard = []
    site.auth.add_listener(heard.append)
    with caplog.at_level(logging.DEBUG, "authmw"):
        for typed in (PASSWORD, f"mira{PASSWORD}", f"{PASSWORD}\a"):
            site.browser("198.51.100.7").sign_in_json(typed, "mira", status=401)
    assert [event.username for event in heard] == [""] * 3
    page = admin.get(PAGE)
    assert shown(page)[1][2:] == [
        "No known account",
        "198.51.100.7",
        "Local account",
        "Unknown username",
    ]
    assert PASSWORD not in f"{heard} {caplog.text} {page.text} {exported(admin)}"


def test_a_trial_login_names_only_an_account(site):
    for typed in (PASSWORD, "MIRA"):
        site.auth._services.context.report(EventKind.LOGIN_TRIED, typed)
    assert [row.username for row in stored(site, kind="login_tried")] == ["mira", ""]


def test_an_account_never_sees_a_former_holders_attempts(site, clock):
    site.signed_in(address="198.51.100.7")
    for _ in range(12):
        record(site, FAILED, "mira", address="198.51.100.7")
    site.users.delete("mira")
    clock.advance(1)
    user_id = site.users.add("Mira", PASSWORD).user_id
    site.browser().sign_in_json("mira", "a guess", status=401)
    site.signed_in().sign_out()
    audit_of(site).flush()
    found = audit_of(site).sign_ins_of(user_id, 10)
    assert [(one.kind, one.address) for one in found] == [
        ("signed_in", "192.0.2.1"),
        (FAILED, "192.0.2.1"),
    ]
    assert audit_of(site).sign_ins_of(user_id, 1) == found[:1]


def test_cheap_refusals_are_aggregated_while_listeners_receive_each(site, admin, clock):
    heard, browser = [], site.browser("198.51.100.7")
    site.auth.add_listener(heard.append)
    for _ in range(40):
        browser.sign_in_json("\a", "a guess", status=401)
    assert (len(heard), counts(site, FAILED)) == (40, [1] * 10)
    site.browser().sign_in_json("mira", "a guess", status=401)
    assert stored(site)[0].username == "mira"
    clock.advance(60)
    site.signed_in()
    summary = stored(site, kind=FAILED)[0]
    assert (summary.occurrences, summary.address) == (30, "198.51.100.7")
    page = admin.get(PAGE)
    assert charted(page)[0] == (2, 41)
    assert shown(page)[1][1:3] == ["Sign-in failed \u00d730", "Several or unknown"]


def test_a_flood_from_many_ip_addresses_and_threads_is_bounded_and_counted(site, admin):
    def fail(number):
        record(site, FAILED, "mira", address=f"2001:db8::{number:x}", detail=str(number))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fail, range(3000)))
    assert charted(admin.get(PAGE))[0] == (1, 3000)
    rows = stored(site, kind=FAILED)
    assert (len(rows), sum(row.occurrences for row in rows)) == (81, 3000)
    rest = max(rows, key=lambda row: row.occurrences)
    assert (rest.username, rest.address, rest.detail) == ("mira", "", "")


@pytest.mark.wsgi_only
def test_a_client_without_cookies_is_aggregated_but_hides_no_other_ip_address(make_site):
    site = make_site(method="remote_user")
    for _ in range(25):
        assert site.browser(REMOTE_USER="noor").who() == "noor"
    site.browser("198.51.100.7", REMOTE_USER="noor").who()
    assert counts(site, "signed_in") == [1] * 11
    site.auth.close()
    assert counts(site, "signed_in") == [15] + [1] * 11


def test_what_is_held_for_many_users_is_written_before_it_grows(site, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_GROUPS", 3)
    for name in ["a"] * 12 + ["b", "c", "d"]:
        record(site, EventKind.SESSION_ENDED, name)
    assert sum(counts(site, "session_ended")) == 15


def test_administrative_changes_are_never_aggregated(site):
    for number in range(35):
        site.users.add_to_group("mira", f"group {number}")
    assert counts(site, "groups_changed") == [1] * 35


def test_the_oldest_failures_are_discarded_and_nothing_else(site, admin, clock, monkeypatch):
    monkeypatch.setattr(retention, "MAX_FAILURE_ROWS", 3)
    for number in range(8):
        clock.advance(61)
        record(site, FAILED, detail=str(number))
    assert [row.detail for row in stored(site)] == ["7", "6", "5", "login", "", "admin"]
    assert charted(admin.get(PAGE))[0] == (1, 8)


@pytest.mark.parametrize(("settings", "days"), [({}, 90), ({"audit_retention": "2d"}, 2)])
def test_old_rows_go_a_batch_at_a_time(make_site, clock, monkeypatch, settings, days):
    monkeypatch.setattr(retention, "BATCH", 2)
    site, left = make_site(**settings), []
    for _ in range(5):
        record(site, EventKind.SIGNED_IN)
    for wait in (days * 86_400 - 30, 61, 0, 0):
        clock.advance(wait)
        record(site, EventKind.USER_LINKED)
        left.append(len(counts(site, "signed_in")))
    assert left == [5, 3, 1, 0]


def test_a_saved_retention_that_cannot_be_read_deletes_nothing(site, clock):
    execute(site, """UPDATE authmw_saved_settings SET document = '{"audit_retention": "0"}'""")
    clock.advance(days=400)
    site.signed_in()
    assert len(stored(site)) == 3


def test_a_database_error_stops_no_sign_in_and_failed_attempts_are_discarded_first(
    site, clock, caplog, monkeypatch
):
    monkeypatch.setattr(recorder, "MAX_WAITING", 3)
    execute(site, "ALTER TABLE authmw_events RENAME TO authmw_away")
    for _ in range(4):
        record(site, FAILED)
    assert site.signed_in().who() == "mira"
    assert "could not be written" in caplog.text
    assert "has lost 1 row" in caplog.text
    execute(site, "ALTER TABLE authmw_away RENAME TO authmw_events")
    clock.advance(recorder.PAUSE_SECONDS)
    site.users.deactivate("mira")
    assert counts(site, "signed_in") == counts(site, "user_deactivated") == [1]


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_a_locked_file_delays_a_row_and_a_missing_one_is_not_made(site, tmp_path):
    file = tmp_path / "auth.db"
    with closing(sqlite3.connect(file)) as other:
        other.execute("BEGIN IMMEDIATE")
        record(site, EventKind.USER_LINKED)
    site.auth.close()
    assert counts(site, "user_linked") == [1]
    site.auth.close()
    file.unlink()
    record(site, EventKind.USER_LINKED)
    site.auth.close()
    assert not file.exists()


@pytest.mark.system
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_worker_leaves_its_parents_summaries_alone(site):
    for _ in range(15):
        record(site, FAILED)
    child = os.fork()
    if not child:
        try:
            record(site, FAILED)
            site.auth.close()
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    site.auth.close()
    assert counts(site, FAILED) == [5] + [1] * 11
