"""An application's own Alembic migrations, on a database that it shares with authmw."""

import importlib.metadata
import subprocess
import sys
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from click.testing import CliRunner
from packaging.version import Version

from authmw.cli import main
from authmw.sqlalchemy import include_object
from authmw.store.engine.database import Database
from authmw.store.other_migrations import migration_warnings
from tests.system.existing.shared_database import OUR_TABLES, everywhere, notes_table, table_names

pytestmark = pytest.mark.empty_database

WITHOUT_PLUGIN = {
    "autogenerate_plugins": ["alembic.autogenerate.*", "~alembic.autogenerate.authmw"]
}
needs_plugins = pytest.mark.skipif(
    Version(importlib.metadata.version("alembic")) < Version("1.18"), reason="it has no plugins"
)
protections = pytest.mark.parametrize(
    "options",
    [pytest.param({}, marks=needs_plugins), {**WITHOUT_PLUGIN, "include_object": include_object}],
    ids=["plugin", "include_object"],
)

ENV = """
from alembic import context

context.configure(**context.config.attributes)
context.run_migrations()
"""


@pytest.fixture
def alembic(tmp_path, engine):
    """Run an Alembic command in a new project, with these arguments for `context.configure`."""
    folder = tmp_path / "migrations"
    config = Config(tmp_path / "alembic.ini")
    command.init(config, str(folder))
    (folder / "env.py").write_text(ENV)

    def run(action, **options):
        with engine.begin() as connection:
            config.attributes = {"connection": connection, **options}
            return action(config)

    return run


def generate(config):
    return command.revision(config, autogenerate=True)


def upgrade(config):
    command.upgrade(config, "head")


def downgrade(config):
    command.downgrade(config, "base")


def changes(engine, metadata, **options):
    with engine.connect() as connection:
        found = compare_metadata(MigrationContext.configure(connection, opts=options), metadata)
    return {(kind, item.name) for kind, item in found if kind.endswith("_table")}


def test_unprotected_alembic_would_drop_every_table_of_ours(site, engine):
    dropped = {("remove_table", name) for name in OUR_TABLES}
    assert changes(engine, sa.MetaData(), **WITHOUT_PLUGIN) == dropped


@everywhere
@protections
def test_migrations_make_the_foreign_key_and_leave_our_tables(site, engine, alembic, options):
    browser, metadata = site.signed_in(), sa.MetaData()
    notes_table(metadata)
    alembic(generate, target_metadata=metadata, **options)
    alembic(upgrade)
    assert table_names(engine) == {*OUR_TABLES, "alembic_version", "notes"}
    [key] = sa.inspect(engine).get_foreign_keys("notes")
    assert (key["referred_table"], key["referred_columns"]) == ("authmw_users", ["user_id"])
    alembic(command.check, target_metadata=metadata, **options)
    alembic(downgrade)
    assert table_names(engine) == {*OUR_TABLES, "alembic_version"}
    assert browser.who() == "mira"


@protections
def test_on_an_empty_database_our_table_is_not_made(engine, options):
    metadata = sa.MetaData()
    notes_table(metadata)
    assert changes(engine, metadata, **options) == {("add_table", "notes")}


@protections
def test_an_application_s_table_with_our_prefix_is_its_own(site, engine, options):
    old, new = sa.MetaData(), sa.MetaData()
    sa.Table("authmw_old_links", old, sa.Column("id", sa.Integer)).create(engine)
    sa.Table("authmw_links", new, sa.Column("id", sa.Integer))
    expected = {("remove_table", "authmw_old_links"), ("add_table", "authmw_links")}
    assert changes(engine, new, **options) == expected


def test_an_application_s_column_may_have_the_name_of_our_table():
    assert include_object(sa.Column("authmw_users"), "authmw_users", "column", False, None)


@needs_plugins
def test_the_plugin_adds_to_the_application_s_own_filter(site, engine):
    metadata = sa.MetaData()
    for name in ("wanted", "unwanted"):
        sa.Table(name, metadata, sa.Column("id", sa.Integer))
    found = changes(engine, metadata, include_object=lambda _, name, *__: name != "unwanted")
    assert found == {("add_table", "wanted")}


def test_the_plugin_hides_nothing_from_our_own_migrations(site, engine):
    found = changes(engine, sa.MetaData(), version_table="authmw_version")
    assert ("remove_table", "authmw_users") in found


@needs_plugins
def test_the_entry_point_also_suits_an_alembic_that_iterates_over_it():
    from authmw.alembic_plugin import plugin

    assert list(plugin) == [plugin]


@pytest.mark.system
@needs_plugins
def test_importing_alembic_loads_next_to_nothing_of_ours():
    code = "import sys, alembic; print(*(name for name in sys.modules if 'authmw.' in name))"
    loaded = subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
    assert set(loaded.split()) == {
        "authmw.alembic_plugin",
        "authmw.base",
        "authmw.base.errors",
        "authmw.base.model",
    }


@pytest.fixture
def warnings(site, database_url):
    with closing(Database(database_url)) as database:
        yield lambda: migration_warnings(database)


@everywhere
@pytest.mark.parametrize("table", ["alembic_version", "shop_migrations"])
def test_an_alembic_without_plugins_gets_a_warning(warnings, engine, alembic, monkeypatch, table):
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "1.17.2")
    sa.Table("page_versions", sa.MetaData(), sa.Column("id", sa.Integer)).create(engine)
    assert warnings() == []
    alembic(upgrade, version_table=table)
    [warning] = warnings()
    assert table in warning
    assert "authmw.sqlalchemy.include_object" in warning


@needs_plugins
def test_there_is_a_warning_only_if_the_plugin_is_not_installed(warnings, alembic, monkeypatch):
    alembic(upgrade)
    assert warnings() == []
    monkeypatch.setattr(importlib.metadata, "entry_points", lambda **_: ())
    assert len(warnings()) == 1


@needs_plugins
def test_start_up_and_check_give_the_warning(make_site, database_url, alembic, monkeypatch, caplog):
    def check():
        return CliRunner().invoke(main, ["--database-url", database_url, "check"]).output

    make_site()
    alembic(upgrade)
    make_site()
    assert "Alembic" not in caplog.text + check()
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "1.17.2")
    make_site()
    assert "The table alembic_version shows" in caplog.text
    assert "warning: The table alembic_version shows" in check()
