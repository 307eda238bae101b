"""The benchmark code still works with the product. No timing is asserted here."""

import asyncio
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from tests.benchmarks import access, asgi, panel, peers
from tests.benchmarks.__main__ import PARTS
from tests.benchmarks.harness import chart, sites
from tests.benchmarks.harness.client import viewing
from tests.benchmarks.harness.report import Wrong
from tests.benchmarks.harness.timing import race


def test_every_part_loads_without_the_bench_extra():
    assert all(callable(import_module(f"tests.benchmarks.{part}").run) for part in PARTS)


def test_authmws_benchmark_jobs_are_timed_and_charted(tmp_path):
    with peers.authmw_jobs(tmp_path, users=20, in_use=10) as jobs:
        costs = race(jobs, rounds=1, calls=2)
    drawn = ElementTree.fromstring(chart.draw(costs, "authmw", jobs, 100))
    assert set(peers.TARGETS) <= set(jobs) <= set(drawn.itertext())


def test_authmws_asgi_jobs_get_right_answers(tmp_path):
    with asyncio.Runner() as runner, asgi.authmw_jobs(runner, tmp_path, 20, in_use=10) as jobs:
        assert set(asgi.TARGETS) <= set(race(jobs, rounds=1, calls=2))


def test_the_access_part_gets_right_answers(tmp_path, capsys):
    access.run(tmp_path, SimpleNamespace(quick=True))
    assert capsys.readouterr().out.count("×") == 6


@pytest.mark.system
def test_the_panel_part_gets_every_page_and_the_one_after_it(tmp_path):
    costs = panel.measure(f"sqlite:///{tmp_path}/auth.db", users=60, rounds=1)
    assert {*panel.PAGES, "/users?&sort=-factors, second page"} <= costs.keys()


def test_copied_sessions_are_valid_and_a_wrong_response_stops_the_benchmark(tmp_path):
    sites.fill(url := f"sqlite:///{tmp_path}/auth.db", users=3, sessions=5, groups=["staff"])
    with sites.site(url, require_group={"staff": "/"}) as auth:
        race({"right": viewing(auth, sites.cookie_of(4), "user1")}, rounds=1, calls=1)
        with pytest.raises(Wrong, match="user1"):
            race({"wrong": viewing(auth, sites.cookie_of(4), "user2")}, rounds=1, calls=1)


@pytest.mark.system
@pytest.mark.parametrize("part", ["servers", "scale"])
def test_the_parts_that_move_a_clock_get_right_answers(part):
    command = [sys.executable, "-m", "tests.benchmarks", part, "--quick"]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "A clock has been fast" not in done.stderr
