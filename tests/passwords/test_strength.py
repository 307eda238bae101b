"""The strength check refuses what zxcvbn does, and no password makes it work hard."""

import cProfile
import pstats
import random
from contextlib import suppress

import pytest
from zxcvbn import zxcvbn
from zxcvbn.frequency_lists import FREQUENCY_LISTS
from zxcvbn.matching import L33T_TABLE

from authmw import AccountError
from authmw.config.settings import Settings
from authmw.passwords.policy import MIN_GUESSES, check_new
from authmw.passwords.strength import estimate

SYMBOLS = "4@8({[<369!1|7$5+%20"
KNOWN = ["Mira.Okafor", "Mira", "Okafor", "North Wind Traders"]
PATTERNS = [
    "qwerty",
    "zxcvFR$",
    "7896321",
    "abcdef",
    "9753",
    "1991",
    "3.10.1987",
    "110591",
    "!",
    "İ",
]
MAX_CALLS = 60_000  # zxcvbn makes millions for some of these


def guesses(password, known_words):
    return estimate(password, known_words).guesses


def samples(count):
    choose = random.Random(7).choice
    words = [*KNOWN * 20, *(word for words in FREQUENCY_LISTS.values() for word in words[:100])]

    def l33t(word):
        return "".join(choose([char, *L33T_TABLE.get(char, ())]) for char in word)

    def part():
        word = choose(words)
        return choose([word, word.title(), word[::-1], l33t(word), word * 2, choose(PATTERNS)])

    for _ in range(count):
        yield ("".join(part() for _ in range(choose([1, 2, 2, 3]))) * choose([1, 1, 2]))[:40]


def test_the_estimate_is_zxcvbns_wherever_it_decides():
    pairs = [(float(zxcvbn(one, KNOWN)["guesses"]), guesses(one, KNOWN)) for one in samples(500)]
    weak = [(theirs, ours) for theirs, ours in pairs if theirs < MIN_GUESSES]
    assert 200 < len(weak) < 450
    assert all(ours < theirs + 0.01 for theirs, ours in weak)
    assert sum(ours < theirs - 0.01 for theirs, ours in weak) < 5
    assert sum(ours < MIN_GUESSES <= theirs for theirs, ours in pairs) < 5


def test_a_long_name_in_l33t_is_still_found():
    name = "abcegilostxz" * 2 + "-the-second"
    typed = name.translate(str.maketrans("abcegilostxz", "48(36!105+%2"))
    assert guesses(typed, [name]) < MIN_GUESSES < guesses(typed, [])


def test_a_line_feed_after_digits_is_no_error():
    assert guesses("19911\nqzvkwjxhplmd", []) > MIN_GUESSES


COSTLY = {
    "symbols": (SYMBOLS * 4)[:72],
    "symbols that never repeat": (SYMBOLS + SYMBOLS[::-1] + SYMBOLS[::2] + SYMBOLS[1::2] * 3)[:72],
    "symbols, twice": (SYMBOLS + SYMBOLS[::-1])[:36] * 2,
    "two ends": SYMBOLS * 204,
    "dates": "1" * 72,
    "other dates": "1912" * 9 + "1.1.11" * 6,
    "short words": "il1|!7" * 12,
    "a keyboard walk": "1212454578785252" * 4 + "12365478",
    "repeats in repeats": (("aab" * 2 + "c") * 2 + "1|7!") * 4,
    "many words": "ab c " * 819,
}


@pytest.mark.no_economies
@pytest.mark.parametrize("kind", COSTLY)
def test_the_work_is_bounded(kind):
    banned = (*(f"bca{'bca' * size}b" for size in range(20)), "north wind " * 40)
    settings = Settings(password_banned_words=banned)
    name = " ".join("i" * size for size in range(1, 21))
    guesses("loads the word lists", [])
    with cProfile.Profile() as profile, suppress(AccountError):
        check_new(COSTLY[kind], settings, (name, f"{SYMBOLS}@example.org"))
    assert pstats.Stats(profile).total_calls < MAX_CALLS
