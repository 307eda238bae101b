import re

import pytest
import sqlalchemy as sa

from authmw import AuthMiddleware
from authmw.base.errors import AuthError
from authmw.store.engine.database import Database
from authmw.store.foreign.database import ForeignDatabase
from tests.support.servers.process import LOOPBACK, free_port
from tests.support.site import echo

pytestmark = [pytest.mark.empty_database, pytest.mark.no_economies]


@pytest.mark.parametrize("folder", ["a b", "café", "what?", "%41"])
def test_the_database_url_in_messages_names_the_same_file(tmp_path, folder, monkeypatch):
    file = tmp_path / folder / "auth.db"
    file.parent.mkdir()
    monkeypatch.chdir(file.parent)
    address = Database("sqlite:///auth.db").address
    if "?" not in folder or not sa.__version__.startswith("2.0."):  # where only a relative one can
        monkeypatch.chdir(tmp_path)
    assert Database(address).file == file


UNUSABLE = [
    "mysql://app:hunter2@{place}?sslmode=require",
    "mysql://app:hunter2@{place}?ssl_ca=no-such-file.pem",
    "mysql://app:hunter2@{place}?charset=utf-9",
    "mysql://app:hunter2%D0%B6@{place}",
    "postgresql+psycopg_async://app:hunter2@{place}",
    "sqlite+aiosqlite:///auth.db",
    "sqlite+pysqlcipher:///auth.db",
    "sqlite:///auth.db?timeout=1&timeout=2",
]


@pytest.mark.parametrize("url", UNUSABLE)
def test_a_url_that_the_driver_refuses_gets_a_message(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = url.format(place=f"{LOOPBACK}:{free_port()}/site")
    with pytest.raises(AuthError, match="database") as own:
        AuthMiddleware(echo, database_url=url, secret="s" * 32)
    with pytest.raises(AuthError, match=r"sql\.url") as other:
        ForeignDatabase(url, "sql.url", 1).reading().__enter__()
    assert not re.search("hunter2|ж|u0436", f"{own.value} {other.value}")
