"""What counts as a name, and when two names are the same."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from authmw.base import emails
from authmw.base.errors import AccountError
from authmw.base.model import GUEST, MAX_METHOD_LENGTH, MAX_NAME_LENGTH

MAX_EXTERNAL_ID_LENGTH = 1024
MAX_SOURCE_ID_LENGTH = 255

_CONTROLS = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
_MOST_COMPOSED = 4  # characters that become one
_JOINERS = "\u200c\u200d"  # Persian and Indic spelling needs these two format characters
# These draw nothing, so they must not tell two people apart.
_INVISIBLE = re.compile(
    f"[{_JOINERS}\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\uffa0"
    "\u2065\ufe00-\ufe0f\ufff0-\ufff8\U000e0000-\U000e0fff]"
)
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+")
_AT_IP_ADDRESS = re.compile(r"@\[(IPv6:)?[0-9a-f:.]+\]\Z", re.IGNORECASE)
_METHOD = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{MAX_METHOD_LENGTH - 1}}}")


class _Kind(NamedTuple):
    """Whole sentences, since no language lets them be built from parts."""

    subject: str
    has_controls: str
    bad_length: str


_USERNAME = _Kind(
    "A username",
    "A username cannot hold control characters.",
    "A username needs 1 to {length} characters.",
)
_GROUP = _Kind(
    "A group's name",
    "A group's name cannot hold control characters.",
    "A group's name needs 1 to {length} characters.",
)
_LABEL = _Kind(
    "A name",
    "A name cannot hold control characters.",
    "A name needs 1 to {length} characters.",
)
_ADDRESS = _Kind(
    "An e-mail address",
    "An e-mail address cannot hold control characters.",
    "An e-mail address needs 1 to {length} characters.",
)


def canonical(name: str) -> str:
    """Return the form by which usernames are compared, or raise AccountError."""
    return _folded(_tidy(name, _USERNAME))


def new_username(name: str) -> str:
    """Return the name as it will be shown, or raise AccountError."""
    return new_username_and_key(name)[0]


def new_username_and_key(name: str) -> tuple[str, str]:
    """Return the name as it will be shown and its canonical form, or raise AccountError."""
    shown = _tidy(name, _USERNAME)
    key = _folded(shown)
    if key == _GUEST_KEY:
        raise AccountError("{name!r} is the name of guests.", name=GUEST.username)
    return shown, key


def group_name(name: str) -> str:
    return _tidy(name, _GROUP)


def group_names(given: str | Iterable[str]) -> list[str]:
    """Return each name once. A lone text is one name, and not a list of letters."""
    return list(dict.fromkeys(map(group_name, [given] if isinstance(given, str) else given)))


def label(text: str) -> str:
    """Return what someone calls their passkey or token, or raise AccountError."""
    return _tidy(text, _LABEL)


def email_address(typed: str) -> str:
    """Return an address as it is stored, or nothing for a blank one. Raises AccountError."""
    if isinstance(typed, str) and typed.strip():
        typed = emails.in_usual_width(_tidy(typed, _ADDRESS))
    address = reported_address(typed)
    has_host = emails.domain_of(address.removesuffix(".")) or _AT_IP_ADDRESS.search(address)
    if address and not has_host:
        raise AccountError("{address!r} is not an e-mail address.", address=address)
    return address


def reported_address(address: str) -> str:
    """Check what a method says is someone's address. Respelling it could make it another's."""
    if isinstance(address, str) and not address.strip():
        return ""
    address = _tidy(address, _ADDRESS)
    if not _EMAIL.fullmatch(address):
        raise AccountError("{address!r} is not an e-mail address.", address=address)
    return address


def external_id(value: object) -> str:
    return _id(value, "An external_id", MAX_EXTERNAL_ID_LENGTH)


def source_id(value: object) -> str:
    return _id(value, "A source_id", MAX_SOURCE_ID_LENGTH)


def is_method_name(name: object) -> bool:
    return isinstance(name, str) and bool(_METHOD.fullmatch(name))


def require_method_name(name: str) -> None:
    if not is_method_name(name):
        raise AccountError("{method!r} is not the name of a method.", method=name)


def _id(value: object, subject: str, max_length: int) -> str:
    text = str(value) if type(value) is int else value
    # An empty id would make everyone who lacks one the same person.
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise AccountError(f"{subject} is printable text that is not empty.")
    if len(text) > max_length:
        raise AccountError(f"{subject} has at most {max_length} characters.")
    return text


def _tidy(text: object, what: _Kind) -> str:
    if not isinstance(text, str):
        raise AccountError(f"{what.subject} must be text, not {type(text).__name__}.")
    tidy = " ".join(text.split())
    # Composing takes time that grows with the square of a run of accents.
    if len(tidy) <= MAX_NAME_LENGTH * _MOST_COMPOSED:
        tidy = unicodedata.normalize("NFC", tidy)
    _within_limits(tidy, what)
    if not text.isprintable() and any(
        unicodedata.category(char) in _CONTROLS and char not in _JOINERS for char in text
    ):
        raise AccountError(what.has_controls)
    return tidy


def _folded(tidy: str) -> str:
    if tidy.isascii():  # the same result, several times sooner
        return tidy.lower()
    visible = _INVISIBLE.sub("", tidy)
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return _within_limits(" ".join(folded.split()), _USERNAME)


def _within_limits(text: str, what: _Kind) -> str:
    if not 0 < len(text) <= MAX_NAME_LENGTH:
        raise AccountError(what.bad_length, length=MAX_NAME_LENGTH)
    return text


_GUEST_KEY = canonical(GUEST.username)
