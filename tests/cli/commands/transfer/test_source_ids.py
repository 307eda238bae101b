"""`source_id` through an import and an export."""

from pathlib import Path

import pytest

from tests.cli.commands.transfer.helpers import person, source
from tests.conftest import DATABASES

pytestmark = [pytest.mark.fixed_database, pytest.mark.empty_database]


@pytest.fixture
def ids(listed):
    return lambda: {user["username"]: user["source_id"] for user in listed("user", "list")}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,username\n007,mira\n", "007"),
        ("Username;ID\nmira; a-1 \n", "a-1"),
        ("username,id,source_id\nmira,1,2\n", "2"),
        ("username,id\nmira,\n", None),
        ("username,id\nmira,NULL\n", None),
        ("id,username,id\n1,mira,2\n", None),
        ("username,group_id\nmira,1\n", None),
    ],
)
def test_the_id_column(cli, ids, text, expected):
    Path("users.csv").write_text(text)
    cli("import", "csv", "users.csv")
    assert ids() == {"mira": expected}


@pytest.mark.parametrize("cell", ["7.0", "1.2E+15", "#REF!", "7" * 256, "7\x01"])
def test_a_damaged_id_is_left_out_with_a_warning(cli, ids, cell):
    assert "no source_id" in cli(*source(person("mira", id=cell), person("noor", id="8"))).stderr
    assert ids() == {"mira": None, "noor": "8"}


@pytest.mark.parametrize("database_kind", DATABASES)
def test_two_users_never_get_the_same_source_id(cli, ids, database_kind):
    first = source(person("mira", id="1"), person("noor", id="2"), person("ines", id="2"))
    assert cli(*first).stderr.count("Another row has the same id") == 2
    assert "source_id" not in cli(*first).stderr
    second = source(person("kim", id="1"), person("lea", id="3"), name="more.csv")
    assert "'mira' has the same id here already" in cli(*second).stderr
    assert ids() == {"mira": "1", "noor": None, "ines": None, "kim": None, "lea": "3"}


@pytest.mark.parametrize("options", [[], ["--with-hashes"]])
def test_an_export_keeps_the_source_id(cli, ids, options):
    cli(*source(person("mira", id="-7"), person("noor")))
    cli("export", "-o", "export.csv", *options)
    for name in ids():
        cli("user", "delete", name, "--yes")
    cli("import", "csv", "export.csv")
    assert ids() == {"mira": "-7", "noor": None}
