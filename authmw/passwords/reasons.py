"""Saying why a password is easy to guess. Errors reach logs, so no message quotes any of it."""

from collections.abc import Iterable
from operator import itemgetter

from zxcvbn.frequency_lists import FREQUENCY_LISTS

from authmw.passwords.strength import Match

COMMON = (
    "That password is common or easy to guess. It is one of the most common passwords. Use several "
    "unrelated words."
)
PERSONAL = (
    "That password is common or easy to guess. It is built from the username, the e-mail address "
    "or the site's name. Use several words that have nothing to do with them."
)
SEQUENCE = (
    "That password is common or easy to guess. It is mostly a keyboard pattern or a sequence of "
    "letters or digits. Use several unrelated words."
)
REPEAT = (
    "That password is common or easy to guess. It is mostly a repetition, which adds little "
    "strength. Use several different, unrelated words."
)
DATE = (
    "That password is common or easy to guess. It is mostly a date or a year. Use several "
    "unrelated words."
)
WORD = (
    "That password is common or easy to guess. It is built on a single word, name or common "
    "password. Digits and look-alike symbols add little. Use several unrelated words."
)
OTHER = "That password is common or easy to guess. Several unrelated words make a good one."

# zxcvbn's only "regex" is a recent year.
_BY_PATTERN = {
    "spatial": SEQUENCE,
    "sequence": SEQUENCE,
    "repeat": REPEAT,
    "date": DATE,
    "regex": DATE,
}
_MIN_WORD_LENGTH = 3  # fewer letters match a word by chance


def explain(parts: Iterable[list[Match]], personal_words: Iterable[str]) -> str:
    """Return the message for the parts of an `Estimate`."""
    matches, personal = list(map(_most_telling, parts)), set(map(str.lower, personal_words))
    password = "".join(match["token"] for match in matches)
    words = [match for match in matches if len(match.get("word", "")) >= _MIN_WORD_LENGTH]
    if any(match["word"] in personal for match in words):
        return PERSONAL
    for match in matches:
        if match["pattern"] in _BY_PATTERN and len(match["token"]) > len(password) / 2:
            return _BY_PATTERN[match["pattern"]]
    if password.lower() in FREQUENCY_LISTS["passwords"]:
        return COMMON
    other_letters = (_letters(password) - _letters(match["token"]) for match in words)
    return WORD if any(count < _MIN_WORD_LENGTH for count in other_letters) else OTHER


def _most_telling(matches: list[Match]) -> Match:
    """Prefer a plain pattern to the cheapest match: "qwerty" is cheapest as a listed word."""
    for match in matches:
        if match["pattern"] in ("sequence", "repeat") or match.get("turns") == 1:
            return match
    return min(matches, key=itemgetter("guesses"))


def _letters(text: str) -> int:
    return sum(map(str.isalpha, text))
