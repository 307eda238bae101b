"""Fuzz authmw's parsers with atheris, one after the other.

An input that breaks an invariant is saved in tests/fuzz/found/<target>/, where it fails the tests
until the bug is fixed. Give it a name that says what it shows, and commit it with the fix.
"""

import argparse
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from tests.fuzz.targets import TARGETS


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("target", nargs="?", choices=TARGETS, help="without one, all of them")
    parser.add_argument("--seconds", type=int, default=30, help="for each target (default: 30)")
    options = parser.parse_args()
    if options.seconds < 1:
        parser.error("--seconds must be 1 or more")
    if find_spec("atheris") is None:
        sys.exit("Fuzzing needs atheris, which is not installed: python -m pip install atheris")
    names = [options.target] if options.target else TARGETS
    if failed := [name for name in names if not survives(name, options.seconds)]:
        sys.exit(f"Failed: {', '.join(failed)}")


def survives(name, seconds):
    # libFuzzer ends its process without cleaning up, so each target gets its own.
    with tempfile.TemporaryDirectory(prefix="authmw-fuzz-") as scratch:
        command = [sys.executable, "-m", "tests.fuzz.engine", name, str(seconds), scratch]
        print(f"{name}:", flush=True)
        return subprocess.call(command, cwd=Path(__file__).parents[2]) == 0


if __name__ == "__main__":
    main()
