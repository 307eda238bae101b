"""What differs from one database to the next, on each of them."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from authmw import (
    ANONYMOUS,
    AccountError,
    ConfigError,
    Event,
    EventKind,
    LoginResult,
    Plugin,
    Profile,
)
from authmw.core.audit.log import Filter
from authmw.store import migrate, migrations, schema
from tests.conftest import DATABASES
from tests.support.site import PASSWORD

pytestmark = [
    pytest.mark.empty_database,
    pytest.mark.no_economies,
    pytest.mark.parametrize("database_kind", DATABASES),
]


def engine_of(site):
    return site.auth._services.database.engine


def test_the_migrations_make_the_schema_that_the_code_describes(site):
    options = {"version_table": migrate.VERSION_TABLE, "compare_type": True}
    with engine_of(site).connect() as connection:
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.metadata) == []
    history = ScriptDirectory(next(iter(migrations.__path__))).walk_revisions()
    assert tuple(sorted(script.revision for script in history)) == migrate.REVISIONS


def test_every_table_has_our_prefix(site):
    names = sa.inspect(engine_of(site)).get_table_names()
    assert {name.partition("_")[0] for name in names} == {"authmw"}


def test_a_schema_from_a_later_release_is_refused(site, make_site):
    with engine_of(site).connect() as connection:
        connection.exec_driver_sql("UPDATE authmw_version SET version_num = '9999'")
    with pytest.raises(ConfigError, match="newer than this release"):
        make_site()


def test_without_auto_migrate_nothing_is_made(make_site):
    with pytest.raises(ConfigError, match="authmw db upgrade"):
        make_site(auto_migrate=False)
    make_site().users.add("mira")
    assert make_site(auto_migrate=False).users.find("mira")


START_AND_ADD = """
import sys
from authmw import AuthMiddleware

print("ready", flush=True)
sys.stdin.read()
AuthMiddleware(None, database_url=sys.argv[1]).users.add(sys.argv[2])
"""


@pytest.mark.system
def test_workers_that_start_together_share_one_schema(database_url, make_site):
    names = ["one", "two", "three", "four"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    workers = [
        subprocess.Popen([sys.executable, "-c", START_AND_ADD, database_url, name], **pipes)
        for name in names
    ]
    try:
        assert [worker.stdout.readline() for worker in workers] == [b"ready\n"] * len(names)
        with ThreadPoolExecutor(len(workers)) as pool:
            printed = list(pool.map(lambda worker: worker.communicate(timeout=90), workers))
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.returncode for worker in workers] == [0] * len(names), printed
    assert sorted(user.username for user in make_site().users.all()) == sorted(names)


def test_a_whole_visit(site):
    site.users.add_to_group("mira", "staff")
    browser = site.signed_in(remember=True, HTTP_USER_AGENT="Lynx ☃🔑".encode().decode("latin-1"))
    site.clock.advance(hours=2)
    assert browser.seen("/staff")["user"]["groups"] == ["staff"]
    site.users.remove_from_group("mira", "staff")
    browser.get("/wiki/staff", status=403)
    saved = f"{browser.cookie()}; {browser.cookie('remember')}"
    browser.sign_out()
    assert site.who(saved) is None


def test_names_and_groups_compare_alike(site):
    names = ["alice", "ALÍCE ", "🙂", "🙃", "a" * 255]
    ids = [site.users.add(name, groups=["staff", "Staff"]).user_id for name in names]
    assert [site.users.find(name).user_id for name in names] == ids
    assert site.users.find("alice").groups == ("Staff", "staff")
    with pytest.raises(AccountError, match="taken"):
        site.users.add(" ALICE")


def test_ids_are_never_reused_and_none_is_the_guests(site):
    last = site.users.add("noor").user_id
    site.users.delete("noor")
    assert site.users.add("noor").user_id > last > site.users.find("mira").user_id > ANONYMOUS


class Anyone(Plugin):
    def login(self, username, password):
        if password != PASSWORD:
            return LoginResult.wrong_password()
        return LoginResult.success(Profile(username, groups=["b", "a"]))


def in_parallel(sites, count, password):
    def attempt(number):
        browser = sites[number % len(sites)].browser()
        return browser.sign_in_json("noor", password, status="*").status_int

    with ThreadPoolExecutor(count) as pool:
        return sorted(pool.map(attempt, range(count)))


def test_parallel_first_sign_ins_make_one_account(make_site):
    sites = [make_site(method=[Anyone()]) for _ in range(2)]
    assert in_parallel(sites, 12, PASSWORD) == [200] * 12
    assert [user.groups for user in sites[0].users.all()] == [("a", "b")]


def test_parallel_attempts_stop_at_ten(make_site):
    sites = [make_site(method=[Anyone()]) for _ in range(2)]
    assert in_parallel(sites, 24, "wrong") == [401] * 10 + [429] * 14


@pytest.mark.system
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_worker_has_connections_of_its_own(site):
    browser = site.signed_in()
    child = os.fork()
    if not child:
        try:
            site.users.add("noor")
            served = browser.who() == "mira"
            site.auth.close()
            os._exit(0 if served else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
    assert browser.who() == "mira"
    assert site.users.find("noor")


def test_the_audit_log_stores_any_text(site):
    audit = site.auth._services.audit
    for text, kept in [("a\0\ud800\n🙂%s", r"a\x00\ud800\n🙂%s"), ("🙂" * 5000, "🙂" * 63)]:
        site.clock.advance(0.1)
        audit.record(Event(EventKind.LOGIN_TRIED, site.clock.now, *[text] * 5))
        [row] = audit.search(Filter(), 1)
        assert row.time == site.clock.now
        for stored in (row.username, row.method, row.address, row.detail, row.actor):
            assert stored.startswith(kept)
    assert row.detail == "🙂" * 999 + "…"
