"""A database of the first schema, on each server."""

from contextlib import closing

import pytest
from alembic import command, config

from authmw.base.signing import Signer, digest, new_token
from authmw.store import migrations
from authmw.store.accounts import listing, users
from authmw.store.engine.database import Database
from tests.conftest import DATABASES
from tests.support.fakes import sql

pytestmark = [pytest.mark.empty_database, pytest.mark.no_economies]

SECRET = "a secret that is for these tests alone"
USER = """
    INSERT INTO authmw_users (user_id, username, name_key, user_email, user_type, active, group_id,
        method, self_registered, credentials_version, created_at)
    VALUES (7, 'mira', 'mira', '', 0, :yes, 2, 'db', :no, 0, 0)
"""
SESSION = """
    INSERT INTO authmw_sessions (user_id, token_hash, method, created_at, last_seen_at, expires_at,
        address, user_agent, origin, key_counter, cookie_returned)
    VALUES (7, :hash, 'db', :now, :now, :later, '', '', 'login', 0, :yes)
"""


def upgrade_to(revision, database_url):
    with closing(Database(database_url)) as database, database.transaction() as connection:
        setup = config.Config(attributes={"connection": connection})
        setup.set_main_option("script_location", next(iter(migrations.__path__)))
        command.upgrade(setup, revision)


@pytest.mark.parametrize("database_kind", DATABASES)
def test_a_session_comes_through_the_upgrade_and_has_no_factor(database_url, make_site, clock):
    upgrade_to("0001", database_url)
    token = new_token()
    sql(database_url, USER, yes=True, no=False)
    sql(database_url, SESSION, hash=digest(token), now=clock.now, later=clock.now + 60, yes=True)
    headers = {"Cookie": f"authmw={Signer([SECRET], 'session').sign(token)}"}
    assert make_site(secret=SECRET).browser(mount="").who(headers=headers) == "mira"
    strict = make_site(secret=SECRET, features="totp", require_mfa="everyone")
    assert strict.browser(mount="").who(headers=headers) is None


@pytest.mark.parametrize("database_kind", DATABASES)
def test_accounts_of_the_sql_method_get_their_source_id(database_url, make_site):
    upgrade_to("0002", database_url)
    accounts = {
        "deleted there": ("sql", "12/deleted there", None),
        "mira": ("sql", "12/mira", "12"),
        "noor": ("sql", "13/2024-05-01T10:00:00", "13"),
        "a/b": ("sql", "eu/14/a/b", "eu/14"),
        "unclear": ("sql", "eu/15/2024", None),
        "unclaimed": ("sql", None, None),
        "ines": ("ldap", "16/ines", None),
    }
    for name, (method, external_id, _) in accounts.items():
        row = USER.replace("7, 'mira', 'mira'", ":id, :name, :name").replace("'db'", ":method")
        values = {"id": list(accounts).index(name) + 2, "name": name, "method": method}
        sql(database_url, row, yes=True, no=False, **values)
        update = "UPDATE authmw_users SET external_id = :external_id WHERE username = :name"
        sql(database_url, update, external_id=external_id, name=name)
    found = {user.username: user.source_id for user in make_site().users.all()}
    assert found == {name: expected for name, (_, _, expected) in accounts.items()}


EVENT = """
    INSERT INTO authmw_events (time, kind, user_id, username, name_key, actor, actor_key, method,
        address, detail, occurrences)
    VALUES (0, :kind, :id, '', '', '', '', '', '', '', 1)
"""
LINK = """
    INSERT INTO authmw_tickets (token_hash, purpose, user_id, credentials_version, data, attempts,
        expires_at)
    VALUES ('unsent', 'password', :id, 0, '{}', 0, 0)
"""


@pytest.mark.parametrize("database_kind", DATABASES)
def test_accounts_get_their_status_and_are_found_by_any_spelling(database_url, make_site):
    upgrade_to("0002", database_url)
    waiting = "self_registered = true, active = false"
    ended = f"{waiting}, credentials_version = 1"
    accounts = {
        "before all were signed out": ("method = 'db'", ["user_invited"], "active"),
        "cancelled": ("method = 'db'", ["user_invited", "sessions_revoked"], "active"),
        "withdrawn": ("method = 'db'", ["user_invited", "user_deactivated"], "active"),
        "invited again": ("method = 'db'", ["sessions_revoked", "user_invited"], "invited"),
        "invited": ("user_email = 'Ines@xn--bcher-kva.test'", ["user_invited"], "invited"),
        "mail failed": ("user_email = 'ines@BÜCHER.test'", [], "invited"),
        "accepted": ("password_hash = 'x'", ["user_invited"], "active"),
        "linked since": ("method = 'db'", ["user_invited", "user_linked"], "active"),
        "no password": ("user_email = 'a@example,org'", ["user_added"], "active"),
        "waiting": (waiting, [], "awaiting_approval"),
        "signed out": (ended, ["user_added"], "awaiting_approval"),
        "turned down": (ended, ["user_added", "user_deactivated"], "deactivated"),
        "long ago": (ended, [], "deactivated"),
        "imported": ("active = false", [], "deactivated"),
    }
    row = USER.replace("7, 'mira', 'mira'", ":id, :name, :name")
    for user_id, (name, (change, kinds, _)) in enumerate(accounts.items(), 2):
        sql(database_url, row, yes=True, no=False, id=user_id, name=name)
        sql(database_url, f"UPDATE authmw_users SET {change} WHERE user_id = {user_id}")
        for kind in kinds:
            sql(database_url, EVENT, kind=kind, id=user_id)
        if name == "before all were signed out":
            sql(database_url, EVENT, kind="sessions_revoked", id=None)
        if name == "mail failed":
            sql(database_url, LINK, id=user_id)
    with make_site().auth._services.database.reading() as connection:
        found = {one.username: one.status for one in users.following(connection, "", 100)}
        at_address = users.by_email(connection, "ines@bücher.test", 5)
    assert found == {name: expected for name, (_, _, expected) in accounts.items()}
    assert [one.username for one in at_address] == ["invited", "mail failed"]


@pytest.mark.parametrize("database_kind", DATABASES)
def test_accounts_get_their_last_sign_in_and_are_found_by_a_search(database_url, make_site):
    upgrade_to("0009", database_url)
    # When each was made, and its events. The log begins at 1,000.
    accounts = {
        "Míra": (0, {"signed_in": 2000, "sign_in_failed": 3000}),
        "before the log": (0, {}),
        "first in the log": (999, {"user_added": 1000}),
        "with a session": (0, {"signed_in": 1500}),
    }
    row = USER.replace("7, 'mira', 'mira'", ":id, :name, :name").replace("0, 0)", "0, :made)")
    for user_id, (name, (made, events)) in enumerate(accounts.items(), 4):
        sql(database_url, row, yes=True, no=False, id=user_id, name=name, made=made)
        for kind, time in events.items():
            sql(database_url, EVENT.replace("(0,", f"({time},"), kind=kind, id=user_id)
    sql(database_url, SESSION, hash="x", now=2500, later=2600, yes=True)
    database = make_site().auth._services.database
    assert [one.last_sign_in_at for one in listing.everyone(database)] == [2000, -1, 0, 2500]
    assert database.read(listing.all_ids, [listing.mentioning("MIRA")], None) == [4]
