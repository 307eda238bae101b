"""Fake plugins that a test controls, and helpers that inspect a site's internals."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import sqlalchemy as sa

from authmw import LoginResult, Plugin, Profile
from authmw.app.build import build
from authmw.base.records import Factor
from authmw.store.accounts import factors
from authmw.store.engine.database import Database
from tests.support.site import PASSWORD


class Directory(Plugin):
    """Knows `people` by name, and lists its calls. `answers` overrides a hook.

    An answer that is an exception is raised, and one that is a function is called.
    """

    notices_removal = True

    def __init__(self, name="foo", people=("mira",), password=PASSWORD, **answers):
        self.name = name
        self.people = {person: Profile(person) for person in people}
        self.password = password
        self.answers = answers
        self.calls = []

    def called(self, hook):
        return [arguments for name, arguments in self.calls if name == hook]

    def init(self):
        return self._answer("init", False)

    def login(self, username, password):
        if username.lower() not in self.people:
            usual = LoginResult.unknown_user()
        elif password != self.password:
            usual = LoginResult.wrong_password()
        else:
            usual = LoginResult.success(self.people[username.lower()])
        return self._answer("login", usual, username, password)

    def autologin(self):
        return self._answer("autologin", None)

    def validate_session(self, user_row):
        return self._answer("validate_session", True, user_row)

    def logout(self, user_row, new_session):
        return self._answer("logout", None, user_row, new_session)

    def _answer(self, hook, usual, *arguments):
        self.calls.append((hook, arguments))
        answer = self.answers.get(hook, usual)
        if isinstance(answer, Exception):
            raise answer
        return answer(*arguments) if callable(answer) else answer


def answer(status, user_row=None, error_msg=""):
    return {"status": status, "error_msg": error_msg, "user_row": user_row}


def attempt(site, username="mira", password="not the password", **options):
    """Try to sign in from a new browser, and return the HTTP status."""
    return site.browser(**options).sign_in_json(username, password, status="*").status_int


def together(jobs):
    """Start the jobs at one moment, each in a thread, and return their results."""
    barrier = threading.Barrier(len(jobs))

    def run(job):
        barrier.wait(timeout=30)
        return job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs))


def sql(database_url, statement, **values):
    database = Database(database_url)
    try:
        with database.transaction() as connection:
            result = connection.execute(sa.text(statement), values)
            return [tuple(row) for row in result] if result.returns_rows else []
    finally:
        database.close()


def give_factor(database_url, user, kind="totp"):
    """Store a second factor, as one that was set up while its feature was on."""
    database = Database(database_url)
    with database.transaction() as connection:
        lookup = f"{kind} {user.user_id}"
        factors.insert(connection, Factor(0, user.user_id, kind, "", lookup, None, None, 0, 0, 0))
    database.close()


def count(database_url, table):
    return sql(database_url, f"SELECT COUNT(*) FROM authmw_{table}")[0][0]


@contextmanager
def outage(database_url, table="users"):
    """Make every statement that needs a table fail, in a way that any database allows."""
    sql(database_url, f"ALTER TABLE authmw_{table} RENAME TO authmw_away")
    try:
        yield
    finally:
        sql(database_url, f"ALTER TABLE authmw_away RENAME TO authmw_{table}")


@contextmanager
def administering(database_url, clock, **settings):
    """Open the site for administration, as the command line does."""
    runtime = build({"database_url": database_url, "clock": clock, **settings})
    try:
        runtime.start()
        yield runtime.services
    finally:
        runtime.services.database.close()
