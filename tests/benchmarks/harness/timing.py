"""Timing in interleaved rounds, so that a slow spell of the machine falls on every job."""

import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple


class Job(NamedTuple):
    """Its cost is that of `work` less that of `without`. Both raise on a wrong answer."""

    work: Callable
    without: Callable = lambda: None


def race(jobs, rounds, calls, timer=time.perf_counter):
    """Return the median seconds that a call of each named job costs."""

    def seconds_each(function):
        started = timer()
        for _ in range(calls):
            function()
        return (timer() - started) / calls

    def one_round():
        return [seconds_each(job.work) - seconds_each(job.without) for job in jobs.values()]

    one_round()  # checks every answer, and opens connections, before anything counts
    costs = zip(*(one_round() for _ in range(rounds)), strict=True)
    return dict(zip(jobs, map(median, costs), strict=True))


def elapsed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started
