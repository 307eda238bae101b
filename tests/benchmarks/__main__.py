"""Measure authmw, each figure against something else that is measured in the same run.

The exit status is 1 if an answer was wrong. A missed target is only reported.
"""

import argparse
import os
import platform
import sqlite3
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.benchmarks.harness.report import skipping

USUAL = ("peers", "asgi", "access", "servers", "sql_method", "scale", "served", "memory", "startup")
SLOW = ("importing", "lists", "audit", "panel")
PARTS = (*USUAL, *SLOW)


def parse_arguments():
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"{', '.join(USUAL)}; only if named: {', '.join(SLOW)}",
    )
    parser.add_argument("--quick", action="store_true", help="a small run, too short to quote")
    parser.add_argument("--chart", metavar="FILE", type=Path, help="draw the peers part as SVG")
    options = parser.parse_args()
    options.parts = options.parts or USUAL
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if options.chart and "peers" not in options.parts:
        parser.error("--chart draws the peers part, so name that too")
    return options


def run_here(part, options):
    module = import_module(f"tests.benchmarks.{part}")
    print(f"\n{part}: {module.__doc__.splitlines()[0]}")
    print(
        f"  Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, "
        f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}"
        + (". A quick run: do not quote it." if options.quick else "")
    )
    with tempfile.TemporaryDirectory(prefix="authmw-bench-") as folder, skipping():
        module.run(Path(folder), options)


def run_apart(part, options):
    """Run a benchmark in its own process, so that it inherits no heap and no imports."""
    command = [sys.executable, "-m", "tests.benchmarks", part]
    if options.quick:
        command.append("--quick")
    if options.chart and part == "peers":
        command.append(f"--chart={options.chart}")
    return subprocess.call(command) == 0


def main():
    options = parse_arguments()
    sys.stdout.reconfigure(line_buffering=True)
    for name in [name for name in os.environ if name.startswith("AUTHMW_")]:
        del os.environ[name]
    if len(options.parts) == 1:
        run_here(options.parts[0], options)
    elif failed := [part for part in options.parts if not run_apart(part, options)]:
        sys.exit(f"\nFailed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
