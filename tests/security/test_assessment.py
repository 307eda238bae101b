"""The self-assessment names tests that exist, and the figures that it leans on are the code's."""

import ast
import re
from collections import Counter

import pytest

from authmw.config.declared import known_keys
from authmw.config.settings import Settings, read_settings
from authmw.core.sessions import remember, sessions
from authmw.core.throttling import throttle
from tests.promises.surface import surface
from tests.support.manual import DOCS, text_of

PAGE = text_of("reference/asvs.md")
ROWS = re.findall(r"^\| (\d+\.\d+\.\d+) \| ([123]) \| (.+?) \| (.+?) \| (.+?) \|$", PAGE, re.M)
STATUSES = ("default", "setting", "operator", "not met", "n/a")
# How many requirements each of these sections of ASVS 5.0.0 has.
SECTIONS = {
    "6.1": 3,
    "6.2": 12,
    "6.3": 8,
    "6.4": 6,
    "6.5": 8,
    "6.6": 4,
    "6.7": 2,
    "6.8": 4,
    "7.1": 3,
    "7.2": 4,
    "7.3": 2,
    "7.4": 5,
    "7.5": 3,
    "7.6": 2,
    "3.3": 5,
    "10.1": 2,
    "10.2": 3,
    "10.5": 5,
}
NEIGHBOURS = 32


def test_each_requirement_has_one_row():
    ids = [row[0] for row in ROWS]
    whole = {f"{section}.{n + 1}" for section, size in SECTIONS.items() for n in range(size)}
    assert whole - set(ids) == set()
    assert len(ids) == len(set(ids)) == len(whole) + NEIGHBOURS


def faults_of(status, text, settings):
    named = re.findall(r"\[(test_\w+)\]\(([^)]+)\)", text)
    if status not in STATUSES:
        yield "no such status"
    if status in ("default", "setting") and not named:
        yield "names no test"
    if status == "setting" and settings.isdisjoint(re.findall(r"`([\w.]+)[ `]", text)):
        yield "names no setting"
    for name, link in named:
        file = DOCS / "reference" / link
        body = ast.parse(file.read_text()).body if file.match("test_*.py") and file.exists() else []
        if name not in [node.name for node in body if isinstance(node, ast.FunctionDef)]:
            yield f"{name} does not exist"


def test_a_row_that_says_met_names_a_test_that_exists():
    settings = {name.split()[1] for name in surface() if name.startswith("setting ")}
    faults = {row[0]: list(faults_of(row[3], row[4], settings)) for row in ROWS}
    assert {key: found for key, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    ("status", "text", "fault"),
    [
        ("default", "It is.", "names no test"),
        (
            "default",
            "[test_gone](../../tests/system/manual/test_pages.py)",
            "test_gone does not exist",
        ),
        ("default", "[test_gone](../../tests/test_gone.py)", "test_gone does not exist"),
        (
            "setting",
            "`x` [test_links_lead_somewhere](../../tests/system/manual/test_pages.py)",
            "names no setting",
        ),
        ("met", "It is.", "no such status"),
    ],
)
def test_an_empty_claim_is_noticed(status, text, fault):
    assert list(faults_of(status, text, set(known_keys(Settings)))) == [fault]


def test_the_totals_are_those_of_the_rows():
    counts = Counter((level, status) for _, level, _, status, _ in ROWS)
    for status in STATUSES:
        totals = " | ".join(str(counts[level, status]) for level in "123")
        assert re.search(rf"^\| {status} \| [^|]+ \| {totals} \|$", PAGE, re.M), (status, totals)


def test_the_documented_limits_on_guessing_are_the_codes():
    section = text_of("explanation/rate-limits.md", "## Wrong passwords")
    rows = re.findall(r"^\| [^|]+ \| (\d+) \| (\d+) (minutes|hour) \|$", section, re.M)
    documented = [(int(n), int(time) * (3600 if unit == "hour" else 60)) for n, time, unit in rows]
    limits = [throttle.ACCOUNT_AND_ADDRESS, throttle.ADDRESS, throttle.ACCOUNT]
    limits += [throttle.DEVICE, throttle.DEVICES_AT_ADDRESS, throttle.ALL_DEVICES]
    assert documented == [(limit.guesses, limit.seconds) for limit in limits]


def test_the_documented_lifetimes_and_caps_are_the_codes():
    table = text_of("explanation/security.md", "## Session lifetimes")
    documented = dict(re.findall(r"^\| `(\w+)` \| `(\w+)` \|$", table, re.M))
    assert list(documented) == ["session_idle", "session_lifetime", "remember_for"]
    assert read_settings(documented) == read_settings({})
    table = text_of("explanation/sessions.md", "## When a session expires")
    caps = re.findall(r"^\| [^|]+ \| (\d+) \|$", table, re.M)
    assert list(map(int, caps)) == [sessions.MAX_SESSIONS, remember.MAX_KEYS]
