import dataclasses
import hashlib
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import pytest

from authmw import ConfigError
from authmw.passwords.hashing import Hasher
from authmw.plugins import sql
from authmw.store.foreign.database import ForeignDatabase
from authmw.testing import PluginConformance
from tests.store.foreign.sources import (
    BY_NAME,
    QUERY,
    Source,
    add_people,
    attempt,
    cheap_hash,
    groups_of,
    objection,
    on_every_database,
)
from tests.support.examples import ROOT, Visit
from tests.support.fakes import sql as run_sql
from tests.support.manual import text_of
from tests.support.servers.process import LOOPBACK, Server, free_port
from tests.support.site import PASSWORD


@pytest.fixture
def own(source):
    return add_people(source)


@pytest.fixture
def site(make_site, own):
    return make_site(method="sql", sql=own)


@pytest.fixture
def questions(monkeypatch):
    asked, reading = [], ForeignDatabase.reading
    monkeypatch.setattr(ForeignDatabase, "reading", lambda self: asked.append(1) or reading(self))
    return asked


class TestSql(PluginConformance):
    username, password = "mira", PASSWORD
    lag = timedelta(seconds=61)
    test_an_answer_serves_only_the_sign_in_that_asked_for_it = None

    @pytest.fixture(autouse=True)
    def _table(self, source, own):
        self.source = source
        self.settings = {"method": "staff", "staff": {"plugin": "sql", **own}}
        self.bad_settings = {"staff.groups_query": "SELECT x FROM nowhere WHERE id = :id"}

    def remove_user(self, users):
        self.source.run("DELETE FROM people")

    @contextmanager
    def outage(self):
        self.source.run("ALTER TABLE people RENAME TO away")
        yield
        self.source.run("ALTER TABLE away RENAME TO people")


@on_every_database
def test_rows_of_every_sort(source, make_site, own):
    query = QUERY + "lower(name) = lower(:username) AND name NOT LIKE '%:%';"
    site = make_site(method="sql", sql={**own, "query": query})
    good = cheap_hash()
    flags = {"off": 0, "null": None, "odd": 2, "twin": 1, "Twin": 1, "mirá": 1}
    for id, (name, flag) in enumerate(flags.items(), 10):
        source.insert("people", (id, name, good, None, flag))
    source.insert("people", (20, "plain", PASSWORD, "", 1), (21, "none", None, "", 1))
    expected = {
        **dict.fromkeys(["off", "null", "odd"], 403),
        # MariaDB finds mira for míra, which would be a new allowance of attempts.
        **dict.fromkeys(["twin", "plain", "none", "míra"], 401),
        "MIRA": ["staff"],
        "mirá": [],
    }
    assert objection(site) == ""
    assert {name: groups_of(site, name) for name in expected} == expected
    assert attempt(site, "off", "a wrong one") == 401
    assert attempt(site)["user_email"] == "mira@example.test"


@pytest.mark.parametrize("kind", ["postgresql"])
def test_the_manuals_expression_for_repoze_whos_hashes(source, make_site, own):
    (column,) = re.findall(r"`('\{SHA\}'.*?)`", text_of("how-to/move-from-repoze-who.md"))
    source.run("ALTER TABLE people RENAME pw TO password")
    digest = hashlib.sha1(PASSWORD.encode()).hexdigest()
    source.run("UPDATE people SET password = :hash", hash="{SHA}" + digest)
    query = BY_NAME.replace("pw AS password_hash", column)
    assert groups_of(make_site(method="sql", sql={**own, "query": query})) == ["staff"]


def test_every_setting_is_documented():
    documented = re.findall(r"^\| `sql\.(\w+)`", text_of("reference/methods/sql.md"), re.M)
    assert documented == [field.name for field in dataclasses.fields(sql.SqlPlugin.Settings)]


def test_an_unknown_name_costs_a_hash(site, monkeypatch):
    checked = []
    monkeypatch.setattr(Hasher, "verify", lambda self, *both: checked.append(both))
    assert attempt(site, "nobody") == 401
    assert checked == [(PASSWORD, None)]


@pytest.mark.parametrize("change", ["active = 0", "pw = 'other'", "name = 'mirabel'", "id = 8"])
def test_a_change_ends_sessions_and_remember_me_tokens_within_recheck(site, source, clock, change):
    browser, closed = site.signed_in(), site.signed_in(remember=True)
    closed.forget()
    source.run(f"UPDATE people SET {change}")
    clock.advance(59)
    assert browser.who() == "mira"
    clock.advance(1)
    assert (browser.who(), closed.who()) == (None, None)


def test_a_new_password_outlives_another_workers_old_answer(site, make_site, own, source):
    old, other = site.signed_in(), make_site(method="sql", sql=own)
    source.run("UPDATE people SET pw = :pw", pw=cheap_hash("a new one"))
    new = other.signed_in(password="a new one").cookie()
    assert (site.who(new), old.who(), site.who(new)) == ("mira", None, "mira")


def test_one_query_serves_all_of_a_users_requests(site, source, clock, questions):
    cookies = [site.signed_in().cookie() for _ in range(2)]
    source.run("UPDATE roles SET role = 'editors'")
    clock.advance(60)
    questions.clear()
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(site.who, cookies * 4)) == {"mira"}
    clock.advance(59)
    assert (site.who(cookies[0]), len(questions)) == ("mira", 1)
    assert site.users.find("mira").groups == ("editors",)


def test_an_old_answer_does_not_bring_back_a_group(site, make_site, own, source, clock):
    browser = site.signed_in()
    source.run("DELETE FROM roles")
    clock.advance(10)
    make_site(method="sql", sql=own).signed_in()
    assert browser.seen()["user"]["groups"] == []


@pytest.mark.parametrize("hours_later", [0, 10])
def test_an_answer_from_a_clock_that_was_fast_is_not_kept(
    site, make_site, own, source, clock, monkeypatch, hours_later
):
    clock.advance(hours=10)
    site.signed_in()
    clock.advance(hours=-10)
    ahead = hours_later * 3600
    monkeypatch.setattr("authmw.plugins.recheck_cache.monotonic", lambda: time.monotonic() + ahead)
    clock.advance(hours=hours_later)
    cookie = make_site(method="sql", sql=own).signed_in().cookie()
    source.run("UPDATE people SET active = 0")
    assert site.who(cookie) is None


@pytest.mark.parametrize(
    "ending",
    [
        "\nu.name = :username",
        "u.active = 1 AND -- not the others\n  u.name = :username",
        "u.name != '--' AND (\nu.name = :username OR /* or */\nmethod = 'none')",
        "NOT\npublic = 1 and\nu.name=:username",
    ],
)
def test_a_line_of_a_query_may_look_like_a_setting(make_site, own, source, ending):
    source.run("ALTER TABLE people ADD method TEXT")
    source.run("ALTER TABLE people ADD public INTEGER DEFAULT 0")
    query = QUERY.replace("people", "people u") + ending
    assert groups_of(make_site(method="sql", sql={**own, "query": query})) == ["staff"]


@pytest.mark.parametrize("key", ["require_login", "sql.groups_query", "smtp.host"])
@pytest.mark.parametrize("tail", ["", " -- this and", " AND note != 'and'", " AND\nu.id = major"])
def test_a_setting_that_is_indented_under_a_query_is_refused(make_site, own, key, tail):
    with pytest.raises(ConfigError, match=f"sql.query: its value runs on into {key}"):
        make_site(method="sql", sql={**own, "query": f"{BY_NAME}{tail}\n{key} = x"})


def test_the_cache_is_bounded(site, source, monkeypatch, questions):
    monkeypatch.setattr("authmw.plugins.recheck_cache.MAX_USERS", 1)
    source.insert("people", (8, "noor", cheap_hash(), "", 1))
    browser, _ = site.signed_in(), site.signed_in("noor")
    questions.clear()
    assert (browser.who(), len(questions)) == ("mira", 1)


def test_a_reused_id_is_another_user(site, source):
    mira = attempt(site)
    source.run("UPDATE people SET name = 'noor'")
    noor = attempt(site, "noor")
    assert (noor["username"], noor["user_id"] == mira["user_id"]) == ("noor", False)


def test_created_keeps_the_account_through_a_rename(make_site, own, source):
    query = BY_NAME.replace("active", "active, 1700000000 AS created")
    site = make_site(method="sql", sql={**own, "query": query})
    mira = attempt(site)
    source.run("UPDATE people SET name = 'mirabel'")
    assert attempt(site, "mirabel") == mira


def test_the_hash_is_not_copied(site, source, database_url):
    site.signed_in(remember=True)
    digest = source.run("SELECT pw FROM people")[0][0].rpartition("$")[2]
    ours = Source(database_url)
    stored = str([ours.run(f"SELECT * FROM authmw_{name}") for name in ("users", "sessions")])
    assert "fingerprint" in stored
    assert digest not in stored


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"url": None}, "sql.url: required"),
        ({"url": "app:s3cret@host"}, "sql.url: expected a URL"),
        ({"url": "sqlite://"}, "sql.url: expected a file"),
        ({"query": None}, "sql.query: required"),
        ({"preset": "django"}, "sql.query: give this or sql.preset"),
        ({"query": QUERY + "name = ?"}, "sql.query: it must use :username"),
        ({"query": QUERY + "name = ':username'"}, "without quotes"),
        ({"query": BY_NAME + " AND pw = :password"}, ":password is not a parameter"),
        ({"groups_query": "SELECT role FROM roles"}, "sql.groups_query: it must use :id"),
        ({"table_prefix": "a b"}, "sql.table_prefix: expected"),
        ({"table_prefix": "bb_"}, "sql.table_prefix: it needs"),
        ({"superuser_group": "admins"}, "sql.superuser_group: it needs"),
        ({"timeout": 0}, "sql.timeout: expected"),
    ],
)
def test_settings_that_stop_the_start(make_site, change, message):
    with pytest.raises(ConfigError, match=re.escape(message)) as raised:
        make_site(method="sql", sql={"url": "sqlite:///site.db", "query": BY_NAME, **change})
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("key", "old", "new", "message"),
    [
        ("query", " AS password_hash", "", "but no password_hash"),
        ("query", "active", "active AS is_active", "Did you mean 'active'?"),
        ("query", "active", "active, 1 AS active", "two columns called active"),
        ("query", "people", "persons", "no such table: persons"),
        ("groups_query", "role FROM", "* FROM", "one column"),
        ("url", "their", "no", "there is no file"),
    ],
)
def test_mistakes_that_init_names_grant_no_access(make_site, own, key, old, new, message):
    site = make_site(method="sql", sql={**own, key: own[key].replace(old, new)})
    assert objection(site).startswith(f"sql.{key}: ")
    assert message in objection(site)
    assert attempt(site) == 503


@pytest.mark.system
def test_the_example_under_gunicorn(tmp_path):
    shutil.copy(ROOT / "examples/methods/sql.ini", tmp_path)
    source = Source(f"sqlite:///{tmp_path}/app.db")
    for statement in re.findall(r"CREATE TABLE .*", (tmp_path / "sql.ini").read_text()):
        source.run(statement)
    source.insert("users", (1, "mira", cheap_hash(), "", 1))
    source.insert("roles", (1, "staff"))
    (tmp_path / "site/reports").mkdir(parents=True)
    (tmp_path / "site/reports/index.html").write_text("Figures")
    gunicorn, port = Path(sys.executable).with_name("gunicorn"), free_port()
    serve = [gunicorn, "--paste", "sql.ini", "--preload", "-w2", "--no-control-socket"]
    with Server([*serve, "-b", f"{LOOPBACK}:{port}"], port=port, cwd=tmp_path) as server:
        assert Visit(server, "/reports/").sign_in().text == "Figures"


def test_the_row_has_the_id_from_the_table(make_site, own, database_url):
    settings = {"method": "staff", "staff": {"plugin": "sql", **own}}
    browser = make_site(settings).signed_in()
    assert browser.seen()["user"]["source_id"] == "7"
    # As an earlier release left it, under a name that no migration could know.
    run_sql(database_url, "UPDATE authmw_users SET source_id = NULL")
    browser.app = (restarted := make_site(settings)).browser().app
    assert browser.seen()["user"]["source_id"] == restarted.users.find("mira").source_id == "7"


GEVENT_AFTER_PRELOAD = """
import time
from authmw.plugins.sql.rechecks import Rechecks
rechecks = Rechecks(0, time.time)

import faulthandler, gevent.monkey
gevent.monkey.patch_all()
faulthandler.dump_traceback_later(20, exit=True)
requests = [
    gevent.spawn(rechecks.validate, "7/mira", "", lambda: gevent.sleep(0), False) for _ in range(2)
]
gevent.joinall(requests, raise_error=True)
"""


@pytest.mark.system
def test_one_users_parallel_requests_do_not_block_a_preloaded_gevent_worker():
    command = [sys.executable, "-c", GEVENT_AFTER_PRELOAD]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr


def test_the_display_name_follows_its_column(make_site, own, source, clock):
    query = BY_NAME.replace("email,", "email AS display_name,")
    browser = make_site(method="sql", sql={**own, "query": query}).signed_in()
    assert browser.seen()["user"]["display_name"] == "mira@example.test"
    source.run("UPDATE people SET email = NULL")
    clock.advance(61)
    assert browser.seen()["user"]["display_name"] == ""
