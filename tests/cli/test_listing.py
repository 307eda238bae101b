"""Lists are printed a part at a time, and come out whole."""

import gc
import json
import tracemalloc
from contextlib import redirect_stdout

import pytest
import sqlalchemy as sa

from authmw.cli import listing as printing
from authmw.cli import main
from authmw.store.accounts import groups
from tests.benchmarks import lists

RECORDS = [
    {"name": "Zoë\x1b", "empty": [], "none": None, "nested": {"a": [1.5, {}]}, "last": ["a", "b"]},
    {"name": "東京", "empty": [], "none": None, "nested": {}, "last": []},
]


@pytest.mark.parametrize("records", [RECORDS, []])
def test_json_is_as_the_standard_library_writes_it(capsys, records):
    lazy = (record | {"last": iter(record["last"])} for record in records)
    printing.listing(lazy, {"name": "NAME"}, True, empty="")
    assert capsys.readouterr().out == json.dumps(records, indent=2) + "\n"


def test_a_tables_columns_widen_when_later_rows_need_it(capsys, monkeypatch):
    monkeypatch.setattr(printing, "ROWS_AT_A_TIME", 2)
    names = ["a", "a longer name", "b", "c"]
    records = ({"name": name, "members": iter(name.split()[1:])} for name in names)
    printing.listing(records, {"name": "NAME", "members": "MEMBERS"}, False, empty="")
    assert capsys.readouterr().out.splitlines() == [
        "NAME  MEMBERS",
        "a     -",
        "a longer name  longer, name",
        "b              -",
        "c              -",
    ]


@pytest.mark.every_database
@pytest.mark.empty_database
def test_each_list_is_whole_and_holds_only_a_part(database_url, tmp_path, monkeypatch):
    for module in ("store.bulk.batches", "store.devices", "core.accounts.groups"):
        monkeypatch.setattr(f"authmw.{module}.BATCH", 50)
    monkeypatch.setattr(printing, "ROWS_AT_A_TIME", 50)
    lists.fill(database_url, users := 2000)
    output = tmp_path / "output"

    def run(command):
        with output.open("w") as file, redirect_stdout(file), pytest.raises(SystemExit, match="0"):
            main(["--database-url", database_url, *command.split()])

    def peak(command):
        before = gc.get_threshold()
        gc.set_threshold(700)  # Python's own. The suite's would count garbage
        tracemalloc.start()
        try:
            run(command)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
            gc.set_threshold(*before)

    run("method list")
    least = peak("method list")
    for command in ("user list", "session list", "token list", "group list"):
        used = peak(command)
        words = output.read_text().replace(",", " ").split()
        names = [word for word in words if word.removeprefix("user").isdecimal() and "u" in word]
        assert names == [f"user{n}" for n in range(users)] * lists.COMMANDS[command], command
        assert used < least + 1_000_000, command  # the whole list would take over twice that


@pytest.mark.every_database
def test_many_small_groups_take_few_queries(site):
    services, statements = site.auth._services, []
    names = [f"group{number:03}" for number in range(120)]
    for name, sources in (("noor", ["ldap", ""]), ("abel", [""])):
        user_id = site.users.add(name).user_id
        for source in sources:
            services.database.write(groups.replace, user_id, source, names)
    services.groups.create("nobody")
    sa.event.listen(services.database.engine, "after_execute", lambda *_: statements.append(1))
    listed = {name: list(members) for name, members in services.groups.with_members()}
    assert listed == {name: ["noor", "abel"] for name in names} | {"nobody": []}
    assert len(statements) <= 10
