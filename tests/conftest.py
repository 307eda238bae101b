import gc
import os
import sqlite3
import sys
from contextlib import closing, contextmanager

import pytest

from authmw.store.engine.backends import BACKENDS
from tests.support.bridge import watch_event_loop
from tests.support.economies import economise, emptied_database
from tests.support.fakes import Directory
from tests.support.servers import databases
from tests.support.site import PASSWORD, FakeClock, Site, echo
from tests.support.system import SystemTests, is_system_test
from tests.support.wiki import directory, make_wiki, wiki  # noqa: F401

DATABASES = ("sqlite", "postgresql", "mariadb", "mysql")
WITHOUT_MYSQL = DATABASES[:-1]  # for slow tests in which MariaDB can stand in for it
ADAPTERS = ("wsgi", "asgi")
BOTH_ADAPTERS_WITH_ALL = ("tests/core/", "tests/features/", "tests/plugins/", "tests/web/")


def pytest_addoption(parser):
    parser.addoption(
        "--system",
        action="store_true",
        help="also run the tests that need a server, a browser or another process",
    )
    parser.addoption(
        "--all",
        action="store_true",
        help="run every test, and fail, not skip, where a server or browser is missing",
    )
    parser.addoption(
        "--database",
        choices=DATABASES,
        action="append",
        help="what the tests' sites store in; may be repeated. Without it, SQLite, "
        "and with --all the servers too for the tests marked every_database",
    )
    parser.addoption(
        "--adapter",
        choices=ADAPTERS,
        action="append",
        help="which middleware the tests' sites use; may be repeated. Without it, WSGI, "
        "and ASGI too for the tests marked both_adapters",
    )


def pytest_configure(config):
    config.pluginmanager.register(SystemTests(config))


def pytest_generate_tests(metafunc):
    """Run a test that has a site on each chosen database, and through each chosen adapter."""
    kinds, adapters = _databases_for(metafunc), _adapters_for(metafunc)
    if kinds and adapters:
        # Not every pair, since the adapters share all the code that uses a database.
        pairs = [(kind, adapters[0]) for kind in kinds] + [(kinds[0], one) for one in adapters[1:]]
        metafunc.parametrize(("database_kind", "adapter"), pairs)
    elif kinds:
        metafunc.parametrize("database_kind", kinds)
    elif adapters:
        metafunc.parametrize("adapter", adapters)


def _databases_for(metafunc):
    marked, chosen = metafunc.definition.get_closest_marker, metafunc.config.getoption("--database")
    has_a_site = "database_kind" in metafunc.fixturenames
    if not has_a_site or _names_its_own_database(metafunc) or marked("fixed_database"):
        return None
    # Repeating every test would take CI past its time.
    if not chosen and metafunc.config.getoption("--all") and marked("every_database"):
        return DATABASES if marked("every_database").kwargs.get("mysql") else WITHOUT_MYSQL
    return chosen


def _adapters_for(metafunc):
    test, option = metafunc.definition, metafunc.config.getoption
    if "adapter" not in metafunc.fixturenames or test.get_closest_marker("wsgi_only"):
        return None
    if chosen := option("--adapter"):
        return chosen
    if _names_its_own_database(metafunc) or is_system_test(test):
        return None
    by_folder = option("--all") and test.nodeid.startswith(BOTH_ADAPTERS_WITH_ALL)
    return ADAPTERS if by_folder or test.get_closest_marker("both_adapters") else None


def _names_its_own_database(metafunc):
    marks = metafunc.definition.iter_markers("parametrize")
    return any("database_kind" in mark.args[0] for mark in marks)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    # With PYTHONDONTWRITEBYTECODE, each worker of each run would rewrite every assert anew.
    with pytest.MonkeyPatch.context() as patches:
        patches.setattr(sys, "dont_write_bytecode", False)
        return (yield)


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks all that has been imported
    gc.set_threshold(20_000)  # most of a test's objects are gone before there are so many


@pytest.fixture(autouse=True)
def _economies(request):
    # Not the `monkeypatch` fixture, which a test may undo.
    with pytest.MonkeyPatch.context() as patches:
        if not request.node.get_closest_marker("no_economies"):
            economise(patches)
        yield


@pytest.fixture(autouse=True)
def _event_loop_never_waits(request):
    with pytest.MonkeyPatch.context() as patches:
        if "adapter" in request.fixturenames and request.getfixturevalue("adapter") == "asgi":
            watch_event_loop(patches)
        yield


@pytest.fixture(scope="session")
def missing(pytestconfig):
    """Call it with the name of a server or browser that is not installed."""

    def report(what):
        (pytest.fail if pytestconfig.getoption("--all") else pytest.skip)(f"{what} is missing")

    return report


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AUTHMW_")]:
        monkeypatch.delenv(name)
    # No test needs a public authority, and PyMySQL would load them all for each connection.
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def foo():
    return Directory()


@pytest.fixture(scope="session")
def postgresql(missing):
    with databases.postgresql(missing) as server:
        yield server


@pytest.fixture(scope="session")
def mariadb(missing):
    with databases.mariadb(missing) as server:
        yield server


@pytest.fixture(scope="session")
def mysql(missing):
    with databases.mysql(missing) as server:
        yield server


@pytest.fixture
def database_kind():
    """Parametrize this to run a test on several databases, whatever the options."""
    return "sqlite"


@pytest.fixture
def database_url(database_kind, request, tmp_path, monkeypatch):
    if database_kind == "sqlite":
        return f"sqlite:///{tmp_path}/auth.db"
    monkeypatch.setenv("AUTHMW_SECRET", "a secret that is for these tests alone")
    server = request.getfixturevalue(database_kind)
    if request.node.get_closest_marker("empty_database"):
        return server.new_database()
    return emptied_database(server)


@pytest.fixture
def locked(monkeypatch, tmp_path):
    """Call it for a block in which another writer holds the SQLite database."""

    @contextmanager
    def holding_the_lock():
        monkeypatch.setattr(BACKENDS["sqlite"], "lock_seconds", 0.01)
        with closing(sqlite3.connect(tmp_path / "auth.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            yield

    return holding_the_lock


@pytest.fixture
def adapter():
    """The middleware that `make_site` uses: "wsgi" or "asgi"."""
    return "wsgi"


@pytest.fixture
def make_site(clock, database_url, adapter):
    """Build sites. Those of one test share a database and clock, as a server's workers do."""
    made = []

    def make(settings=None, /, *, app=echo, **more):
        settings = {"database_url": database_url, **(settings or {}), **more}
        made.append(Site(app, clock, settings, adapter))
        return made[-1]

    yield make
    for site in made:
        site.auth.close()


@pytest.fixture
def site(make_site):
    """A site with one user, mira. /private needs a sign-in, and /staff that group."""
    site = make_site(require_login="/private", require_group={"staff": "/staff"})
    site.users.add("mira", PASSWORD, "mira@example.test")
    return site
