"""A Flask project with users of its own gains authmw by the steps of the manual's guide."""

import re
import shutil
import sqlite3
import sys
from contextlib import closing, contextmanager

import pytest
from bs4 import BeautifulSoup
from werkzeug.security import generate_password_hash

from tests.support.examples import Visit
from tests.support.servers.process import Server, free_port
from tests.support.site import PASSWORD
from tests.system.existing.manual import Project
from tests.system.existing.shared_database import OUR_TABLES

pytestmark = pytest.mark.system

FIRST_STEPS = (
    "## 1. Add a column that links your users to their accounts",
    "## 2. Write the loader",
    "## 3. Wrap the application",
)
# authmw's ids start at 2, so code that used one as a primary key here would find someone else's
# row.
USERS = {"ada": 1, "ben": 2, "cy": 3}


# `flask db init`, `migrate` and `upgrade`, in one process to save time.
FIRST_MIGRATION = """
from flask_migrate import init, migrate, upgrade
from notebook import create_app

with create_app().app_context():
    init()
    migrate()
    upgrade()
"""


class Notebook(Project):
    def __init__(self, into, original=None):
        super().__init__("flask", into, original)

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.folder / "instance/notebook.db")) as database, database:
            return database.execute(statement, values).fetchall()

    @contextmanager
    def served(self):
        port = free_port()
        command = [sys.executable, "-m", "flask", "--app", "notebook", "run", "--port", port]
        with Server(command, port=port, **self.options) as server:
            yield server


def shown(visit):
    """Return the name and the notes that the current page shows."""
    page = BeautifulSoup(visit.text, "html.parser")
    assert visit.status == 200, visit.text
    return page.find(id="name").text, [note.text for note in page("li")]


def signed_in(server, name):
    return Visit(server, "/notes").sign_in(name)


def assert_everyone_sees_their_own_notes(server):
    for name in USERS:
        assert shown(signed_in(server, name)) == (name, [f"Written by {name}"])


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    project = Notebook(tmp_path_factory.mktemp("old"))
    project.run("python -", FIRST_MIGRATION)
    password_hash = generate_password_hash(PASSWORD)
    for name, number in USERS.items():
        project.sql("INSERT INTO users VALUES (?, ?, ?)", number, name, password_hash)
        project.sql("INSERT INTO notes VALUES (NULL, ?, ?)", f"Written by {name}", number)
    return project


@pytest.fixture(scope="module")
def wrapped(before, tmp_path_factory):
    project = Notebook(tmp_path_factory.mktemp("wrapped"), before)
    project.follow(*FIRST_STEPS)
    return project


@pytest.fixture
def project(wrapped, tmp_path):
    return Notebook(tmp_path, wrapped)


def test_the_project_works_before(before):
    with before.served() as server:
        assert_everyone_sees_their_own_notes(server)
    assert "4 passed" in before.run("pytest")


def test_its_migrations_leave_our_tables(project):
    tables = {name for (name,) in project.sql("SELECT name FROM sqlite_master")}
    assert tables >= OUR_TABLES
    scripts = [file.read_text() for file in project.folder.glob("migrations/versions/*.py")]
    assert len(scripts) == 2
    assert re.findall(r"authmw_\w+", "".join(scripts)) == ["authmw_users"]  # the foreign key


@pytest.mark.parametrize("way", ["Import them", "Or leave them in your table"])
def test_after_the_steps_everyone_sees_their_own_notes(project, way, missing):
    if way == "Import them" and not shutil.which("sqlite3"):
        missing("The sqlite3 command")
    project.follow(f"### {way}", "## 5. Sign in from your tests")
    project.run(
        "authmw --app 'notebook:create_app()' user add zoe --password-stdin", f"{PASSWORD}\n"
    )
    with project.served() as server:
        assert Visit(server, "/login?next=/notes").path == "/auth/login?next=/notes"
        assert_everyone_sees_their_own_notes(server)
        assert project.sql("SELECT id FROM users WHERE id = account_id") == []

        visit = signed_in(server, "zoe")
        assert shown(visit) == ("zoe", [])
        assert shown(visit.go("/notes", {"text": "Mine"})) == ("zoe", ["Mine"])

        assert "a-private-search" in visit.go("/notes?search=a-private-search").go("/notes").text
        visit.go("/auth/logout").submit().go("/notes").sign_in("ada")
        assert shown(visit) == ("ada", ["Written by ada"])
        assert "a-private-search" not in visit.text

        assert "See you soon." in visit.go("/logout", {}).text
        assert visit.go("/export").path == "/auth/login?next=/export"

        visit.go("/register", {"username": "fay", "password": PASSWORD})
        if way == "Import them":
            assert visit.status == 404
        else:
            assert shown(visit.sign_in("fay")) == ("fay", [])
    assert "4 passed" in project.run("pytest")


FIRST_REQUESTS = """
import threading
from concurrent.futures import ThreadPoolExecutor

import sqlalchemy as sa
from authmw.testing import login_as
from notebook import create_app
from notebook.loader import load_user
from notebook.models import db

app = create_app()
new = app.wsgi_app.users.add("zoe")
namesake = app.wsgi_app.users.add("ben")
old = login_as(app.test_client(), "ada", source_id="1")
former_holder_of_the_id = login_as(app.test_client(), "eve", source_id="3")
both_have_looked = threading.Barrier(2, timeout=30)


def wait_before_writing(_connection, _cursor, statement, *_):
    if statement.startswith(("INSERT", "UPDATE")):
        both_have_looked.wait()


def load(row):
    with app.app_context():
        user = load_user(row)
        return user and (user.username, len(user.notes))


with app.app_context():
    sa.event.listen(db.engine, "before_cursor_execute", wait_before_writing)
with ThreadPoolExecutor(2) as pool:
    assert list(pool.map(load, [new, new])) == [("zoe", 0)] * 2
    assert list(pool.map(load, [old, old])) == [("ada", 1)] * 2
    assert list(pool.map(load, [namesake, namesake])) == [None] * 2
    assert list(pool.map(load, [former_holder_of_the_id] * 2)) == [None] * 2
"""


def test_the_loader_survives_two_first_requests_and_gives_a_namesake_nothing(project):
    project.run("python -", FIRST_REQUESTS)


def test_a_site_that_imported_without_ids_links_its_users_once(project):
    rows = project.sql("SELECT username, password_hash FROM users")
    table = "".join(f"{name},{hashed}\n" for name, hashed in [("username", "password_hash"), *rows])
    project.run("authmw --app 'notebook:create_app()' import csv -", table)
    project.follow("## If you imported your users earlier", stdin="y\nn\ny\n")
    linked = "SELECT id, a.username FROM users JOIN authmw_users a ON account_id = user_id"
    assert sorted(project.sql(linked)) == [(1, "ada"), (3, "cy")]
