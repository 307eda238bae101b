"""An export that is stopped leaves no file of hashes."""

import os
import signal
import sys
from pathlib import Path

import pytest

from tests.cli.commands.transfer.helpers import old_hash, paused, person, source
from tests.cli.test_processes import PATIENCE

pytestmark = [
    pytest.mark.system,
    pytest.mark.fixed_database,
    pytest.mark.skipif(sys.platform != "linux", reason="it needs files without names"),
]

# The real command, which waits once it has written its first batch.
PAUSING = """
import os, signal, sys
from authmw.cli import main
from authmw.store.bulk import batches

def after(connection, last_id, real=batches.after):
    batch = real(connection, last_id)
    if not batch:
        print("paused", flush=True)
        sys.stdin.read()
    return batch

batches.after = after
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
{setup}
main()
"""
NOT_LINUX = "del os.O_TMPFILE"


@pytest.fixture
def exporting(cli, database_url):
    hashed = old_hash()
    cli(*source(*(person(f"user{number}", password_hash=hashed) for number in range(600))))
    Path("out").mkdir()
    Path("out/users.csv").write_text("the last export")

    command = ["--database-url", database_url, "export", "--with-hashes", "-o", "out/users.csv"]
    return lambda setup: paused(PAUSING.format(setup=setup), *command)


def left():
    return {file.name: file.read_text() for file in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("stop", "setup"),
    [("SIGKILL", ""), ("SIGTERM", NOT_LINUX), ("SIGHUP", NOT_LINUX), ("SIGINT", NOT_LINUX)],
)
def test_a_stopped_export_leaves_only_the_last_one(exporting, stop, setup):
    if not setup:
        try:
            os.close(os.open("out", os.O_TMPFILE | os.O_WRONLY))
        except OSError:
            pytest.skip("this file system has no files without names")
    with exporting(setup) as process:
        assert len(left()) == (2 if setup else 1)
        process.send_signal(signal.Signals[stop])
        assert process.wait(PATIENCE) == (1 if stop == "SIGINT" else -signal.Signals[stop])
    assert left() == {"users.csv": "the last export"}


def test_under_nohup_an_export_outlives_its_terminal(exporting):
    with exporting(f"{NOT_LINUX}; signal.signal(signal.SIGHUP, signal.SIG_IGN)") as process:
        process.send_signal(signal.SIGHUP)
        process.stdin.close()
        assert process.wait(PATIENCE) == 0
    assert [len(text.splitlines()) for text in left().values()] == [601]
