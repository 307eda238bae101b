"""authmw on a full database. One user signs in for real, and their rows are copied."""

import hashlib
import logging
import time
from contextlib import closing, contextmanager
from itertools import islice

import itsdangerous
import sqlalchemy as sa

from authmw import AuthMiddleware, LoginResult, Plugin
from authmw.store import schema
from authmw.store.accounts.users import derived_keys
from authmw.store.engine.urls import parse_url
from tests.benchmarks.harness.client import PASSWORD, page, sign_in, view
from tests.benchmarks.harness.report import check

SECRET = "a secret that signs nothing of any value"
BROWSER = (
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/140.0.0.0 Safari/537.36"
)
# Seconds after which a request writes last-seen. Over five minutes would count as a fast clock.
LAST_SEEN_DUE = 120
_FIRST_ID = 1000  # clear of ANONYMOUS and of the accounts that are added one by one
_SIGNER = itsdangerous.Signer(
    SECRET, salt="authmw.session", key_derivation="hmac", digest_method=hashlib.sha256
)


class StillClock:
    """A frozen clock, so that no last-seen write falls due and the failure delay is skipped."""

    def __init__(self, now=None):
        self.now = now or time.time()

    def time(self):
        return self.now

    def sleep(self, seconds):
        pass


class Hashless(Plugin):
    """Accepts one fixed password, for benchmarks where argon2 would hide every other cost."""

    name = "hashless"

    def login(self, username, password):
        user = self.users.find(username) if password == PASSWORD else None
        if user is None:
            return LoginResult.unknown_user()
        return LoginResult.success({"user_id": user.user_id})


def middleware(url, app=page, **settings):
    return AuthMiddleware(app, database_url=url, secret=SECRET, **settings)


def site(url, **settings):
    return closing(middleware(url, **settings))


def name_of(user):
    return f"user{user}"


def token_of(session):
    return f"{session:043}"


def stored_token(session):
    return hashlib.sha256(token_of(session).encode()).hexdigest()


def cookie_of(session):
    return f"authmw={_SIGNER.sign(token_of(session)).decode()}"


def check_revocation(auth, url, cookie, name, **settings):
    """Require that a session which another instance ends is refused on its very next request."""
    view(auth, cookie, name)
    with site(url, **settings) as other:
        other.users.end_sessions(name)
    view(auth, cookie, "")


@contextmanager
def connected(url):
    with sa.create_engine(parse_url(url, "url"), poolclass=sa.NullPool).connect() as connection:
        yield connection


def count_sessions(url, *conditions):
    query = sa.select(sa.func.count()).select_from(schema.sessions).where(*conditions)
    with connected(url) as connection:
        return connection.scalar(query)


def check_last_seen(url, clock, expected):
    written = count_sessions(url, schema.sessions.c.last_seen_at == clock.now)
    check("sessions whose last-seen was written", written, expected)


def fill(url, users, sessions, groups=(), **settings):
    """Make a database in which session number n belongs to user number n % users."""
    logging.disable(logging.WARNING)  # the warning that there are no users yet
    with site(url, **settings) as auth:
        logging.disable(logging.NOTSET)
        auth.users.add("original", PASSWORD, groups=groups)
        sign_in(auth, "original", HTTP_USER_AGENT=BROWSER, REMOTE_ADDR="203.0.113.100")

    def user(n):
        name = name_of(n)
        email = f"{name}@example.test"
        row = {"user_id": _FIRST_ID + n, "username": name, "name_key": name, "user_email": email}
        return row | derived_keys(name, email, "")

    def owner(n):
        return {"user_id": _FIRST_ID + n % users}

    def session(n):
        return {**owner(n), "token_hash": stored_token(n)}

    with connected(url) as connection:
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("PRAGMA cache_size = -500000")
        _multiply(connection, schema.users, users, user)
        _multiply(connection, schema.memberships, users, owner)
        _multiply(connection, schema.sessions, sessions, session)
        connection.commit()
        if connection.dialect.name == "postgresql":
            # Or autovacuum would do it in the middle of a measurement.
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.exec_driver_sql("VACUUM ANALYZE")


def _multiply(connection, table, copies, changes):
    for original in connection.execute(table.select()).mappings().all():
        kept = {name: value for name, value in original.items() if name != "session_id"}
        rows = (tuple((kept | changes(n)).values()) for n in range(copies))
        _insert(connection, f"{table.name} ({', '.join(kept)})", len(kept), rows)


def _insert(connection, target, width, rows):
    if connection.dialect.name == "postgresql":
        with connection.connection.cursor().copy(f"COPY {target} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
        return
    marks = ", ".join(["?" if connection.dialect.name == "sqlite" else "%s"] * width)
    while batch := list(islice(rows, 5000)):
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks})", batch)
