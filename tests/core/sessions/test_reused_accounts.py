"""A process reuses an account between requests, but never after it has changed."""

import tracemalloc
from contextlib import closing, suppress

import pytest
import sqlalchemy as sa

from authmw import Profile
from authmw.store import lookups, migrate, schema, versions
from authmw.store.accounts import factors, groups
from authmw.store.engine.database import Database
from tests.support.actions import bearer, operators_token
from tests.support.fakes import give_factor, sql
from tests.support.servers.proxies import basic
from tests.support.site import PASSWORD, echo

pytestmark = pytest.mark.every_database

SETTINGS = {"features": "tokens basic", "permission": {"publish": "staff"}, "admin_group": "ops"}
GONE = None


@pytest.fixture
def other(make_site):
    """The process that makes the changes."""
    site = make_site(SETTINGS)
    site.users.add("mira", PASSWORD, "mira@example.test", groups=["staff"])
    site.users.add("noor", PASSWORD, groups=["staff"])
    return site


@pytest.fixture(params=["session", "token", "basic"])
def seen(request, make_site, other):
    """Returns the user row in a process that has served mira already, or None if it refuses her."""
    site = make_site(SETTINGS)
    browser, headers = site.browser(), {}
    if request.param == "session":
        browser.sign_in()
    else:
        headers = bearer(operators_token(site)) if request.param == "token" else [basic("mira")]

    def user():
        answer = browser.get("/wiki/about", headers=headers, status=[200, 401, 403])
        return answer.json["user"] if answer.status_int == 200 else None

    assert [user()["groups"] for _ in range(3)] == [["staff"]] * 3
    return user


def services(site):
    return site.auth._services


CHANGES = {
    "join": (
        lambda site: site.users.add_to_group("mira", "ops"),
        {"groups": ["ops", "staff"], "is_admin": True},
    ),
    "leave": (
        lambda site: site.users.remove_from_group("mira", "staff"),
        {"groups": [], "permissions": []},
    ),
    "delete the group": (
        lambda site: services(site).groups.delete("staff"),
        {"groups": [], "permissions": []},
    ),
    "promote": (lambda site: site.users.promote("mira"), {"is_admin": True, "user_type": 3}),
    "e-mail address": (
        lambda site: site.users.edit("mira", email="new@example.test"),
        {"user_email": "new@example.test"},
    ),
    "deactivate": (lambda site: site.users.deactivate("mira"), GONE),
    "delete": (lambda site: site.users.delete("mira"), GONE),
    "password": (lambda site: site.users.set_password("mira", "quartz meadow lantern fig"), GONE),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_holds_on_the_next_request(seen, other, name):
    change, expected = CHANGES[name]
    before = seen()
    change(other)
    assert seen() == (expected and before | expected)


def test_a_demotion_holds_on_the_next_request(seen, other):
    other.users.promote("mira")
    assert seen()["is_admin"]
    other.users.demote("mira")
    assert not seen()["is_admin"]


@pytest.mark.parametrize("seen", ["session", "token"], indirect=True)
@pytest.mark.parametrize(
    "end",
    [
        lambda site: site.users.end_sessions("mira"),
        lambda site: services(site).revocation.revoke_all(),
    ],
)
def test_a_revocation_holds_on_the_next_request(seen, other, end):
    end(other)
    assert seen() is None


@pytest.mark.parametrize("seen", ["basic"], indirect=True)
def test_a_new_second_factor_ends_http_basic(seen, other, database_url):
    give_factor(database_url, other.users.find("mira"))
    assert seen() is None


def test_joining_a_group_that_requires_mfa_ends_the_session(make_site, other):
    browser = make_site(features="totp", require_mfa="ops").signed_in()
    assert browser.who() == browser.who() == "mira"
    other.users.add_to_group("mira", "ops")
    assert browser.who() is None


def test_what_a_method_tells_another_process_holds_on_the_next_request(make_site, foo):
    foo.people["mira"] = Profile("mira", "mira@example.test", ["staff"], source_id="7")
    browser = make_site(method=foo).signed_in()
    assert browser.seen()["user"] == browser.seen()["user"]
    for change in ({"groups": ["ops"]}, {"user_email": "new@example.test"}, {"source_id": "8"}):
        foo.people["mira"] = Profile(**vars(foo.people["mira"]) | change)
        make_site(method=foo).signed_in()
        assert change.items() <= browser.seen()["user"].items()


def test_use_in_another_process_keeps_the_session_alive(make_site, other, clock):
    first, second = make_site(session_idle="30s"), make_site(session_idle="30s")
    cookie = first.signed_in().cookie()
    assert first.who(cookie) == "mira"
    clock.advance(20)
    assert second.who(cookie) == "mira"
    clock.advance(20)
    assert first.who(cookie) == "mira"


def test_a_request_cannot_alter_what_the_next_one_gets(make_site, other):
    def meddling(environ, start_response):
        answer, user = echo(environ, start_response), environ["authmw.user"]
        vars(user).update(is_admin=True, groups=("ops",))
        object.__setattr__(user, "username", "root")
        return answer

    browser = make_site(SETTINGS, app=meddling).signed_in()
    first = browser.seen()["user"]
    assert [browser.seen()["user"] for _ in range(2)] == [first] * 2
    assert (first["username"], first["is_admin"]) == ("mira", False)


def test_a_write_that_raises_no_version_holds_within_a_minute(seen, database_url, clock):
    sql(database_url, "DELETE FROM authmw_memberships")
    assert seen()["groups"] == ["staff"]  # which shows that the account is reused
    clock.advance(lookups.MAX_AGE_SECONDS)
    assert seen()["groups"] == []


def test_setting_the_clock_back_does_not_extend_that_minute(seen, database_url, clock):
    sql(database_url, "DELETE FROM authmw_memberships")
    clock.advance(-1)
    assert seen()["groups"] == []


@pytest.mark.empty_database
@pytest.mark.no_economies
def test_after_an_upgrade_an_old_workers_write_holds_at_once(make_site, database_url, monkeypatch):
    make_site().users.add("mira", PASSWORD, groups=["staff", "ops"])
    sql(database_url, "UPDATE authmw_version SET version_num = :last", last=migrate.REVISIONS[-2])
    browser = make_site().signed_in()
    assert [browser.seen()["user"]["groups"] for _ in range(2)] == [["ops", "staff"]] * 2
    sql(database_url, "DELETE FROM authmw_memberships WHERE group_name = 'ops'")
    assert browser.seen()["user"]["groups"] == ["staff"]

    sql(database_url, "UPDATE authmw_saved_settings SET upgraded_at = upgraded_at - 3600")
    browser.seen()
    sql(database_url, "DELETE FROM authmw_memberships")
    assert browser.seen()["user"]["groups"] == ["staff"]  # an hour later, it is reused again


def _versions(connection):
    own = dict(connection.execute(sa.select(schema.users.c["name_key", "row_version"])).all())
    return own | {"everyone": connection.scalar(sa.select(schema.saved.c.version))}


def _statements(mira):
    """Writes that no query makes today, each with whose version it must raise."""
    for table in (schema.users, schema.memberships, schema.factors, schema.sessions, schema.tokens):
        own, same = table.c.user_id == mira, {"user_id": table.c.user_id}
        yield table.update().where(own).values(same), {"mira"}
        if table in (schema.memberships, schema.factors):
            yield table.delete().where(own), {"mira"}
    yield schema.memberships.update().values(source="ldap"), {"everyone"}
    yield schema.memberships.delete().where(schema.memberships.c.source == "none"), set()
    yield schema.groups.delete(), {"everyone"}


def test_any_statement_raises_the_version_in_its_own_transaction(other, database_url):
    mira = other.users.find("mira")
    other.signed_in()
    operators_token(other)
    give_factor(database_url, mira)
    with closing(Database(database_url)) as database:
        before = database.read(_versions)
        for statement, expected in _statements(mira.user_id):
            with suppress(InterruptedError), database.transaction() as connection:
                connection.execute(statement)
                after = _versions(connection)
                assert {name for name in after if after[name] > before[name]} == expected, statement
                raise InterruptedError
            assert database.read(_versions) == before


def test_an_insert_that_hides_its_user_is_refused(other, database_url):
    row = {"user_id": other.users.find("mira").user_id, "group_name": "staff", "source": "ldap"}
    with closing(Database(database_url)) as database, pytest.raises(KeyError, match="user_id"):
        database.write(
            lambda connection: connection.execute(schema.memberships.insert().values(row))
        )


def test_a_row_that_begins_to_match_meanwhile_is_not_changed_unnoticed(other, monkeypatch):
    mira, database = other.users.find("mira"), services(other).database
    monkeypatch.setattr(versions, "_owners", lambda *_: [mira.user_id])  # before noor had joined
    database.write(lambda connection: connection.execute(schema.memberships.delete()))
    assert (other.users.find("mira").groups, other.users.find("noor").groups) == ((), ("staff",))


def test_encrypting_a_totp_secret_again_locks_no_account(other, database_url):
    give_factor(database_url, mira := other.users.find("mira"))
    database = services(other).database
    before, [factor] = database.read(_versions), database.read(factors.of_user, mira.user_id)
    database.write(factors.reencrypt, factor.factor_id, "new")
    assert database.read(factors.of_user, mira.user_id)[0].sealed == "new"
    assert database.read(_versions) == before


def test_recording_activity_raises_no_version(seen, other, clock):
    before = services(other).database.read(_versions)
    clock.advance(minutes=5)
    assert seen()
    assert services(other).database.read(_versions) == before


@pytest.mark.fixed_database
@pytest.mark.parametrize("shared", [True, False], ids=["the same groups", "groups of their own"])
def test_the_cache_stays_within_its_size(make_site, monkeypatch, clock, shared):
    site, limit = make_site(), 200_000
    monkeypatch.setattr(lookups, "MAX_BYTES", limit)
    database, ids = services(site).database, []
    for number in range(60):
        ids.append(site.users.add(f"user{number}").user_id)
        names = [f"{'' if shared else number} department {n}" for n in range(300 if shared else 40)]
        database.write(groups.replace, ids[-1], "ldap", names)
    lookup = lookups.by_user_id(database, 0)
    tracemalloc.start()
    try:
        for user_id in ids:
            assert services(site).context.user_row(lookup.find(user_id, clock.now)[0]).groups
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 0 < len(lookup._cache.entries) < len(ids)
    assert held < 1.25 * limit  # the last entry may cross the limit
