"""`display_name` through an import and an export."""

from pathlib import Path

import pytest

from tests.cli.commands.transfer.helpers import person, source
from tests.cli.commands.transfer.test_export import table
from tests.support.fakes import sql


@pytest.mark.every_database
def test_an_imported_name_is_made_to_fit_and_can_be_searched_for(cli, make_site, database_url):
    cli(*source(person("jg", name="José\n\u202eGarcía"), person("long", name="n" * 300)))
    assert [one.display_name for one in make_site().users.all()] == ["José García", "n" * 255]
    [(key,)] = sql(database_url, "SELECT search_key FROM authmw_users WHERE username = 'jg'")
    assert "jose garcia" in key


@pytest.mark.fixed_database
@pytest.mark.empty_database
def test_an_export_is_safe_in_a_spreadsheet_and_imports_back(authmw, make_site):
    names = ["=1+1", 'Holm, "Mo"', "NULL", "None", "#N/A", "'t Hart", "Zoë", ""]
    old, new = (f"sqlite:///{Path.cwd()}/{name}.db" for name in ("old", "new"))
    users = make_site(database_url=old).users
    for number, name in enumerate(names):
        users.add(f"user{number}", display_name=name)
    authmw("--database-url", old, "export", "-o", "users.csv")
    assert [row[-1] for row in table(Path("users.csv").read_bytes())[:2]] == [
        "display_name",
        "'=1+1",
    ]
    authmw("--database-url", new, "import", "csv", "users.csv")
    assert [one.display_name for one in make_site(database_url=new).users.all()] == names
