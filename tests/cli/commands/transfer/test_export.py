import csv
import io
import itertools
import json
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from passlib.hash import phpass

from authmw import AccountError
from authmw.files.spreadsheet import as_text, from_text, join_list, split_list
from authmw.passwords import phpbb
from authmw.store.bulk import batches
from tests.cli.commands.transfer.helpers import old_hash, person, source
from tests.conftest import DATABASES

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]

AWKWARD = [
    *"=+-@'\",;| \\#\uff1daZ0é",
    *("[", "]", "{", "}", "()", "None", "cn=a", "dc=b"),
    *("NULL", "\\N", "#N/A", "1E+10", "''", " (via ldap)", " (by hand)"),
]
awkward = st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=4).map("".join)
texts = awkward | st.text(
    st.characters(categories="LMNPS", exclude_characters="\ufffd"), min_size=1
)
cells = st.lists(st.sampled_from([*AWKWARD, *"\t\r\n"])).map("".join)
seeded = settings(derandomize=True, database=None, deadline=None)


def table(data):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def mode(name):
    return stat.S_IMODE(Path(name).stat().st_mode)


@settings(seeded, max_examples=400)
@given(cells)
def test_the_escape_has_an_exact_inverse_even_after_trimming(cell):
    assert from_text(as_text(cell).strip()) == cell


@settings(seeded, max_examples=300)
@given(st.lists(cells.map(str.strip).filter(bool), max_size=4))
def test_a_list_comes_back_from_its_cell(items):
    assert split_list(join_list(items)) == tuple(items)


@pytest.mark.parametrize("cell", ["'t Hart", "O'Neil", "the Smiths'", "'"])
def test_other_apostrophes_stay(cell):
    assert from_text(cell) == cell


@pytest.mark.parametrize(
    ("cell", "items"),
    [
        *((f" a b{mark}c{mark}", ("a b", "c")) for mark in (",", " ; ", "|", "\n", "\r\n", "\r")),
        ("Sales, north; staff", ("Sales, north", "staff")),
        ('"a;b", c, 5" disks', ("a;b", "c", '5" disks')),
        ("a,b\n", ("a", "b")),
        ("", ()),
    ],
)
def test_lists_as_people_write_them(cell, items):
    assert split_list(cell) == items


@settings(seeded, max_examples=4, suppress_health_check=list(HealthCheck))
@given(
    people=st.lists(
        st.tuples(texts, st.none() | awkward, st.lists(texts, max_size=3), st.none() | texts),
        min_size=25,
        max_size=25,
    )
)
@example(people=[(text, text, [text], text) for text in [*AWKWARD, "username", " 7 ", "a,=b"]])
def test_an_export_imports_back_to_the_same_users(authmw, make_site, people):
    folder = Path(tempfile.mkdtemp(dir=Path.cwd()))
    old, new = (f"sqlite:///{folder}/{name}.db" for name in ("old", "new"))
    users = make_site(database_url=old).users
    users.add("mira")
    for number, (name, email, groups, external_id) in enumerate(people):
        with suppress(AccountError):  # what authmw does not allow needs no round trip
            users.add(name, admin=number % 3 == 0)
            if number % 4 == 0:
                users.deactivate(name)
            for group in groups:
                users.add_to_group(name, group)
            if external_id:
                users.link(name, "ldap", external_id)
        with suppress(AccountError):
            users.add(f"user {number}", email=f"{email}@example.test")
    authmw("--database-url", old, "export", "-o", folder / "users.csv")
    for url in (new, old):
        assert authmw("--database-url", url, "import", "csv", folder / "users.csv").stderr in (
            "",
            f"Created a new database at {folder}/new.db\n",
        )
    before, after = (
        [user | {"user_id": 0} for user in json.loads(listing.stdout)]
        for listing in (
            authmw("--database-url", url, "user", "list", "--json") for url in (old, new)
        )
    )
    assert after == before


@pytest.mark.parametrize("database_kind", DATABASES)
def test_every_user_is_exported_once_and_hashes_only_on_request(cli, listed):
    hashed, names = old_hash(), [f"user{number}" for number in range(batches.BATCH + 1)]
    cli(*source(*(person(name, password_hash=hashed, groups="b;a") for name in names)))
    headings, *rows = table(cli("export").stdout_bytes)
    assert ",".join(headings) == (
        "username,email,groups,active,admin,method,external_id,source_id,display_name"
    )
    assert rows == [[name, "", "a,b", "yes", "no", "db", "", "", ""] for name in names]
    assert table(cli("export", "--with-hashes").stdout_bytes) == [
        [*headings[:-2], "password_hash", "source_id", "display_name"],
        *([*row[:-2], hashed, "", ""] for row in rows),
    ]
    events = listed("audit", "list", "--kind", "users_exported")
    assert [event["detail"] for event in events] == ["with hashes", ""]


def test_formulas_stay_text(cli):
    cli("user", "add", "=1+1", "--no-password", "--email", "+a@b.test", "--group", "@x")
    assert table(cli("export").stdout_bytes)[1][:3] == ["'=1+1", "'+a@b.test", "'@x"]


def test_a_phpbb_password_works_after_each_of_two_moves(authmw, make_site, tmp_path):
    stored = phpass.using(ident="H", rounds=7).hash("salt &amp; pepper")
    command = source(person("mira", password_hash=phpbb.marked(stored, "3.0.14")))
    for url in (f"sqlite:///{tmp_path}/{name}.db" for name in ("first", "second")):
        authmw("--database-url", url, *command)
        assert make_site(database_url=url).signed_in("mira", " salt & pepper ").who() == "mira"
        authmw("--database-url", url, "export", "--with-hashes", "-o", "users.csv")
        assert "argon2id" in Path("users.csv").read_text()


def test_a_method_can_still_take_back_the_groups_that_it_granted(authmw, make_site, tmp_path):
    (tmp_path / "auth_foo.py").write_text(
        "from authmw import LoginResult\n"
        "def login_foo(username, password):\n"
        "    return LoginResult.success({'username': username, 'groups': password.split()})\n"
    )
    old, new = (
        make_site(database_url=f"sqlite:///{name}", method="foo", plugin_dir=tmp_path)
        for name in ("old.db", "new.db")
    )
    old.signed_in("mira", "wheel staff")
    for group in ("staff", "odd (via foo)"):
        old.users.add_to_group("mira", group)
    authmw("--database-url", "sqlite:///old.db", "export", "-o", "users.csv")
    authmw("--database-url", "sqlite:///new.db", "import", "csv", "users.csv")
    assert new.users.find("mira").groups == ("odd (via foo)", "staff", "wheel")
    new.signed_in("mira", "guests")
    assert new.users.find("mira").groups == ("guests", "odd (via foo)", "staff")


def test_an_administrator_through_a_group_is_not_exported_as_one(authmw, ini):
    site = ini("admin_group = wheel")
    authmw(*site, "user", "add", "mira", "--no-password", "--group", "wheel")
    assert table(authmw(*site, "export").stdout_bytes)[1][2:5] == ["wheel", "yes", "no"]


@pytest.mark.skipif(os.name != "posix", reason="it checks file modes")
def test_a_file_with_hashes_is_private_and_stays_so(cli):
    cli("db", "upgrade")
    Path("users.csv").touch()
    Path("users.csv").chmod(0o644)
    cli("export", "--with-hashes", "-o", "users.csv")
    assert mode("users.csv") == 0o600
    cli("export", "-o", "users.csv")
    assert mode("users.csv") == 0o600


def test_a_failed_export_leaves_the_last_one(cli, monkeypatch):
    cli(*source(*(person(f"user{number}") for number in range(batches.BATCH + 1))))
    before, calls, after = Path("users.csv").read_bytes(), itertools.count(), batches.after

    def failing(*arguments):
        if next(calls):
            raise OSError(28, "No space left on device")
        return after(*arguments)

    monkeypatch.setattr(batches, "after", failing)
    assert "No space" in cli("export", "-o", "users.csv", status=1).stderr
    assert Path("users.csv").read_bytes() == before
    assert sorted(file.name for file in Path().iterdir()) == ["auth.db", "users.csv"]


def test_an_export_neither_makes_nor_replaces_a_database(cli):
    assert "no database" in cli("export", status=1).stderr
    cli("db", "upgrade")
    assert "site's database" in cli("export", "-o", "auth.db", status=2).stderr
