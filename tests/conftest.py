import os

import pytest

from tests.support.site import PASSWORD, FakeClock, Site, echo


def pytest_addoption(parser):
    parser.addoption(
        "--all", action="store_true", help="fail, not skip, where a server or browser is missing"
    )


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


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/auth.db"


@pytest.fixture
def make_site(clock, database_url):
    """Build sites. Those of one test share a database and clock, as a server's workers do."""
    made = []

    def make(settings=None, /, *, app=echo, **more):
        made.append(Site(app, clock, {"database_url": database_url, **(settings or {}), **more}))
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
