"""Validating and normalising names of users and groups, e-mail addresses and external ids."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from authmw.base import emails
from authmw.base.errors import AccountError
from authmw.base.invisible import JOINERS
from authmw.base.model import GUEST, MAX_METHOD_LENGTH, MAX_NAME_LENGTH

MAX_EXTERNAL_ID_LENGTH = 1024
MAX_SOURCE_ID_LENGTH = 255

_CONTROLS = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
_MOST_COMPOSED = 4  # the most characters that NFC composes into one
# These characters are invisible, so they must not distinguish two usernames.
_INVISIBLE = re.compile(
    f"[{JOINERS}\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\uffa0"
    "\u2065\ufe00-\ufe0f\ufff0-\ufff8\U000e0000-\U000e0fff]"
)
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+")
_AT_IP_ADDRESS = re.compile(r"@\[(IPv6:)?[0-9a-f:.]+\]\Z", re.IGNORECASE)
_METHOD = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_-]{{0,{MAX_METHOD_LENGTH - 1}}}")


class _Messages(NamedTuple):
    """Error messages for one kind of name, as whole sentences so that they can be translated."""

    subject: str
    has_controls: str
    bad_length: str


_USERNAME = _Messages(
    "A username",
    "A username cannot hold control characters.",
    "A username needs 1 to {length} characters.",
)
_GROUP = _Messages(
    "A group's name",
    "A group's name cannot hold control characters.",
    "A group's name needs 1 to {length} characters.",
)
_LABEL = _Messages(
    "A name",
    "A name cannot hold control characters.",
    "A name needs 1 to {length} characters.",
)
_EMAIL_ADDRESS = _Messages(
    "An e-mail address",
    "An e-mail address cannot hold control characters.",
    "An e-mail address needs 1 to {length} characters.",
)


def canonical(name: str) -> str:
    """Return the form by which usernames are compared, or raise AccountError."""
    return _case_folded(_normalised(name, _USERNAME))


def new_username(name: str) -> str:
    """Return the name as it will be shown, or raise AccountError."""
    return new_username_and_key(name)[0]


def new_username_and_key(name: str) -> tuple[str, str]:
    """Return the name as it will be shown and its canonical form, or raise AccountError."""
    shown = _normalised(name, _USERNAME)
    key = _case_folded(shown)
    if key == _GUEST_KEY:
        raise AccountError("{name!r} is reserved for guests.", name=GUEST.username)
    return shown, key


def group_name(name: str) -> str:
    return _normalised(name, _GROUP)


def group_names(given: str | Iterable[str]) -> list[str]:
    """Return each name once. A single string is one name, not a sequence of characters."""
    return list(dict.fromkeys(map(group_name, [given] if isinstance(given, str) else given)))


def label(text: str) -> str:
    """Return the normalised name of a passkey or API token, or raise AccountError."""
    return _normalised(text, _LABEL)


def display_name(typed: str) -> str:
    """Return a display name as it is stored, or "" for a blank one. Raises AccountError."""
    return "" if isinstance(typed, str) and not typed.strip() else _normalised(typed, _LABEL)


def reported_display_name(text: str) -> str:
    """Make another system's display name fit. It identifies nobody, so rewriting it is safe."""
    if not isinstance(text, str):
        return display_name(text)
    text = " ".join(text[: 2 * MAX_NAME_LENGTH].split())
    if not text.isprintable():
        text = "".join(char for char in text if not _is_control(char))
    return display_name(unicodedata.normalize("NFC", text)[:MAX_NAME_LENGTH])


def email_address(typed: str) -> str:
    """Return an e-mail address as it is stored, or "" for a blank one. Raises AccountError."""
    if isinstance(typed, str) and typed.strip():
        typed = emails.normalize_width(_normalised(typed, _EMAIL_ADDRESS))
    address = reported_address(typed)
    has_host = emails.domain_of(address.removesuffix(".")) or _AT_IP_ADDRESS.search(address)
    if address and not has_host:
        raise AccountError("{address!r} is not an e-mail address.", address=address)
    return address


def reported_address(address: str) -> str:
    """Validate an e-mail address from a method. Rewriting it could make it someone else's."""
    if isinstance(address, str) and not address.strip():
        return ""
    address = _normalised(address, _EMAIL_ADDRESS)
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
    # With an empty id, all users who lack one would share an account.
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise AccountError(f"{subject} is printable text that is not empty.")
    if len(text) > max_length:
        raise AccountError(f"{subject} has at most {max_length} characters.")
    return text


def _normalised(text: object, messages: _Messages) -> str:
    if not isinstance(text, str):
        raise AccountError(f"{messages.subject} must be text, not {type(text).__name__}.")
    normal = " ".join(text.split())
    # Composing takes time that grows with the square of a run of accents.
    if len(normal) <= MAX_NAME_LENGTH * _MOST_COMPOSED:
        normal = unicodedata.normalize("NFC", normal)
    _within_limits(normal, messages)
    if not text.isprintable() and any(map(_is_control, text)):
        raise AccountError(messages.has_controls)
    return normal


def _is_control(char: str) -> bool:
    return unicodedata.category(char) in _CONTROLS and char not in JOINERS


def _case_folded(normal: str) -> str:
    if normal.isascii():  # the same result, several times faster
        return normal.lower()
    visible = _INVISIBLE.sub("", normal)
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    return _within_limits(" ".join(folded.split()), _USERNAME)


def _within_limits(text: str, messages: _Messages) -> str:
    if not 0 < len(text) <= MAX_NAME_LENGTH:
        raise AccountError(messages.bad_length, length=MAX_NAME_LENGTH)
    return text


_GUEST_KEY = canonical(GUEST.username)
