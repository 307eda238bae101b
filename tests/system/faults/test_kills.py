"""SIGKILL before each write of a first sign-in, and of the migration."""

import os
import signal
from contextlib import ExitStack

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from authmw import ANONYMOUS, AuthMiddleware
from authmw.store import migrate, schema
from authmw.store.migrate import upgrade
from tests.conftest import DATABASES, WITHOUT_MYSQL
from tests.system.faults.app import DIRECTORY_GROUPS, die_before_write
from tests.system.faults.clients import Visitor, signed_in, statuses
from tests.system.faults.deployment import Gunicorn, new_name

MAX_WRITES = 150
MID_MIGRATION = 12


def dies_signing_in(visitor, site, write):
    worker = site.workers[0]
    try:
        answer = visitor.sign_in(worker, remember=True, headers={"X-Die-At": write})
    except ConnectionError:
        site.wait_for_successors([worker])
        return True
    assert answer.status == 200
    return False


def dies_starting(store, write):
    child = os.fork()
    if not child:
        try:
            signal.alarm(60)
            die_before_write(write)
            AuthMiddleware(None, store.settings)
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def assert_schema_is_whole(store):
    with store.engine.connect() as connection:
        options = {"version_table": migrate.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.metadata) == []
    assert [store.count(table) for table in ("version", "saved_settings", "users")] == [1, 1, 0]


@pytest.mark.parametrize("kind", WITHOUT_MYSQL)
def test_a_killed_sign_in_leaves_a_whole_account_or_none(new_store, kind, preload):
    store, made = new_store(kind), set()
    settings = store.settings | {"method": "tests.system.faults.app:Directory"}
    with Gunicorn(settings, preload=preload, workers=2) as site, store.users() as users:
        # Between them, the two ways of loading cover every write.
        for write in range(1 + preload, MAX_WRITES, 2):
            visitor = Visitor(new_name())
            if not dies_signing_in(visitor, site, write):
                break
            user = users.find(visitor.name)
            made.add(user is not None)
            if user:
                assert user.user_email == f"{visitor.name}@example.test"
                assert user.groups == DIRECTORY_GROUPS
            assert visitor.sign_in(site).status == 200
            assert visitor.is_served(site)
    assert made == {False, True}
    without_session = "key_id NOT IN (SELECT coalesce(key_id, 0) FROM authmw_sessions)"
    assert store.run(f"SELECT key_id FROM authmw_keys WHERE {without_session}") == []


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("kind", DATABASES)
def test_the_start_after_a_killed_migration_succeeds(new_store, kind, monkeypatch):
    monkeypatch.setattr(migrate, "upgrade", upgrade)  # the suite would copy a finished file
    # Only MariaDB and MySQL keep half a migration. The others roll it all back, wherever it stops.
    step = {"mariadb": 1, "mysql": 9}.get(kind, 4)
    for write in range(1, MAX_WRITES, step):
        store = new_store(kind)
        if not dies_starting(store, write):
            break
        with store.users() as users:
            assert_schema_is_whole(store)
            assert users.add("mira").user_id > ANONYMOUS
    assert MID_MIGRATION < write < MAX_WRITES - step


@pytest.mark.parametrize("kind", WITHOUT_MYSQL)
def test_gunicorn_comes_up_after_a_kill_in_mid_migration(new_store, kind, preload):
    store = new_store(kind)
    doomed = Gunicorn(store.settings, preload=preload, first_dies_at=MID_MIGRATION)
    with ExitStack() as stack:
        if preload:  # the master migrates, and nobody is left to replace it
            with pytest.raises(RuntimeError, match=f"status -{signal.SIGKILL:d}"):
                stack.enter_context(doomed)
            site = stack.enter_context(Gunicorn(store.settings, preload=True))
        else:
            site = stack.enter_context(doomed)
            assert (site.folder / "died").exists()
        assert_schema_is_whole(store)
        assert statuses(signed_in(*store.add_people(1), site), site.workers) == {200}
