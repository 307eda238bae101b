"""The manual's backup, restore and rollback, run word for word with the databases' own clients."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from authmw import EventKind
from authmw.cli import main
from authmw.store import migrate
from authmw.store.engine.database import Database
from tests.conftest import DATABASES
from tests.store.test_upgrade import SECRET, USER, upgrade_to
from tests.support.actions import bearer, operators_token
from tests.support.fakes import attempt, sql
from tests.support.manual import text_of
from tests.support.servers.process import LOOPBACK
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.system, pytest.mark.no_economies]

PAGE = "how-to/backup.md"
HEADINGS = {"sqlite": "SQLite", "postgresql": "PostgreSQL"}
NOTES = """
    CREATE TABLE notes (id INTEGER PRIMARY KEY, author BIGINT,
        CONSTRAINT notes_author FOREIGN KEY (author) REFERENCES authmw_users (user_id))
"""


class Operator:
    """Has the manual, a shell, and clients that reach the test's own server."""

    def __init__(self, kind, folder, request):
        self.kind, self.folder = kind, folder
        (folder / "bin").mkdir()
        if kind == "sqlite":
            shutil.which("sqlite3") or request.getfixturevalue("missing")("sqlite3")
            self.url = f"sqlite:///{folder}/auth.db"
        else:
            self._use(request.getfixturevalue(kind))
        lines = ["[filter:auth]", "use = egg:authmw", f"database_url = {self.url}"]
        (folder / "app.ini").write_text("\n".join([*lines, f"secret = {SECRET}"]))

    def _use(self, server):
        self.url = str(sa.make_url(server.new_database()).set(database="site"))
        server.run("DROP DATABASE IF EXISTS site")
        server.run("CREATE DATABASE site")
        port = server.server.port
        if self.kind == "postgresql":
            names, options = ["psql", "pg_dump"], f"-h {LOOPBACK} -p {port} -U test"
        else:
            names = ["mysql", "mysqldump"] if self.kind == "mysql" else ["mariadb", "mariadb-dump"]
            options = f"--no-defaults -h {LOOPBACK} -P {port} -u root"
        for name in names:
            wrapper = self.folder / "bin" / name
            wrapper.write_text(f'#!/bin/sh\nexec {server.program(name)} {options} "$@"\n')
            wrapper.chmod(0o755)

    def follow(self, heading, status=0):
        text = text_of(PAGE, f"## {heading}")
        if "\n### " in text:
            own = HEADINGS.get(self.kind, "MariaDB and MySQL")
            text = text.split(f"\n### {own}\n")[1].partition("\n### ")[0]
        script = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S))
        assert script
        if self.kind == "mysql":
            for new, old in re.findall(r"`(mysql[^`]*)`\s+for\s+`(mariadb[^`]*)`", text_of(PAGE)):
                script = re.sub(rf"{old}(?!-)", new, script)
        folders = [self.folder / "bin", Path(sys.executable).parent, os.environ["PATH"]]
        environment = {**os.environ, "PATH": os.pathsep.join(map(str, folders))}
        options = {"cwd": self.folder, "env": environment, "capture_output": True, "timeout": 120}
        done = subprocess.run(["sh", "-ec", script], **options)
        assert bool(done.returncode) == bool(status), done.stderr.decode()

    def contents(self):
        """Return the columns and rows of each of authmw's tables."""
        with closing(Database(self.url)) as database, database.reading() as connection:
            (metadata := sa.MetaData()).reflect(connection)
            return {
                name: (table.c.keys(), sorted(map(repr, connection.execute(table.select()))))
                for name, table in metadata.tables.items()
                if name.startswith("authmw_")
            }

    def foreign_keys(self, table):
        with closing(Database(self.url)) as database, database.reading() as connection:
            return [key["referred_table"] for key in sa.inspect(connection).get_foreign_keys(table)]


@pytest.fixture(params=DATABASES)
def operator(request, tmp_path):
    return Operator(request.param, tmp_path, request)


def test_going_back_across_migrations_and_upgrading_again(operator, make_site):
    url = operator.url
    settings = {"database_url": url, "secret": SECRET, "features": "tokens"}
    upgrade_to("0001", url)
    sql(url, USER.replace("user_id, ", "").replace("7, ", ""), yes=True, no=False)
    sql(url, NOTES)
    sql(url, "CREATE TABLE authmw_django_link (id INTEGER PRIMARY KEY)")
    operator.follow("Backing up")
    before = operator.contents()

    with closing((site := make_site(settings)).auth):
        noor = site.users.add("noor", PASSWORD)
        token = operators_token(site, "noor")
        assert site.browser().who(headers=bearer(token)) == "noor"
        site.users.delete(site.users.add("deleted since"))
    sql(url, f"INSERT INTO notes VALUES (1, {noor.user_id})")
    assert len(operator.contents()) > len(before)

    operator.follow("Before a restore")
    assert "user_deleted" in (operator.folder / "since-backup.csv").read_text()
    operator.follow("Restoring")
    operator.follow("Restoring")
    assert operator.contents() == before
    assert operator.foreign_keys("notes") == ["authmw_users"]
    assert sql(url, "SELECT id FROM notes") == ([] if operator.kind == "sqlite" else [(1,)])

    site = make_site(settings)
    assert site.users.add("root", PASSWORD, admin=True).user_id > noor.user_id + 1
    site.browser().get("/wiki/about", headers=bearer(token), status=401)
    assert [user.username for user in site.users.all()] == ["mira", "root"]


def test_a_restore_within_one_release_and_one_without_a_whole_backup(operator, make_site, clock):
    settings = {"database_url": operator.url, "secret": SECRET}
    with closing((site := make_site(settings)).auth):
        site.users.add("mira", PASSWORD)
        cookie = site.signed_in().cookie()
    before = operator.contents()
    operator.follow("Restoring", status=1)
    assert operator.contents() == before

    operator.follow("Backing up")
    [backup] = operator.folder.glob("saved.*")
    assert backup.stat().st_mode & 0o077 == 0
    whole = backup.read_bytes()
    backup.write_bytes(whole[: whole.index(b"\n", len(whole) // 2)])
    operator.follow("Restoring", status=1)
    assert operator.contents() == before
    backup.write_bytes(whole)
    with closing((site := make_site(settings)).auth):
        site.users.delete("mira")
    operator.follow("Restoring")
    assert operator.contents() == before
    with closing(Database(operator.url)) as database:
        assert migrate.is_current(database)
    operator.follow("After a restore")
    site = make_site(settings)
    assert (site.who(cookie), attempt(site, "mira", PASSWORD)) == (None, 200)


def test_the_checklist_names_real_events_and_commands():
    rows = [row.split(" | ") for row in re.findall(r"^\| (`.*) \|$", text_of(PAGE), re.M)]
    kinds = {EventKind(kind) for row in rows for kind in re.findall(r"`(\w+)`", row[0])}
    assert {EventKind.PASSWORD_CHANGED, EventKind.ADMIN_CHANGED, EventKind.USER_DELETED} <= kinds
    for command in (one for row in rows for one in re.findall(r"`(.+?)`", row[2])):
        assert CliRunner().invoke(main, [*shlex.split(command), "--help"]).exit_code == 0, command
