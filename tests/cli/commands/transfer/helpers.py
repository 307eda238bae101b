"""What the tests of `import` and `export` share."""

import csv
import os
import select
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from passlib.hash import ldap_salted_sha1

from tests.cli.test_processes import PATIENCE
from tests.support.site import PASSWORD


def old_hash(password=PASSWORD):
    """Return a hash that is quick to check, and has a new salt each time."""
    return ldap_salted_sha1.hash(password)


def source(*rows, name="users.csv"):
    """Write a CSV file from dicts, and return the arguments that import it."""
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
        writer.writeheader()
        writer.writerows(rows)
    return "import", "csv", name


def person(username, **more):
    return {"username": username, **more}


def refusals(result):
    """Return the reason given for each refused row."""
    lines = [line for line in result.stderr.splitlines() if line.startswith("Refused ")]
    return dict(line.removeprefix("Refused ").split(": ", 1) for line in lines)


@contextmanager
def paused(script, *arguments, **variables):
    """Run a script until it prints "paused", and kill it at the end of the block."""
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **variables},
    ) as process:
        try:
            assert select.select([process.stdout], [], [], PATIENCE)[0]
            assert process.stdout.readline() == b"paused\n"
            yield process
        finally:
            process.kill()
