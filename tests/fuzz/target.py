"""What the targets share."""

import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

FOUND = Path(__file__).parent / "found"
MAX_SECONDS = 0.25

_STRETCH = re.compile(rb"<<(.{1,16}?)>>", re.DOTALL)


class Target(NamedTuple):
    check: Callable[[bytes], None]
    seeds: Sequence[str | bytes]
    # A regular expression shows the fuzzer no branches, so it needs to be told what matters.
    words: Sequence[str | bytes]


def as_bytes(sample):
    return sample.encode() if isinstance(sample, str) else sample


def fields(data, count):
    """Split at `||` into exactly this many."""
    return [*data.split(b"||", count - 1), *[b""] * count][:count]


def stretched(data, size):
    """Repeat each `<<piece>>` to about `size` bytes in all, which no fuzzer would think of."""
    pieces = len(_STRETCH.findall(data))
    return _STRETCH.sub(lambda piece: piece[1] * (size // pieces // len(piece[1])), data)


def quickly(parse, *arguments, refusal=()):
    """Return the parser's answer, or None if it raises its documented `refusal`."""
    for _ in range(2):  # the first call may pay for an import
        started = time.thread_time()
        try:
            answer = parse(*arguments)
        except refusal:
            answer = None
        if (spent := time.thread_time() - started) < MAX_SECONDS:
            return answer
    raise AssertionError(f"{parse.__name__} took {spent:.2f} s")
