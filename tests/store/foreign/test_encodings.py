"""Other systems' tables in character sets that cannot hold every name."""

import pytest

from tests.store.foreign.sources import (
    QUERY,
    Board,
    Source,
    add_people,
    attempt,
    cheap_hash,
    groups_of,
    objection,
)
from tests.support.servers.databases import encoded

STRANGERS = ("Łucja", "Жанна", "🌱", "mira🌱")
on_mysql = pytest.mark.parametrize("kind", ["mariadb", "mysql"])


def in_encoding(postgresql, encoding, options="?client_encoding=utf8"):
    """Return a source to fill, and its plain URL."""
    url = postgresql.new_database(encoded(encoding))
    return Source(url + options), url


@on_mysql
@pytest.mark.parametrize("charset", ["latin1", "utf8mb3"])
def test_a_name_beyond_the_columns_charset_is_unknown(source, make_site, charset):
    own = add_people(source)
    source.insert("people", (8, "Zoë", cheap_hash(), "", 1))
    source.run(f"ALTER TABLE people CONVERT TO CHARACTER SET {charset}")
    for condition in (
        "name = :username",
        "lower(name) = lower(:username)",
        ":username IN (name, email)",
        "locate(:username, name) = 1",  # error 3854, which MySQL 9 gives for the others too
        f"name = CONVERT(:username USING {charset})",
    ):
        site = make_site(method="sql", sql={**own, "query": QUERY + condition})
        assert [groups_of(site, name) for name in ("Жанна", "🌱", "Zoë")] == [401, 401, []]


@on_mysql
def test_a_name_beyond_the_connections_charset_is_unknown(source, make_site):
    own = add_people(source)
    for charset in ("latin1", "utf8"):
        site = make_site(method="sql", sql={**own, "url": f"{source.url}?charset={charset}"})
        assert [groups_of(site, name) for name in ("🌱", "mira")] == [401, ["staff"]]


@on_mysql
@pytest.mark.parametrize("key", ["query", "groups_query"])
def test_collations_that_clash_are_not_taken_for_an_empty_answer(source, make_site, key):
    own = add_people(source)
    source.insert("people", (8, "Zoë", cheap_hash(), "", 1))
    source.run("ALTER TABLE people MODIFY name VARCHAR(80) COLLATE utf8mb4_general_ci")
    source.run("ALTER TABLE roles MODIFY role VARCHAR(80) COLLATE utf8mb4_unicode_ci")
    clash = " AND NOT EXISTS (SELECT 1 FROM people p, roles r WHERE p.name = r.role)"
    site = make_site(method="sql", sql={**own, key: own[key] + clash})
    assert [attempt(site, name) for name in ("mira", "Zoë")] == [503, 503]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("SQL_ASCII", "Zoë"), ("LATIN1", "Zoë"), ("EUC_JP", "山田"), ("EUC_TW", "山田")],
)
def test_a_query_in_each_encoding(postgresql, make_site, encoding, name):
    source, url = in_encoding(postgresql, encoding)
    own = add_people(source)
    source.insert("people", (8, name, cheap_hash(), "", 1))
    source.insert("roles", (8, name))
    site = make_site(method="sql", sql={**own, "url": url})
    assert objection(site) == ""
    assert groups_of(site, name) == [name]
    assert [attempt(site, name) for name in STRANGERS] == [401] * len(STRANGERS)


@pytest.mark.parametrize(
    ("encoding", "name"), [("SQL_ASCII", "Zoë"), ("LATIN1", "Zoë"), ("EUC_TW", "山田")]
)
def test_a_board_in_each_encoding(postgresql, moved, encoding, name):
    source, url = in_encoding(postgresql, encoding)
    Board(source).add(2, name)
    site = moved("phpbb", url)
    assert attempt(site, name)["username"] == name
    assert [attempt(site, name) for name in STRANGERS] == [401] * len(STRANGERS)


def test_a_narrow_client_encoding_hides_nobody(postgresql, make_site, monkeypatch):
    own = add_people(source := Source(postgresql.new_database()))
    source.insert("people", (8, "Łucja", cheap_hash(), "", 1))
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    assert groups_of(make_site(method="sql", sql=own), "Łucja") == []


def test_bytes_of_no_stated_encoding_can_be_named(postgresql, run_import, make_site):
    source, url = in_encoding(postgresql, "SQL_ASCII", "?client_encoding=latin1")
    Board(source).add(2, "Zoë")
    assert "?client_encoding=WIN1252" in run_import("phpbb", url, status=1)
    run_import("phpbb", f"{url}?client_encoding=WIN1252")
    assert attempt(make_site(), "Zoë")["username"] == "Zoë"


def test_groups_that_cannot_be_converted_are_unknown(postgresql, make_site, caplog):
    own = add_people(source := Source(postgresql.new_database()))
    source.insert("people", (8, "josé", cheap_hash(), "", 1))
    source.insert("roles", (8, "finance"), (8, "Łódź"))
    by_name = "SELECT role FROM roles JOIN people ON person = id WHERE name = :username"
    own |= {"url": f"{source.url}?client_encoding=WIN1252", "groups_query": by_name}
    site = make_site(method="sql", sql=own, features="totp", require_mfa="finance")
    assert site.browser().sign_in_json("josé", status="*").json["status"] == "LOGIN_CONTINUE"
    assert "the groups of 'josé' are unknown" in caplog.text
