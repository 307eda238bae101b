import pytest
import sqlalchemy as sa

from authmw.store.database import Database


@pytest.mark.parametrize("folder", ["a b", "café", "what?", "%41"])
def test_the_address_in_messages_names_the_same_file(tmp_path, folder):
    file = tmp_path / folder / "auth.db"
    database = Database(str(sa.URL.create("sqlite", database=str(file))))
    assert Database(database.address).file == file
