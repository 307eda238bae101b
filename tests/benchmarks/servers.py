"""A signed-in request on a database server over loopback, against the bare driver.

The driver runs the very statement that authmw was seen to send, in autocommit.
"""

import re
from contextlib import closing

import sqlalchemy as sa

from tests.benchmarks import server_load
from tests.benchmarks.harness import report, sites
from tests.benchmarks.harness.client import view, viewing
from tests.benchmarks.harness.timing import Job, race
from tests.support.servers import databases
from tests.support.servers.relay import Relay

VISITOR = 0
COOKIE, NAME = sites.cookie_of(VISITOR), sites.name_of(VISITOR)
TOKEN = sites.stored_token(VISITOR)
SESSION_ID = "SELECT session_id FROM authmw_sessions WHERE token_hash = %s"
WATCHED_REQUESTS = 100
CLOCK = sites.StillClock()


def connect_psycopg(url, **options):
    import psycopg

    return psycopg.connect(url, autocommit=True, **options)


def connect_pymysql(url):
    import pymysql

    url = sa.make_url(url)
    return pymysql.connect(
        host=url.host, port=url.port, user=url.username, database=url.database, autocommit=True
    )


def watch(url):
    """Return the lookup's SQL, and the round trips of a request on an open connection."""
    url = sa.make_url(url)
    with Relay(url.port) as relay, sites.site(str(url.set(port=relay.port)), clock=CLOCK) as auth:
        for _ in range(20):  # a driver may prepare a statement once it has seen it a few times
            view(auth, COOKIE, NAME)
        before = relay.round_trips
        for _ in range(WATCHED_REQUESTS):
            view(auth, COOKIE, NAME)
        round_trips = (relay.round_trips - before) / WATCHED_REQUESTS
    sent = b"\0".join(turn for link in relay.links for turn in link.turns)
    found = re.findall(rb"SELECT [^\0]*session_id = [^\0]*token_hash = [^\0]*", sent)
    statements = {
        re.sub(rf"\$[12]|(?<=session_id = )\d+|'{TOKEN}'", "%s", sql.decode()) for sql in found
    }
    report.check("kinds of lookup on the wire", len(statements), 1)
    return statements.pop(), round_trips


def compare(url, connection, driver, quick, at_most=None):
    with closing(connection), sites.site(url, clock=CLOCK) as auth:
        sql, round_trips = watch(url)
        (cursor := connection.cursor()).execute(SESSION_ID, [TOKEN])
        [session_id] = cursor.fetchone()

        def query():
            cursor = connection.cursor()
            cursor.execute(sql, [session_id, TOKEN])
            report.check("the session's rows", len(cursor.fetchall()), 1)

        jobs = {"authmw": viewing(auth, COOKIE, NAME), driver: Job(query)}
        costs = race(jobs, *((3, 20) if quick else (21, 300)))
    report.figure(f"bare {driver}", report.duration(costs[driver]))
    report.ratio("authmw", costs["authmw"], costs[driver], driver, at_most)
    report.figure("round trips a request", f"{round_trips:g}", "", "1", round_trips == 1)


def filled(server, quick):
    url, users = server.new_database(), 200 if quick else 10_000
    sites.fill(url, users, users, clock=CLOCK)
    return url, users


def version(server, query):
    return re.match(r"[\d.]+", server.run(query)[0][0])[0]


def check_revocation(url):
    with sites.site(url) as auth:
        sites.check_revocation(auth, url, COOKIE, NAME)


def on_postgresql(quick):
    report.need("psycopg")
    with databases.postgresql(report.missing) as server:
        url, users = filled(server, quick)
        report.heading(f"PostgreSQL {version(server, 'SHOW server_version')}: elapsed time")
        compare(url, connect_psycopg(url), "psycopg", quick, at_most=1.5)
        server_load.measure(server_load.PostgreSQL(server, url), users, CLOCK.now, quick)
        check_revocation(url)


def through_pgbouncer(quick):
    report.need("psycopg")
    with (
        databases.postgresql(report.missing) as server,
        databases.pgbouncer(server, report.missing) as pooler,
    ):
        url = pooler.url_for(filled(server, quick)[0])
        report.heading("PgBouncer in transaction mode; bare psycopg prepares nothing: elapsed time")
        compare(url, connect_psycopg(url, prepare_threshold=None), "psycopg", quick)
        check_revocation(url)


def on_mariadb(quick):
    report.need("pymysql")
    with databases.mariadb(report.missing) as server:
        url, users = filled(server, quick)
        report.heading(f"MariaDB {version(server, 'SELECT VERSION()')}: elapsed time")
        compare(url, connect_pymysql(url), "PyMySQL", quick)
        server_load.measure(server_load.MariaDB(server, url), users, CLOCK.now, quick)
        check_revocation(url)


def run(folder, options):
    for measure in (on_postgresql, on_mariadb, through_pgbouncer):
        with report.skipping():
            measure(options.quick)
