"""Other systems' databases, and signing in to a site that authenticates against one."""

import hashlib
import itertools

import pytest
import sqlalchemy as sa
from werkzeug.security import generate_password_hash

from authmw.store.engine.urls import parse_url
from tests.conftest import DATABASES
from tests.support.site import PASSWORD

on_every_database = pytest.mark.parametrize("kind", DATABASES)

QUERY = "SELECT id, name AS username, pw AS password_hash, email, active FROM people WHERE "
BY_NAME = QUERY + "name = :username"
_addresses = itertools.cycle(f"192.0.2.{number}" for number in range(1, 255))


class Source:
    def __init__(self, url):
        self.url = url
        self._engine = sa.create_engine(parse_url(url, "url"), poolclass=sa.NullPool)

    def run(self, statement, *rows, **values):
        with self._engine.begin() as connection:
            result = connection.execute(sa.text(statement), list(rows) or values)
            return result.all() if result.returns_rows else None

    def create(self, table, columns):
        charset = " CHARACTER SET utf8mb4" if self._engine.name == "mysql" else ""
        self.run(f"CREATE TABLE {table} ({columns}){charset}")

    def insert(self, table, *rows):
        places = ", ".join(f":c{index}" for index in range(len(rows[0])))
        named = [{f"c{index}": value for index, value in enumerate(row)} for row in rows]
        self.run(f"INSERT INTO {table} VALUES ({places})", *named)


def cheap_hash(password=PASSWORD):
    return generate_password_hash(password, "pbkdf2:sha256:1000")


def add_people(source):
    columns = "id INTEGER, name VARCHAR(80), pw VARCHAR(200), email VARCHAR(80), active INTEGER"
    source.create("people", columns)
    source.create("roles", "person INTEGER, role VARCHAR(80)")
    source.insert("people", (7, "mira", cheap_hash(), "mira@example.test", 1))
    source.insert("roles", (7, "staff"))
    return {
        "url": source.url,
        "query": BY_NAME,
        "groups_query": "SELECT role FROM roles WHERE person = :id",
    }


def md5(text=PASSWORD):
    return hashlib.md5(text.encode()).hexdigest()


class Board:
    """The columns of phpBB that matter. As on MySQL 4.0, MariaDB has the names as bytes."""

    def __init__(self, source, prefix="phpbb_", *, is_3_0=False):
        self.source, self.prefix, self.url = source, prefix, source.url
        self._extra = (0,) * is_3_0
        name = "VARBINARY(255)" if source.url.startswith("mysql") else "VARCHAR(255)"
        tables = {
            "users": f"user_id INTEGER PRIMARY KEY, username {name}, username_clean {name}, "
            f"user_password {name}, user_email {name}, user_type SMALLINT, user_regdate INTEGER"
            + ", user_pass_convert SMALLINT"
            * is_3_0,
            "groups": f"group_id INTEGER, group_type SMALLINT, group_name {name}",
            "user_group": "user_id INTEGER, group_id INTEGER, user_pending SMALLINT",
            "banlist": f"ban_userid INTEGER, ban_email {name}, ban_ip {name}, ban_end INTEGER, "
            "ban_exclude SMALLINT",
            "config": f"config_name {name}, config_value {name}",
        }
        for table, columns in tables.items():
            source.create(prefix + table, columns)
        self.insert("config", ("version", "3.0.14" if is_3_0 else "3.3.15"))
        self.insert("groups", (2, 3, "REGISTERED"), (5, 3, "ADMINISTRATORS"))

    def insert(self, table, *rows):
        self.source.insert(self.prefix + table, *rows)

    def add(self, id, name, *, type=0, clean=None, hash=None, email="", groups=()):
        stored = md5() if hash is None else hash
        row = (id, name, clean or name.casefold(), stored, email, type, 1_200_000_000 + id)
        self.insert("users", (*row, *self._extra))
        if groups:
            self.insert("user_group", *[(id, group, 0) for group in groups])

    def ban(self, user_id=0, *, email="", ip="", end=0, exclude=0):
        self.insert("banlist", (user_id, email, ip, int(end), exclude))


def attempt(site, username="mira", password=PASSWORD):
    """Return the user row, or the status of the refusal."""
    answer = site.browser(next(_addresses)).sign_in_json(username, password, status="*")
    return answer.json["user"] if answer.status_code == 200 else answer.status_code


def groups_of(site, username="mira", password=PASSWORD):
    """Return the groups, or the status of the refusal."""
    user = attempt(site, username, password)
    return user["groups"] if isinstance(user, dict) else user


def objection(site):
    return site.auth._services.chain.fresh()["sql"].init()
