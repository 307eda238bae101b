"""The password policy: length, banned words, the blocklist, and strength by zxcvbn."""

import unicodedata
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING

from authmw.base.errors import AccountError, Unavailable
from authmw.base.model import MAX_PASSWORD_BYTES
from authmw.config.settings import Settings
from authmw.files.textfile import read_entries

if TYPE_CHECKING:
    from authmw.passwords.strength import Estimate

# zxcvbn's estimate for eight characters with no pattern. `strength` is exact up to this number.
MIN_GUESSES = 10**8

_ZXCVBN_MAX_LENGTH = 72


def is_usable(password: str) -> bool:
    """Tell whether the password is valid Unicode, within the size limit, and free of NUL.

    C libraries stop at a NUL, and so could check an empty password.
    """
    try:
        return len(password.encode()) <= MAX_PASSWORD_BYTES and "\0" not in password
    except UnicodeEncodeError:
        return False


def check_new(password: str, settings: Settings, context: Iterable[str]) -> None:
    """Raise AccountError if the policy is not met. `context` is text that an attacker knows."""
    min_length, banned = settings.password_min_length, settings.password_banned_words
    if not is_usable(password):
        raise AccountError(
            "A password is text of at most {size} bytes, without NUL.", size=MAX_PASSWORD_BYTES
        )
    if len(password) < min_length:
        raise AccountError(
            "That password is too short. Use at least {length} characters.", length=min_length
        )
    if banned and (word := _banned_in(password, banned)):
        raise AccountError("A password here may not contain {word!r}.", word=word)
    if reason := _why_guessable(password, (*context, settings.site_name), banned):
        raise AccountError(reason)
    if _is_blocklisted(password, settings.password_blocklist):
        raise AccountError(
            "That password is common or easy to guess. It is on this site's list of blocked "
            "passwords. Use several unrelated words."
        )


def _why_guessable(password: str, personal: Iterable[str], banned: Iterable[str]) -> str | None:
    from authmw.passwords import reasons  # it loads the word lists, as `strength` does

    own_words = _with_words(personal)
    known, found = [*own_words, *_with_words(banned)], set()
    for end in {password[:_ZXCVBN_MAX_LENGTH], password[-_ZXCVBN_MAX_LENGTH:]}:
        guesses, parts = _guesses(end, known)
        if guesses >= MIN_GUESSES:
            return None
        found.add(reasons.explain(parts, own_words))
    return found.pop() if len(found) == 1 else reasons.OTHER


def _with_words(texts: Iterable[str]) -> list[str]:
    return [word for text in texts for word in (text, *_words(text)) if word]


def _is_blocklisted(password: str, blocklist: Path | None) -> bool:
    """The file is read each time, so an edit needs no restart and a worker holds no copy."""
    try:
        listed = read_entries(blocklist) if blocklist else []
    except ValueError as error:
        raise Unavailable(f"password_blocklist: {error}.") from None
    wanted, lines = _folded(password).strip(), _folded("\n".join(listed))
    return bool(listed) and f"\n{wanted}\n" in f"\n{lines}\n"


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKD", text).casefold()


def _banned_in(password: str, banned: Iterable[str]) -> str | None:
    """Find a banned word within one word or as whole words. "lilac meadow" has no "acme"."""
    words = _bare_words(password)
    joined, spaced = "".join(words), " ".join(words)
    edges = set(accumulate(map(len, words), initial=0))
    for entry in banned:
        wanted = "".join(_bare_words(entry))
        if wanted in spaced:
            return entry
        start = -1
        while (start := joined.find(wanted, start + 1)) >= 0:
            if start in edges and start + len(wanted) in edges:
                return entry
    return None


def _bare_words(text: str) -> list[str]:
    return _words("".join(char for char in _folded(text) if not unicodedata.combining(char)))


def _words(text: str) -> list[str]:
    return "".join(char if char.isalnum() else " " for char in text).split()


def _guesses(password: str, words: list[str]) -> "Estimate":
    from authmw.passwords import strength  # its word lists are large, and few workers need them

    return strength.estimate(password, words)
