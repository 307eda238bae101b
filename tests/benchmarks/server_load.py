"""What requests cost the database server itself, with every commit flushed to disk.

Later vacuums and checkpoints are not counted, nor the dead rows that a table gathers between them.
"""

from contextlib import suppress
from itertools import count, cycle
from pathlib import Path

from authmw.store import schema
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import sign_in, view
from tests.benchmarks.harness.timing import Job, race

SESSIONS = schema.sessions.name


class PostgreSQL:
    def __init__(self, server, url):
        self._server, self.url = server, url

    def make_durable(self):
        self._server.server.command.remove("-F")
        self._server.server.restart()
        report.check("fsync", self._server.run("SHOW fsync"), [("on",)])

    def processes(self):
        return [pid for [pid] in self._server.run("SELECT pid FROM pg_stat_activity")]

    def session_bytes(self):
        with sites.connected(self.url) as connection:
            query = f"SELECT pg_total_relation_size('{SESSIONS}')"
            return connection.exec_driver_sql(query).scalar()


class MariaDB:
    def __init__(self, server, url):
        self._server, self.url = server, url

    def make_durable(self):
        self._server.run("SET GLOBAL innodb_flush_log_at_trx_commit = 1")

    def processes(self):
        [[pid_file]] = self._server.run("SELECT @@pid_file")
        return [int(Path(pid_file).read_text())]

    def session_bytes(self):
        with sites.connected(self.url) as connection:
            connection.exec_driver_sql(f"ANALYZE TABLE {SESSIONS}")
            return connection.exec_driver_sql(
                "SELECT data_length + index_length FROM information_schema.tables "
                f"WHERE table_schema = DATABASE() AND table_name = '{SESSIONS}'"
            ).scalar()


class ProcessorClock:
    """The time that some processes' threads have run. It is finer than /proc's clock ticks."""

    def __init__(self, pids):
        self._pids = pids
        self._nanoseconds = {}  # by thread, and kept after one has ended

    def __call__(self):
        for pid in self._pids:
            with suppress(FileNotFoundError, ProcessLookupError):
                for thread in Path(f"/proc/{pid}/task").iterdir():
                    with suppress(FileNotFoundError, ProcessLookupError):
                        ran = (thread / "schedstat").read_text().split()[0]
                        self._nanoseconds[thread] = int(ran)
        return sum(self._nanoseconds.values()) / 1e9


def measure(database, users, filled_at, quick):
    if not Path("/proc/self/schedstat").exists():
        report.missing("Linux's /proc, which tells a server's processor time,")
    stored = database.session_bytes() / sites.count_sessions(database.url)
    database.make_durable()
    rounds, lookups, writes, sign_ins = (1, 50, 20, 2) if quick else (5, 1000, 200, 10)
    clock = sites.StillClock(filled_at)
    unseen, anyone = count(), cycle(range(users))

    with sites.site(database.url, clock=clock) as auth:

        def visit(visitor):
            view(auth, sites.cookie_of(visitor), sites.name_of(visitor))

        visit(0)  # so that the connection's own process is among those that are listed
        timer = ProcessorClock(database.processes())

        def cost(work, calls):
            return race({"work": Job(work)}, rounds, calls, timer)["work"]

        lookup = cost(lambda: visit(next(anyone)), lookups)
        clock.now += sites.LAST_SEEN_DUE
        write = cost(lambda: visit(next(unseen)), writes)
        sites.check_last_seen(database.url, clock, next(unseen))
        login = cost(lambda: sign_in(auth, sites.name_of(next(anyone))), sign_ins)

    report.heading("The server's own processor time, for one client, with commits flushed to disk")
    report.figure("a lookup", report.duration(lookup))
    report.ratio("a lookup and a last-seen write", write, lookup, "a lookup")
    report.ratio("a sign-in", login, lookup, "a lookup")
    report.figure("a stored session, with its indexes", f"{stored:.0f} bytes")
