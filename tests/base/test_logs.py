"""A flood of requests writes only a bounded number of log lines."""

import logging
import time

import pytest

from authmw.base import logs
from authmw.base.logs import MAX_REPEATS, MAX_SIMILAR
from tests.support.actions import bearer
from tests.support.fakes import attempt, outage, sql
from tests.support.site import PASSWORD

FLOOD = 3 * MAX_REPEATS


def lines(caplog, start):
    return [message for message in caplog.messages if message.startswith(start)]


def test_junk_tokens_are_limited_and_still_counted(make_site, caplog, database_url):
    seen = []
    site = make_site(features="tokens", listeners=[seen.append])
    for number in range(FLOOD):
        site.browser().get("/wiki/", headers=bearer(f"authmw_{number}"), status=401)
    site.browser("192.0.2.9").get("/wiki/", headers=bearer("authmw_"), status=401)
    attempt(site)
    site.auth.close()
    *flood, other_client, other_method = lines(caplog, "sign_in_failed")
    assert (len(flood), len(seen)) == (MAX_REPEATS, FLOOD + 2)
    assert "192.0.2.9" in other_client
    assert "method='db'" in other_method
    assert len(lines(caplog, "Further lines like this one are left out")) == 1
    assert len(lines(caplog, f"Lines left out: {FLOOD - MAX_REPEATS}. The last was: sign_in")) == 1
    assert sql(database_url, "SELECT sum(occurrences) FROM authmw_events") == [(FLOOD + 2,)]


def test_403s_are_limited_whatever_their_paths(site, caplog):
    browser = site.signed_in()
    for number in range(FLOOD):
        browser.get(f"/wiki/staff/{number}", status=403)
    assert len(lines(caplog, "access_refused")) == MAX_REPEATS
    site.auth.close()
    assert all(record.event for record in caplog.records if record.name == "authmw.events")


def test_a_line_that_is_no_text_does_not_raise(caplog):
    logs.log.warning({"a": 1})
    assert caplog.messages == ["{'a': 1}"]


def test_many_clients_are_limited_together(make_site, caplog):
    site = make_site(features="tokens")
    for number in range(MAX_SIMILAR + 20):
        site.browser(f"192.0.2.{number}").get("/wiki/", headers=bearer("authmw_"), status=401)
    assert len(lines(caplog, "sign_in_failed")) == MAX_SIMILAR


def test_an_outage_is_not_logged_for_every_request(site, database_url, caplog):
    browser = site.signed_in()
    with outage(database_url):
        for _ in range(FLOOD):
            browser.get("/wiki/private", status=503)
    assert len(lines(caplog, "Answered 503")) == MAX_REPEATS


def test_different_changes_are_all_logged(site, caplog):
    caplog.set_level(logging.INFO, "authmw")
    for number in range(MAX_SIMILAR + 5):
        site.auth._services.groups.create(f"group {number}")
    site.users.add("noor", PASSWORD)
    assert len(lines(caplog, "groups_changed")) == MAX_SIMILAR + 5


@pytest.mark.parametrize("later", [logs.PERIOD_SECONDS + 1, -3600])
def test_the_next_period_starts_afresh(caplog, later):
    def warn(at):
        record = logs.log.makeRecord("authmw", logging.WARNING, "", 0, "%s", ("100%",), None)
        record.created = at
        logs.log.handle(record)

    logs.reset_limits()
    for _ in range(MAX_REPEATS + 2):
        warn(time.time())
    warn(time.time() + later)
    assert caplog.messages[-2:] == ["Lines left out: 2. The last was: 100%", "100%"]
