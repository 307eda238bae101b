"""What counts as a name, and when two names are the same."""

import re
import unicodedata

from authmw.errors import AccountError
from authmw.model import GUEST, MAX_METHOD_LENGTH, MAX_NAME_LENGTH

MAX_EXTERNAL_ID_LENGTH = 1024

_CONTROLS = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
_JOINERS = "\u200c\u200d"  # Persian and Indic spelling needs these two format characters
# These draw nothing, so they must not tell two people apart.
_INVISIBLE = re.compile(
    f"[{_JOINERS}\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\uffa0"
    "\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+")
_METHOD = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{MAX_METHOD_LENGTH - 1}}}")


def canonical(name: str) -> str:
    """Return the form by which usernames are compared, or raise AccountError."""
    visible = _INVISIBLE.sub("", _tidy(name, "A username"))
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return _within_limits(" ".join(folded.split()), "A username")


def new_username(name: str) -> str:
    """Return the name as it will be shown, or raise AccountError."""
    if canonical(name) == canonical(GUEST.username):
        raise AccountError(f"{GUEST.username!r} is the name of guests.")
    return _tidy(name, "A username")


def group_name(name: str) -> str:
    return _tidy(name, "A group's name")


def email_address(address: str) -> str:
    if isinstance(address, str) and not address.strip():
        return ""
    address = _tidy(address, "An e-mail address")
    if not _EMAIL.fullmatch(address):
        raise AccountError(f"{address!r} is not an e-mail address.")
    return address


def external_id(value: object) -> str:
    text = str(value) if type(value) is int else value
    # An empty id would make everyone who lacks one the same person.
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise AccountError("An external_id is printable text that is not empty.")
    if len(text) > MAX_EXTERNAL_ID_LENGTH:
        raise AccountError(f"An external_id has at most {MAX_EXTERNAL_ID_LENGTH} characters.")
    return text


def is_method_name(name: object) -> bool:
    return isinstance(name, str) and bool(_METHOD.fullmatch(name))


def _tidy(text: object, what: str) -> str:
    if not isinstance(text, str):
        raise AccountError(f"{what} must be text, not {type(text).__name__}.")
    tidy = _within_limits(unicodedata.normalize("NFC", " ".join(text.split())), what)
    if not text.isprintable() and any(
        unicodedata.category(char) in _CONTROLS and char not in _JOINERS for char in text
    ):
        raise AccountError(f"{what} cannot hold control characters.")
    return tidy


def _within_limits(text: str, what: str) -> str:
    if not 0 < len(text) <= MAX_NAME_LENGTH:
        raise AccountError(f"{what} needs 1 to {MAX_NAME_LENGTH} characters.")
    return text
