"""A search finds the right rows, and the database reads few others. Work is counted, not timed."""

import random
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import product

import pytest

from authmw.base.errors import Unavailable
from authmw.core.audit import log
from authmw.core.audit.log import Filter
from authmw.core.events import DAY_SECONDS
from authmw.store import event_search, events
from authmw.store.event_search import Position
from authmw.store.events import Row

# The shared database has other tests' deleted rows and statistics.
pytestmark = [pytest.mark.every_database(mysql=True), pytest.mark.empty_database]

ROWS, PAGE = 6000, 20
FIRST_DAY = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
COMMON = {"kind": "signed_in", "user": "robot", "address": "192.0.2.1", "method": "db"}
RARE = {"kind": "key_reused", "user": "mira", "address": "192.0.2.2", "method": "ldap"}
OTHER = {"kind": "signed_out", "user": "tom", "address": "192.0.2.3", "method": "oidc"}
USER_IDS = {"robot": 1, "mira": 2, "tom": 3}

_SQLITE_STEPS_PER_ROW = 10
_POSTGRESQL_READS = """
    SELECT sum(pg_stat_get_tuples_returned(oid)) FROM pg_class
    WHERE relname ~ 'authmw_events' AND relkind IN ('r', 'i')
"""
_MYSQL_READS = "SHOW SESSION STATUS WHERE variable_name REGEXP '^Handler_(read|icp_attempts)'"


class Log:
    """A site's audit log, with a copy in memory that says what each search should find."""

    def __init__(self, site, kind):
        self.audit, self.database = site.auth._services.audit, site.auth._services.database
        self._kind = kind
        self._steps = 0
        self.database.close()  # from here on there is one connection, whose work is counted
        if kind == "sqlite":
            with self.database.reading() as connection:
                connection.connection.set_progress_handler(self._step, _SQLITE_STEPS_PER_ROW)

    def add(self, rows):
        stored = [(row, USER_IDS[row.username], row.username, row.actor) for row in rows]
        self.database.write(events.insert, stored)
        everything = self.run(f"SELECT {', '.join(Row._fields)} FROM authmw_events")
        self.rows = sorted(map(Row._make, everything), key=Position.of, reverse=True)

    def run(self, statement):
        with self.database.reading() as connection:
            result = connection.exec_driver_sql(statement)
            return result.all() if result.returns_rows else None

    def analyze(self):
        self.run(f"ANALYZE {'TABLE' if self._kind in ('mariadb', 'mysql') else ''} authmw_events")

    def matching(self, wanted):
        return [
            row
            for row in self.rows
            if wanted.kind in ("", row.kind)
            and (not wanted.user or wanted.user in (row.username, row.actor))
            and wanted.address in ("", row.address)
            and wanted.method in ("", row.method)
            and (not wanted.since or date_of(row) >= wanted.since)
            and (not wanted.until or date_of(row) <= wanted.until)
        ]

    @contextmanager
    def reading_at_most(self, rows, case=None):
        before = self._rows_read()
        yield
        read = self._rows_read() - before
        assert read <= rows, case

    def _step(self):
        self._steps += 1

    def _rows_read(self):
        if self._kind == "sqlite":
            return self._steps
        if self._kind == "postgresql":
            self.run("SELECT pg_stat_force_next_flush()")
            return self.run(_POSTGRESQL_READS)[0][0]
        return sum(int(count) for _, count in self.run(_MYSQL_READS))


@pytest.fixture
def audit_log(make_site, database_kind, monkeypatch):
    monkeypatch.setattr(event_search, "WINDOW", 2 * PAGE)
    monkeypatch.setattr(log, "EXPORT_BATCH", PAGE)
    return Log(make_site(), database_kind)


def date_of(row):
    return datetime.fromtimestamp(row.time, UTC).date().isoformat()


def event(time, values, actor=""):
    kind, user, address, method = (values[name] for name in COMMON)
    return Row(0, time, kind, user, method, address, "", actor, 1)


def skewed(count, days=10):
    """Return rows whose fields are mostly the common value, and now and then the rare one."""
    chance = random.Random(0)

    def values():
        return {
            name: chance.choices((COMMON, OTHER, RARE), (800, 197, 3))[0][name] for name in RARE
        }

    return [event(FIRST_DAY + days * DAY_SECONDS * n / count, values()) for n in range(count)]


def combinations(*choices):
    """Yield every set of filters in which each field is absent or comes from one of `choices`."""
    for chosen in product(({}, *choices), repeat=len(COMMON)):
        yield {name: one[name] for name, one in zip(COMMON, chosen, strict=True) if one}


def test_every_combination_of_filters_finds_its_rows_in_order(audit_log, monkeypatch):
    monkeypatch.setattr(event_search, "WINDOW", 5)
    chance = random.Random(0)
    # Many rows share a time, some fall on midnight, and the ids are in no order of time.
    audit_log.add(
        event(
            FIRST_DAY + chance.randrange(16) * DAY_SECONDS / 4,
            {name: chance.choice((COMMON, COMMON, RARE))[name] for name in COMMON},
            actor=chance.choice(("", "", "robot", "mira")),
        )
        for _ in range(90)
    )
    periods = ({}, {"since": "2027-01-02", "until": "2027-01-03"})
    for filters, period in product(combinations(COMMON, RARE), periods):
        wanted = Filter(**filters, **period)
        expected = audit_log.matching(wanted)
        assert list(audit_log.audit.stream(wanted)) == expected, wanted
        before = Position.of(chance.choice(audit_log.rows))
        older = [row for row in expected if Position.of(row) < before]
        assert audit_log.audit.search(wanted, 3, before) == older[:3], (wanted, before)


@pytest.mark.parametrize("statistics", ["fresh", "stale"])
def test_any_page_of_any_filters_reads_few_rows(audit_log, statistics):
    if statistics == "stale":
        # The planner learns that the rare values are common, and never hears of the common ones.
        audit_log.add(event(FIRST_DAY - n, RARE) for n in range(1, 200))
        audit_log.analyze()
        audit_log.run("DELETE FROM authmw_events")
    audit_log.add(skewed(ROWS))
    if statistics == "fresh":
        audit_log.analyze()
    late = Position.of(audit_log.rows[-ROWS // 5])
    places = [({}, None), ({}, late), ({"since": "2027-01-02", "until": "2027-01-05"}, None)]
    # On PostgreSQL, these are enough calls for the statements to be prepared.
    for filters, (period, before) in product(combinations(COMMON, RARE), places):
        with audit_log.reading_at_most(35 * PAGE, (filters, period, before)):
            audit_log.audit.search(Filter(**filters, **period), PAGE, before)


@pytest.mark.parametrize("names", [["kind"], ["user"], ["method"], list(COMMON)], ids="+".join)
def test_an_export_reads_rows_in_step_with_its_length(audit_log, names, monkeypatch):
    monkeypatch.setattr(event_search, "WINDOW", 200)
    monkeypatch.setattr(log, "EXPORT_BATCH", 100)
    audit_log.add(skewed(ROWS))
    wanted = Filter(**{name: COMMON[name] for name in names})
    expected = len(audit_log.matching(wanted))
    with audit_log.reading_at_most((2 + len(names)) * ROWS):
        assert sum(1 for _ in audit_log.audit.export(wanted)) == 1 + expected


def test_filters_that_were_common_in_different_periods_are_cheap_together(audit_log):
    audit_log.add(
        event(FIRST_DAY + n, OTHER | {name: COMMON[name]})
        for n in range(ROWS)
        for name in ["kind" if n < ROWS / 2 else "method"]
    )
    with audit_log.reading_at_most(20 * PAGE):
        assert audit_log.audit.search(Filter(kind="signed_in", method="db"), PAGE) == []


# PostgreSQL's indexes do not end in the id, so it has to sort all the rows of one time.
@pytest.mark.parametrize("database_kind", ["sqlite", "mariadb", "mysql"])
def test_a_page_among_rows_of_the_same_time_reads_few_rows(audit_log):
    audit_log.add(skewed(ROWS, days=0))
    late = Position.of(audit_log.rows[-ROWS // 5])
    for filters in combinations(COMMON):
        with audit_log.reading_at_most(35 * PAGE, filters):
            assert len(audit_log.audit.search(Filter(**filters), PAGE, late)) == PAGE


def test_an_accounts_sign_ins_are_found_without_reading_those_of_others(audit_log):
    audit_log.add(event(FIRST_DAY + n, COMMON) for n in range(200))
    audit_log.analyze()
    audit_log.add(skewed(ROWS))
    for name in ["robot"] * 12 + ["tom", "mira"]:  # after a plan has been prepared for the busiest
        with audit_log.reading_at_most(5 * PAGE, name):
            found = audit_log.audit.sign_ins_of(USER_IDS[name], PAGE)
        assert found == audit_log.matching(Filter(kind="signed_in", user=name))[:PAGE]


@pytest.mark.parametrize("database_kind", ["postgresql"])
def test_a_search_leaves_no_planner_setting_or_transaction_behind(audit_log):
    audit_log.audit.search(Filter(), PAGE)
    assert audit_log.run("SHOW enable_sort") == [("on",)]
    with pytest.raises(Unavailable):
        audit_log.audit.sign_ins_of(2**64, PAGE)  # the server refuses so large an id
    assert audit_log.run("SHOW enable_sort") == [("on",)]
