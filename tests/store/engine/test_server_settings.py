"""Servers that are not set up as the defaults are: authmw works, or says why it cannot."""

from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command, config

from authmw import AccountError, ConfigError, LoginResult, Plugin, Profile
from authmw.core.audit.log import Filter
from authmw.store import migrations
from authmw.store.engine.database import Database
from tests.support.actions import ORIGIN
from tests.support.fakes import attempt, sql
from tests.support.mail import ask
from tests.support.servers.databases import encoded
from tests.support.site import PASSWORD

pytestmark = [pytest.mark.fixed_database, pytest.mark.no_economies]

SECRET = "a secret that is for these tests alone"
ODD_MODES = "ANSI,NO_BACKSLASH_ESCAPES,ONLY_FULL_GROUP_BY,PAD_CHAR_TO_FULL_LENGTH,TRADITIONAL"
ODD_SETTINGS = {
    "autocommit": 0,
    "completion_type": "'CHAIN'",
    "default_storage_engine": "MyISAM",
    "foreign_key_checks": 0,
    "max_join_size": 1,
    "sql_auto_is_null": 1,
    "sql_safe_updates": 1,
    "sql_select_limit": 1,
}
ODD_SERVERS = {
    "mysql": {"sql_mode": f"'{ODD_MODES}'", "sql_require_primary_key": 1},
    "mariadb": {"sql_mode": f"'{ODD_MODES},ORACLE,EMPTY_STRING_IS_NULL'"},
}


@pytest.fixture
def open_site(make_site):
    return lambda url, **more: make_site(database_url=url, secret=SECRET, **more)


def audited(site, kind):
    rows = site.auth._services.audit.search(Filter(), 100)
    return [row.username for row in reversed(rows) if row.kind == kind]


def assert_works(site, url, name):
    """Go through each kind of write, those that no visitor would see fail included."""
    site.users.add(name, PASSWORD, groups=["a", "b"])
    browser, idle = site.signed_in(name, remember=True), site.signed_in(name).cookie()
    for _ in range(4):
        site.clock.advance(minutes=40)
        assert browser.seen()["user"]["groups"] == ["a", "b"]
    assert (site.who(idle), attempt(site, name)) == (None, 401)
    assert audited(site, "signed_in") == [name] * 2
    assert sql(url, "SELECT count(*) FROM authmw_sessions") == [(1,)]
    site.users.delete(name)
    assert sql(url, "SELECT count(*) FROM authmw_keys") == [(0,)]


@pytest.mark.parametrize("kind", ODD_SERVERS)
def test_mysqls_defaults_do_not_matter(kind, request, open_site, caplog):
    server = request.getfixturevalue(kind)
    url = server.new_database("CHARACTER SET latin1")
    with server.global_settings(**ODD_SETTINGS, **ODD_SERVERS[kind]):
        site = open_site(f"{url}?charset=utf8")
        caplog.clear()
        assert_works(site, url, "o'hara\\ Ł🌱")
    assert [one.message for one in caplog.records if "database" in one.message] == []


def test_a_server_too_old_for_skip_locked_is_cleaned_up(mariadb, open_site):
    site = open_site(url := mariadb.new_database())
    engine = site.auth._services.database.engine
    engine.dialect.server_version_info = (10, 5, 29)

    @sa.event.listens_for(engine, "before_cursor_execute", retval=True)
    def as_that_version(_connection, _cursor, statement, parameters, *_):
        return statement.replace("SKIP LOCKED", "a syntax error"), parameters

    assert_works(site, url, "mira")


@pytest.mark.parametrize("options", ["", "?ssl_disabled=true"])
def test_mysqls_own_kind_of_password(mysql, open_site, options):
    url = sa.make_url(mysql.new_database())
    user = url.database[:20]
    mysql.run(f"CREATE USER {user} IDENTIFIED WITH caching_sha2_password BY 'for tests'")
    mysql.run(f"GRANT ALL ON {url.database}.* TO {user}")
    address = url.set(username=user, password="for tests").render_as_string(hide_password=False)
    assert open_site(address + options).users.add("mira").username == "mira"


@pytest.mark.parametrize(
    ("name", "value"), [("binlog_format", "STATEMENT"), ("innodb_default_row_format", "COMPACT")]
)
def test_a_setting_that_cannot_be_overridden_stops_a_new_site(mysql, open_site, name, value):
    url = mysql.new_database()
    with (
        mysql.global_settings(**{name: f"'{value}'"}),
        pytest.raises(ConfigError, match=f"{name} = {value}"),
    ):
        open_site(url)
    assert sql(url, "SHOW TABLES") == []


def test_an_existing_site_is_warned(mysql, open_site, caplog):
    open_site(url := mysql.new_database())
    sql(url, "ALTER TABLE authmw_throttle ENGINE = MyISAM")
    with mysql.global_settings(binlog_format="'STATEMENT'"):
        open_site(url)
    assert "not InnoDB: authmw_throttle." in caplog.text
    assert "binlog_format = STATEMENT" in caplog.text


def test_postgresqls_defaults_do_not_matter(postgresql, open_site):
    url = postgresql.new_database()
    for setting in (
        "client_encoding = LATIN1",
        "default_transaction_isolation = serializable",
        "extra_float_digits = 0",
        "standard_conforming_strings = off",
    ):
        postgresql.run(f"ALTER DATABASE {sa.make_url(url).database} SET {setting}")
    assert_works(open_site(url), url, "o'hara\\ Ł🌱")


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1", "EUC_TW"])
def test_a_new_site_needs_utf8(postgresql, open_site, encoding):
    url = postgresql.new_database(encoded(encoding))
    with pytest.raises(ConfigError, match=f"encoding is {encoding}, and authmw needs UTF8"):
        open_site(url)
    assert sql(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == []


def first_release(postgresql, encoding):
    """Return the URL of tables as the first release made them, in any encoding."""
    url = postgresql.new_database(encoded(encoding))
    with closing(Database(url)) as database, database.transaction() as connection:
        setup = config.Config(attributes={"connection": connection})
        setup.set_main_option("script_location", next(iter(migrations.__path__)))
        command.upgrade(setup, "0002")
    return url


@pytest.mark.parametrize(
    ("encoding", "name"), [("LATIN1", "Zoë"), ("SQL_ASCII", "Łucja"), ("EUC_JP", "山田")]
)
def test_an_existing_site_in_another_encoding_works(postgresql, open_site, caplog, encoding, name):
    site = open_site(url := first_release(postgresql, encoding))
    assert f"encoding is {encoding}" in caplog.text
    strangers = ["Жанна🌱", "🌱" * 255, "Ж" * 255]
    assert [attempt(site, one) for one in strangers] == [401] * 3
    assert len(audited(site, "sign_in_failed")) == 3
    assert_works(site, url, name)
    site.users.add("mira", PASSWORD)
    agent = ("☃" * 300).encode().decode("latin-1")
    assert site.signed_in(HTTP_USER_AGENT=agent).who() == "mira"


class Anyone(Plugin):
    def login(self, username, password):
        return LoginResult.success(Profile(username))


def test_what_the_encoding_lacks_is_refused_and_never_altered(postgresql, open_site, caplog):
    site = open_site(first_release(postgresql, "LATIN1"), method=[Anyone()])
    for new in ({"username": "Łucja"}, {"username": "mira", "groups": ["Łódź"]}):
        with pytest.raises(AccountError, match="cannot store the character 'Ł'"):
            site.users.add(**new)
    assert attempt(site, "Łucja") == 503
    assert "cannot store the character 'Ł'" in caplog.text
    assert (site.users.find("Łucja"), list(site.users.all())) == (None, [])


def test_an_email_address_whose_domain_the_encoding_lacks_is_migrated(postgresql, open_site):
    url = first_release(postgresql, "LATIN1")
    sql(
        url,
        "INSERT INTO authmw_users (username, name_key, user_email, user_type, active, group_id,"
        " method, self_registered, credentials_version, created_at) VALUES"
        " ('mira', 'mira', 'mira@xn--d-uga0v4h.test', 0, true, 2, 'db', false, 0, 0)",
    )
    mail = []
    settings = {"base_url": ORIGIN, "mail_from": "site@example.test"}
    site = open_site(url, features="reset", mailer=mail.append, **settings)
    ask(site.browser(), "/reset", "mira@łódź.test")
    site.auth._services.mail.flush()
    assert [str(one["To"]) for one in mail] == ["mira@xn--d-uga0v4h.test"]
