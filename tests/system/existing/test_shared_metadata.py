"""`users_table`, in an application that makes its tables with `create_all()`."""

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from authmw import ANONYMOUS, AccountError, AuthError
from authmw.sqlalchemy import users_table
from tests.support.manual import blocks
from tests.support.site import PASSWORD
from tests.system.existing.shared_database import OUR_TABLES, everywhere, notes_table, table_names

pytestmark = pytest.mark.empty_database


@pytest.fixture
def metadata():
    metadata = sa.MetaData()
    notes_table(metadata)
    return metadata


def test_the_table_shows_only_what_is_public_and_may_be_asked_for_twice():
    metadata = sa.MetaData()
    table = users_table(metadata)
    assert (table.name, table.c.keys()) == ("authmw_users", ["user_id"])
    assert users_table(metadata) is table


def test_the_metadata_s_default_schema_does_not_move_the_table():
    assert users_table(sa.MetaData(schema="shop")).schema is None


@everywhere
def test_create_all_before_the_first_start_makes_the_real_tables(metadata, engine, make_site):
    metadata.create_all(engine)
    assert table_names(engine) == {*OUR_TABLES, "notes"}
    site = make_site(auto_migrate=False)
    assert site.users.add("mira", PASSWORD).user_id > ANONYMOUS
    assert site.signed_in().who() == "mira"


@everywhere
def test_the_database_enforces_a_foreign_key(site, metadata, engine):
    metadata.create_all(engine)
    insert = metadata.tables["notes"].insert()
    with engine.begin() as connection:
        connection.execute(insert, {"owner_id": site.users.find("mira").user_id})
    with pytest.raises(sa.exc.IntegrityError), engine.begin() as connection:
        connection.execute(insert, {"owner_id": 999})


@everywhere
def test_a_row_that_refers_to_a_user_keeps_them_from_being_deleted(site, metadata, engine):
    metadata.create_all(engine)
    owner = site.users.find("mira").user_id
    with engine.begin() as connection:
        connection.execute(metadata.tables["notes"].insert(), {"owner_id": owner})
    with pytest.raises(AccountError):
        site.users.delete("mira")
    assert site.users.get(owner)


@everywhere
def test_the_manual_s_notes_are_deleted_with_their_owner(site, engine):
    models = {}
    exec(blocks("how-to/share-a-database.md", "python", "## Foreign keys")[0], models)
    models["Base"].metadata.create_all(engine)
    with orm.Session(engine) as session:
        session.add(models["Note"](owner_id=site.users.find("mira").user_id))
        session.commit()
        site.users.delete("mira")
        assert session.scalars(sa.select(models["Note"])).all() == []


@everywhere
@pytest.mark.parametrize("reflected", ["never", "before", "after"])
def test_drop_all_keeps_our_tables_and_their_rows(site, metadata, engine, reflected):
    browser = site.signed_in()
    metadata.create_all(engine)
    if reflected == "before":
        metadata = sa.MetaData()
    if reflected != "never":
        metadata.reflect(engine)
    users_table(metadata)
    metadata.drop_all(engine)
    assert table_names(engine) == OUR_TABLES
    assert browser.who() == "mira"
    metadata.create_all(engine, checkfirst=False)
    assert "notes" in table_names(engine)


def test_a_list_of_tables_is_respected_but_cannot_name_ours(metadata, engine):
    drafts = sa.Table("drafts", metadata, sa.Column("id", sa.Integer))
    metadata.create_all(engine)
    metadata.drop_all(bind=engine, tables=[drafts, users_table(metadata)])
    assert table_names(engine) == {*OUR_TABLES, "notes"}


def test_create_all_leaves_an_upgrade_to_authmw(site, metadata, engine):
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE authmw_version SET version_num = '0001'")
        metadata.create_all(connection)
        assert connection.scalar(sa.text("SELECT version_num FROM authmw_version")) == "0001"


@pytest.mark.parametrize("operation", ["create", "drop"])
def test_the_table_itself_and_its_copies_refuse(metadata, engine, operation):
    table = users_table(metadata)
    for one in (table, table.to_metadata(sa.MetaData())):
        with pytest.raises(AuthError, match="belongs to authmw"):
            getattr(one, operation)(engine, checkfirst=False)


def test_models_work_on_a_database_in_memory():
    class Base(orm.DeclarativeBase):
        pass

    users = users_table(Base.metadata)

    class Note(Base):
        __tablename__ = "notes"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
        owner_id: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey("authmw_users.user_id"))

    engine = sa.create_engine("sqlite://")
    Base.metadata.create_all(engine)
    with orm.Session(engine) as session:
        assert session.scalars(sa.select(Note).join(users)).all() == []
    engine.dispose()
    assert Note.owner_id.type is users.c.user_id.type


def test_a_mock_engine_prints_the_application_s_tables_alone(metadata):
    created = []
    mock = sa.create_mock_engine("sqlite://", lambda ddl, *_: created.append(ddl.element.name))
    metadata.create_all(mock, checkfirst=False)
    assert created == ["notes"]
