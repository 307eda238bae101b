"""What a release stored still works: its database, its secret file and its cookies."""

import json
import sqlite3
import unicodedata
from contextlib import closing

import pyotp
import pytest
import sqlalchemy as sa
from alembic import command, config

from authmw.store import migrations
from authmw.store.engine.database import Database
from tests.conftest import DATABASES
from tests.promises.stored import ACCENTED, DIRECTORY_PASSWORD, PEOPLE, RELEASES, open_site
from tests.support.actions import AUTH, ORIGIN, bearer, enter_code, submit, use_passkey
from tests.support.authenticator import Authenticator
from tests.support.fakes import attempt
from tests.support.redirect_plugin import Tickets
from tests.support.site import PASSWORD


def copy_to_server(source, url):
    """Make the release's schema on a server, and give it the rows of the release's SQLite file."""
    [revision] = source.execute("SELECT * FROM authmw_version").fetchone()
    with closing(Database(url)) as database, database.transaction() as connection:
        setup = config.Config(attributes={"connection": connection})
        setup.set_main_option("script_location", next(iter(migrations.__path__)))
        command.upgrade(setup, revision)
        (metadata := sa.MetaData()).reflect(connection)
        for table in metadata.sorted_tables:
            connection.execute(table.delete())
            if rows := [dict(row) for row in source.execute(f"SELECT * FROM {table.name}")]:
                connection.execute(table.insert(), rows)
            if url.startswith("postgresql") and (key := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
                connection.execute(sa.select(sa.func.setval(sequence, 1000)))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def held(request, tmp_path):
    held = json.loads((request.param / "held.json").read_text())
    (tmp_path / "auth.db.secret").write_text(held["secret_file"])
    with closing(sqlite3.connect(tmp_path / "auth.db")) as connection:
        connection.executescript((request.param / "auth.sql").read_text("utf-8"))
    return held


@pytest.fixture
def site(held, tmp_path, clock, database_kind, request):
    clock.now, more = held["now"] + 60, {"require_mfa": "staff"}
    if database_kind != "sqlite":
        url = request.getfixturevalue(database_kind).new_database()
        with closing(sqlite3.connect(tmp_path / "auth.db")) as source:
            source.row_factory = sqlite3.Row
            copy_to_server(source, url)
        more |= {"database_url": url, "secret": held["secret_file"]}
    site = open_site(tmp_path, clock, **more)
    with closing(site.auth):
        yield site


def test_there_is_a_release():
    assert RELEASES


@pytest.mark.parametrize("database_kind", DATABASES)
def test_all_that_was_stored_still_works(site, held, clock):
    people = {user.username: user for user in site.users.all()}
    assert people.keys() == {*PEOPLE, "noor", "lea"}
    assert [name for name in people if people[name].is_admin] == ["root"]
    assert (people["mira"].groups, people["noor"].groups) == (("staff",), ("ops",))
    assert people["Zoë"].user_email == "zoe@example.test"

    for name, cookies in held["sessions"].items():
        assert [site.who(cookie) for cookie in cookies] == [name] * len(cookies)
    assert {name: site.who(key) for name, key in held["keys"].items()} == {
        "Zoë": "Zoë",
        "mira": "mira",
    }
    assert site.browser().who(headers=bearer(held["token"])) == "mira"
    assert site.browser().delete("/wiki/a", headers=bearer(held["token"])).json["user"]

    statuses = [attempt(site, name, PASSWORD) for name in ("root", "ZOË", "gone")]
    assert [*statuses, attempt(site, "noor", DIRECTORY_PASSWORD)] == [200, 200, 403, 200]
    assert attempt(site, "lea", unicodedata.normalize("NFC", ACCENTED)) == 200
    fields = {"username": "root", "password": PASSWORD, "csrf_token": held["form"][1]}
    site.browser(HTTP_COOKIE=held["form"][0]).post(f"{AUTH}/login", fields, status=303)

    code = {"code": pyotp.TOTP(held["seed"]).at(int(clock.now))}
    site.browser().post_json(f"{AUTH}/mfa/totp", code, headers={"Cookie": held["step"]}, status=200)
    enter_code(by_recovery := site.signed_in(), held["recovery_code"])
    use_passkey(by_passkey := site.browser(), Authenticator.from_dict(ORIGIN, held["passkey"]))
    assert (by_recovery.who(), by_passkey.who()) == ("mira", "mira")

    assert [attempt(site, "Zoë") for _ in range(11)][-1] == 429
    known = site.browser(HTTP_COOKIE=held["device"])
    known.sign_in_json("Zoë", status=200)

    new = dict.fromkeys(("new_password", "repeat_password"), "seven quiet harbour lamps")
    submit((by_link := site.browser()).get(held["links"]["reset"]), **new)
    submit((newcomer := site.browser()).get(held["links"]["register"]), username="kim", **new)
    assert (by_link.who(), newcomer.who()) == ("Zoë", "kim")
    by_passkey.get(held["links"]["account/email"]).form.submit(status=303)
    assert site.users.find("mira").user_email == "moved@example.test"

    log = site.signed_in("root").get(f"{AUTH}/admin/audit", {"kind": "user_deactivated"})
    assert "gone" in log.html.find(class_="audit-rows").text


def test_a_sign_in_that_had_gone_off_to_a_provider_can_finish(held, tmp_path, clock):
    clock.now, provider, (url, cookie) = held["now"] + 60, Tickets(), held["flow"]
    site = open_site(tmp_path, clock, method=[provider])
    with closing(site.auth):
        browser = site.browser()
        browser.get(provider.approve(url, "ines"), headers={"Cookie": cookie}, status=303)
        assert browser.who() == "ines"
