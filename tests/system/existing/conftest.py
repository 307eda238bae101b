import pytest
import sqlalchemy as sa

from authmw.store.engine.urls import parse_url

# The projects have tests of their own, which run in a copy of each project.
collect_ignore = ["projects"]


@pytest.fixture
def engine(database_url):
    """An application's own engine for the database that authmw uses."""
    engine = sa.create_engine(parse_url(database_url, "database_url"), poolclass=sa.NullPool)
    if engine.dialect.name == "sqlite":
        sa.event.listen(engine, "connect", lambda raw, _: raw.execute("PRAGMA foreign_keys = ON"))
    return engine
