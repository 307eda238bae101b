"""What a new password must be."""

import threading
from collections.abc import Iterable

from authmw.errors import AccountError
from authmw.model import MAX_PASSWORD_BYTES

# What zxcvbn allows eight characters with no pattern in them.
MIN_GUESSES = 10**8

_ZXCVBN_MAX_LENGTH = 72
_zxcvbn_lock = threading.Lock()  # it keeps each call's context words in a module-level table


def is_usable(password: str) -> bool:
    """Tell whether the text is whole Unicode and within the size limit.

    NUL is refused because C libraries stop at it, and would check an empty password.
    """
    try:
        return len(password.encode()) <= MAX_PASSWORD_BYTES and "\0" not in password
    except UnicodeEncodeError:
        return False


def check_new(password: str, min_length: int, context: Iterable[str]) -> None:
    """Raise AccountError unless the password will do. `context` is what a guesser would know."""
    if not is_usable(password):
        raise AccountError(
            "A password is text of at most {size} bytes, without NUL.", size=MAX_PASSWORD_BYTES
        )
    if len(password) < min_length:
        raise AccountError(
            "That password is too short. Use at least {length} characters.", length=min_length
        )
    words = [word for text in context for word in (text, *_words(text)) if word]
    ends = {password[:_ZXCVBN_MAX_LENGTH], password[-_ZXCVBN_MAX_LENGTH:]}
    if all(_guesses(end, words) < MIN_GUESSES for end in ends):
        raise AccountError(
            "That password is common or easy to guess. Several unrelated words make a good one."
        )


def _words(text: str) -> list[str]:
    return "".join(char if char.isalnum() else " " for char in text).split()


def _guesses(password: str, words: list[str]) -> float:
    from zxcvbn import zxcvbn  # its word lists are large, and most workers never need them

    with _zxcvbn_lock:
        return float(zxcvbn(password, user_inputs=words)["guesses"])
