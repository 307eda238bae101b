import getpass
import re
import sqlite3
from contextlib import closing

import pytest

from authmw import EventKind
from tests.support.manual import text_of

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


def test_a_command_is_recorded_with_the_system_user(site, cli, listed, monkeypatch):
    monkeypatch.setenv("LOGNAME", "ops")
    cli("user", "deactivate", "mira")
    [event] = listed("audit", "list", "--kind", "user_deactivated", "--user", "MIRA")
    assert (event["username"], event["actor"], event["count"]) == ("mira", "command line (ops)", 1)
    assert re.search(
        r"user_deactivated +1 +mira +command line \(ops\)", cli("audit", "list").stdout
    )


def test_a_system_user_without_a_name_is_no_obstacle(site, cli, listed, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: {}["uid"])
    cli("user", "deactivate", "mira")
    assert len(listed("audit", "list", "--user", "command line")) == 1


def test_a_command_writes_its_summaries_before_it_ends(site, cli, listed):
    for _ in range(13):
        site.signed_in()
    cli("session", "revoke", "mira")
    assert sum(one["count"] for one in listed("audit", "list", "--kind", "session_ended")) == 13


def test_a_command_never_prunes(make_site, clock, cli, listed):
    clock.advance(days=-200)
    make_site(audit_retention="365d").users.add("mira")
    cli("user", "deactivate", "mira")
    cli("audit", "list", "--csv")
    kinds = [event["kind"] for event in listed("audit", "list")]
    assert kinds == ["audit_exported", "user_deactivated", "user_added"]


def test_a_truncated_listing_says_so(site, cli):
    site.users.add("noor")
    result = cli("audit", "list", "--limit", "1")
    assert "noor" in result.stdout
    assert "mira" not in result.stdout
    assert "newest 1 row." in result.stderr
    assert cli("audit", "list", "--limit", "2").stderr == ""


def test_csv_is_utf8_and_safe_whatever_the_terminal(site, cli):
    site.users.add("=Zoë")
    data = cli("audit", "list", "--csv", "--user", "=zoë", charset="ascii").stdout_bytes
    assert data.startswith(b"\xef\xbb\xbftime_utc,")
    assert ",user_added,'=Zoë,".encode() in data
    assert b"mira" not in data


def test_mistakes_are_explained(site, cli):
    assert "year-month-day" in cli("audit", "list", "--since", "monday", status=1).stderr
    assert "signed_in" in cli("audit", "list", "--kind", "login", status=2).stderr
    assert "neither" in cli("audit", "list", "--csv", "--json", status=2).stderr


def test_a_missing_or_empty_database_is_left_as_it_is(cli, tmp_path):
    file = tmp_path / "auth.db"
    assert "no database" in cli("audit", "list", status=1).stderr
    assert not file.exists()
    file.touch()
    assert "db upgrade" in cli("audit", "list", "--csv", status=1).stderr
    with closing(sqlite3.connect(file)) as connection:
        assert connection.execute("SELECT name FROM sqlite_master").fetchall() == []


def test_every_event_kind_is_documented_and_no_other():
    table = text_of("reference/audit-log.md", "## Kinds of event")
    assert re.findall(r"^\| `(\w+)` \|", table, re.M) == list(EventKind)
