"""Time `authmw import` and `export`, and take their peak memory, on Linux or macOS.

python -m tests.benchmarks.importing [--database postgresql] [USERS ...]
"""

import argparse
import base64
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.support.servers import databases

SIZES = (100_000, 1_000_000)
MAXRSS_IN_MIB = 2**20 if sys.platform == "darwin" else 2**10


def write_source(file, size):
    """Names come in no order, which is the hard case for an index. Each is in two groups."""
    generator = random.Random(size)
    with file.open("w") as rows:
        rows.write("username,email,groups,password_hash\n")
        for number in range(size):
            name = f"{generator.getrandbits(32):x}-{number}"
            salt, digest = generator.randbytes(11).hex(), base64.b64encode(generator.randbytes(32))
            hashed = f"pbkdf2_sha256$600000${salt}${digest.decode()}"
            rows.write(f"{name},{name}@example.test,members;team{number % 50},{hashed}\n")


def measure(url, *arguments):
    command = [sys.executable, "-m", "authmw", "--database-url", url, *arguments]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"authmw {arguments[0]} failed.")
    seconds, processor = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return f"{seconds:7.1f} s {processor:7.1f} s CPU {usage.ru_maxrss / MAXRSS_IN_MIB:5.0f} MiB"


def compare(url, folder, size):
    write_source(file := folder / "users.csv", size)
    steps = {
        "import": ("import", "csv", file),
        "again": ("import", "csv", file),
        "export": ("export", "--with-hashes"),
    }
    for name, arguments in steps.items():
        print(f"{size:>9,} {name:<6} {measure(url, *arguments)}", flush=True)


def run(folder, options):
    for size in [1000] if options.quick else SIZES:
        compare(f"sqlite:///{folder}/{size}.db", folder, size)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("users", nargs="*", type=int, default=SIZES)
    parser.add_argument("--database", choices=["postgresql", "mariadb"], help="in place of SQLite")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder, server = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
        if options.database:
            start = getattr(databases, options.database)
            server = stack.enter_context(start(lambda what: sys.exit(f"{what} is missing.")))
        for size in options.users:
            url = server.new_database() if server else f"sqlite:///{folder}/{size}.db"
            compare(url, folder, size)


if __name__ == "__main__":
    main()
