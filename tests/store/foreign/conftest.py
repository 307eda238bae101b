import time

import pytest
from click.testing import CliRunner

from authmw.cli import main
from tests.store.foreign.sources import Source


@pytest.fixture
def kind():
    """The other system's database. `on_every_database` tries each."""
    return "sqlite"


@pytest.fixture
def source(kind, request, tmp_path):
    if kind == "sqlite":
        return Source(f"sqlite:///{tmp_path}/their site.db")
    return Source(request.getfixturevalue(kind).new_database())


@pytest.fixture
def clock(clock):
    """An import checks bans against the real time, so the site's clock starts there."""
    clock.now = time.time()
    return clock


@pytest.fixture
def run_import(database_url):
    def run(*arguments, status=0):
        command = ["--database-url", database_url, "import", *arguments]
        result = CliRunner(catch_exceptions=False).invoke(main, command)
        assert result.exit_code == status, result.output
        return result.output

    return run


@pytest.fixture(params=["import", "preset"])
def moved(request, make_site, run_import):
    """Return a site for another system's users, by each of the two ways."""

    def make(system, url, prefix=None, **settings):
        if request.param == "preset":
            own = {"url": url, "preset": system, "table_prefix": prefix}
            return make_site(method="sql", sql=own, **settings)
        run_import(system, url, *(["--table-prefix", prefix] if prefix else []))
        return make_site(**settings)

    return make
