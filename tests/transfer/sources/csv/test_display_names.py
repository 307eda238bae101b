"""Display names come from spare columns, and never change which accounts a file gives."""

import pytest

from authmw import ConfigError
from authmw.transfer.sources.csv import reader
from tests.transfer.sources.csv.test_exports import EXPORTS, PEOPLE


@pytest.fixture
def read(tmp_path):
    def users(content, **options):
        file = tmp_path / "users.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        found = list(reader.read(str(file), **options))
        assert not any(one.problem for one in found)
        return [(one.username, one.display_name) for one in found]

    return users


@pytest.mark.parametrize("provider", PEOPLE)
def test_the_providers_exports(provider):
    mira, *_ = reader.read(str(EXPORTS / f"{provider}.csv"))
    assert mira.display_name == ("Mira" if provider == "okta-api" else "Mira Okafor")


@pytest.mark.parametrize(
    ("headings", "cells", "name"),
    [
        ("Full name,Display name,First name", "Mira Holm,Mo,Mira", "Mo"),
        ("Full name,displayName", "Mira Holm,NULL", "Mira Holm"),
        ("display_name,last_name,first_name,name", ",Holm,Mira,mholm", "Mira Holm"),
        ("name", "Mira Holm", "Mira Holm"),
        ("Name,GivenName", "Mira Holm,Mira", "Mira Holm"),
        ("Name,Vorname", "Jansen,Jan", "Jan Jansen"),
        ("Nom,Prénom", "Holm,Mira", "Mira Holm"),
        ("Nombre,Apellidos", "José,García Ruiz", "José García Ruiz"),
        ("Surname", "Holm", "Holm"),
    ],
)
def test_the_usual_headings(read, caplog, headings, cells, name):
    assert read(f"username,{headings}\nmira,{cells}") == [("mira", name)]
    assert caplog.text == ""


def test_a_column_of_usernames_is_not_also_the_display_name(read):
    assert read("name,email\nmira,m@example.org") == [("mira", "")]
    assert read("name,Full name,admin\nmira,Mira Holm,no") == [("mira", "Mira Holm")]
    assert read("name,login\nmira,mo", column=["name=username"]) == [("mira", "")]


def test_a_name_column_still_casts_doubt_on_the_usernames(read):
    with pytest.raises(ConfigError, match="may not hold the names that people sign in with"):
        read("name,display name,admin\nMira Holm,mira,no")


def test_the_option_names_the_column_or_leaves_it_out(read, caplog):
    file = "username,Known as,Full name\nmira,Mo,Mira Holm"
    assert read(file, column=["Known as=display_name"]) == [("mira", "Mo")]
    assert "columns left out: 'Full name'" in caplog.text
    assert read(file, column=["Full name=ignore"]) == [("mira", "")]


@pytest.mark.parametrize(
    ("cell", "encoding"),
    [
        (b"#NAME?", None),
        ("Zo\ufffd".encode(), None),
        ("Мира Хольм".encode("cp1251"), None),
        ("Zoë".encode("cp1252"), "utf-8"),
        ("Zoë".encode(), "cp1252"),
    ],
)
def test_a_damaged_name_is_left_out_and_its_user_imported(read, caplog, cell, encoding):
    assert read(b"username,name\nmira," + cell, encoding=encoding) == [("mira", "")]
    assert "'name' has names that are damaged or need --encoding" in caplog.text


def test_a_name_has_no_say_in_the_encoding_of_the_file(read):
    assert read("username,name\nzoë,".encode() + "Zoë".encode("cp1252")) == [("zoë", "Zoë")]
    file = "username,name\nmira,Мира".encode("cp1251")
    assert read(file, encoding="cp1251") == [("mira", "Мира")]
