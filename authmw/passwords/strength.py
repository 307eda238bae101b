"""Estimating password strength in guesses, with zxcvbn's patterns and scores, in bounded time.

zxcvbn splits a password into patterns, and charges 10,000 ** (n - 1) guesses for a split into n.
Below 10 ** 8 there are at most two, so only a pattern that starts or ends the password counts.
zxcvbn's own search tries every substring under each of up to 736 l33t tables, which takes seconds.
"""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

from zxcvbn import matching, scoring
from zxcvbn.frequency_lists import FREQUENCY_LISTS

Match = dict[str, Any]  # as zxcvbn has it: a pattern from position `i` to `j`, inclusive
# Sorted entries of outline, word and rank, with NULs between them. A dict takes thrice the memory.
Index = list[str]

_MAX_DATE_LENGTH = 11
_MAX_TURNS = 12  # a keyboard walk with more needs over 10 ** 8 guesses, and is slow to score
_REPEATS = (re.compile(r"(.+?)\1+"), re.compile(r"(.+)\1+"))
# A word's outline is the same in every l33t spelling. 1 may be i or l, and 7 may be l or t.
_OUTLINE = str.maketrans(
    {
        char: "i" if letter in "lt" else letter
        for letter, symbols in matching.L33T_TABLE.items()
        for char in (letter, *symbols)
    }
)


class Estimate(NamedTuple):
    guesses: float  # exact below 10 ** 8, and otherwise any number from 10 ** 8 up
    parts: list[list[Match]]  # all that each part of the cheapest split matches


def estimate(password: str, known_words: Sequence[str]) -> Estimate:
    known = {word.lower(): rank for rank, word in enumerate(known_words, 1)}
    return _estimate(password, (_common_words(), _index(known.items())))


def _estimate(password: str, indexes: Sequence[Index]) -> Estimate:
    size = len(password)
    spans = [*((0, j) for j in range(size)), *((i, size - 1) for i in range(1, size))]
    least = dict.fromkeys(spans, float("inf"))
    found: dict[tuple[int, int], list[Match]] = {span: [] for span in spans}
    for match in chain(
        ({"pattern": "bruteforce", "i": i, "j": j} for i, j in spans),
        _words(password, spans, indexes),
        _repeats(password, indexes),
        _dates(password),
        (walk for walk in matching.spatial_match(password) if walk["turns"] <= _MAX_TURNS),
        matching.sequence_match(password),
        matching.regex_match(password),
    ):
        if (span := (match["i"], match["j"])) in least:
            match["token"] = password[span[0] : span[1] + 1]
            least[span] = min(least[span], float(scoring.estimate_guesses(match, password)))
            found[span].append(match)
    splits = [Estimate(least[0, size - 1] + 1, [found[0, size - 1]])]
    for cut in range(1, size):
        head, tail = (0, cut - 1), (cut, size - 1)
        guesses = 2 * least[head] * least[tail] + scoring.MIN_GUESSES_BEFORE_GROWING_SEQUENCE
        splits.append(Estimate(guesses, [found[head], found[tail]]))
    return min(splits, key=attrgetter("guesses"))


def _words(
    password: str, spans: Iterable[tuple[int, int]], indexes: Sequence[Index]
) -> Iterator[Match]:
    size, lower, backwards = len(password), password.lower(), password[::-1].lower()
    for i, j in spans:
        match = {"pattern": "dictionary", "i": i, "j": j}
        typed, turned = lower[i : j + 1], backwards[size - 1 - j : size - i]
        for word, rank in _look_up(typed, indexes):
            substitutions = _substitutions(typed, word)
            if substitutions is not None and (j > i or not substitutions):
                l33t = {"l33t": bool(substitutions), "sub": substitutions}
                yield {**match, "word": word, "rank": rank, **l33t}
        for word, rank in _look_up(turned, indexes):
            if word == turned:
                yield {**match, "word": word, "rank": rank, "reversed": True}


def _look_up(text: str, indexes: Sequence[Index]) -> Iterator[tuple[str, int]]:
    outline = text.translate(_OUTLINE)
    for index in indexes:
        for entry in index[bisect_left(index, f"{outline}\0") : bisect_left(index, f"{outline}\1")]:
            _, word, rank = entry.split("\0")
            yield word, int(rank)


def _substitutions(typed: str, word: str) -> dict[str, str] | None:
    """Return the letter that each symbol stands for, or None if this is no spelling of the word."""
    found = {char: letter for char, letter in zip(typed, word, strict=True) if char != letter}
    is_spelling = (
        all(char in matching.L33T_TABLE.get(letter, ()) for char, letter in found.items())
        and len(set(found.values())) == len(found)
        and typed.translate(str.maketrans(found)) == word
    )
    return found if is_spelling else None


def _repeats(password: str, indexes: Sequence[Index]) -> Iterator[Match]:
    """At most two units are scored, which together are at most half as long as the password."""
    end = 0
    while found := [match for pattern in _REPEATS if (match := pattern.search(password, end))]:
        start, end = max(found, key=lambda match: len(match[0])).span()
        if start == 0 or end == len(password):
            text = password[start:end]
            unit = text[: (text + text).index(text, 1)]
            yield {
                "pattern": "repeat",
                "i": start,
                "j": end - 1,
                "base_guesses": Decimal(_estimate(unit, indexes).guesses),
                "repeat_count": len(text) // len(unit),
            }


def _dates(password: str) -> Iterator[Match]:
    for start in {0, max(0, len(password) - _MAX_DATE_LENGTH)}:
        with suppress(ValueError):  # zxcvbn takes a line feed after digits for a number
            for match in matching.date_match(password[start : start + _MAX_DATE_LENGTH]):
                yield {**match, "i": start + match["i"], "j": start + match["j"]}


@cache
def _common_words() -> Index:
    lists = FREQUENCY_LISTS.values()
    return _index((word, rank) for words in lists for rank, word in enumerate(words, 1))


def _index(ranked: Iterable[tuple[str, int]]) -> Index:
    usable = ((word, rank) for word, rank in ranked if "\0" not in word)
    return sorted(f"{word.translate(_OUTLINE)}\0{word}\0{rank}" for word, rank in usable)
