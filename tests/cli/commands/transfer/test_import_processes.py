"""An import as a process of its own: killed, and on a terminal."""

import stat
import sys
from pathlib import Path

import pytest

from tests.cli.commands.transfer.helpers import old_hash, paused, person, source
from tests.cli.test_processes import AUTHMW, on_a_terminal
from tests.conftest import DATABASES

pytestmark = [
    pytest.mark.system,
    pytest.mark.fixed_database,
    pytest.mark.empty_database,
]

# The real command, which stops to be killed once it has inserted its second batch.
PAUSING = """
import sys
from authmw.cli import main
from authmw.store.bulk import batches

def insert(*arguments, real=batches.insert, done=[]):
    done.append(real(*arguments))
    if len(done) == 2:
        print("paused", flush=True)
        sys.stdin.read()

batches.insert = insert
main()
"""


def paused_while_writing(database_url, command):
    Path("scratch").mkdir()
    scratch = {"SQLITE_TMPDIR": str(Path("scratch").absolute())}
    return paused(PAUSING, "--database-url", database_url, *command, **scratch)


def crowd(size, **more):
    hashed = old_hash()
    return [person(f"user{number}", password_hash=hashed, **more) for number in range(size)]


@pytest.mark.parametrize("database_kind", DATABASES)
def test_a_kill_while_writing_leaves_nothing(cli, listed, site, clock, database_url):
    command, browser = source(*crowd(1200, groups="staff")), site.signed_in()
    with paused_while_writing(database_url, command):
        clock.advance(minutes=2)  # so that the visit tries to write its time
        assert browser.who() == "mira"
    assert [user.username for user in site.users.all()] == ["mira"]
    assert listed("group", "list") == listed("audit", "list", "--kind", "users_imported") == []
    assert cli(*command).stdout == "1200 created, 0 unchanged, 0 refused.\n"


@pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")
def test_the_staging_file_is_private_nameless_and_free_of_passwords(database_url):
    # Enough to outgrow SQLite's cache, which writes no file before that.
    rows = [person("mira", password="typed in plain"), *crowd(6000, groups="g" * 250 + ",h" * 9)]
    with paused_while_writing(database_url, source(*rows)) as process:
        held = Path(f"/proc/{process.pid}/fd").iterdir()
        files = [file for file in held if file.readlink().parent.name == "scratch"]
        assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}
        content = b"".join(file.read_bytes() for file in files)
        assert b"mira" in content
        assert b"typed in plain" not in content
        assert list(Path("scratch").iterdir()) == []


def test_a_terminal_shows_progress(database_url):
    with on_a_terminal([*AUTHMW, "--database-url", database_url, *source(*crowd(640))]) as terminal:
        for text in ("Checking", "640", "Writing", "640/640", "640 created"):
            terminal.expect(text)
        assert terminal.status() == 0
