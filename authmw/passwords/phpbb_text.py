"""phpBB's preprocessing of a password before hashing: trimming, HTML escaping and encoding."""

import html
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from authmw.base.model import MAX_PASSWORD_BYTES

_TRIMMED = " \t\n\r\v"
_SLASHED = str.maketrans({"'": r"\'", '"': r"\"", "\\": r"\\", "\0": r"\0"})


class Rule(StrEnum):
    """A further way in which the password may have been preprocessed. The values are stored."""

    # From the board's version:
    UNCOMPOSED = "3.0"  # with U+FEFF kept, and accents as they were typed
    BOM = "bom"  # with U+FEFF kept
    # From a rehash, where the old hash left the exact form unknown:
    PHPBB2 = "phpbb2"  # unfiltered, with backslashes
    MD5 = "md5"  # as its hex MD5
    CUT = "cut"  # as its first 72 bytes


@dataclass(frozen=True)
class Forms:
    """The byte strings that phpBB may have hashed for one typed password."""

    rules: set[Rule]
    filtered: list[bytes] = field(repr=False)
    phpbb2: list[bytes] = field(repr=False)

    @property
    def both(self) -> list[bytes]:
        return _usable(self.filtered + self.phpbb2)


def forms_of(typed: str, rules: set[Rule]) -> Forms:
    """Return a password's forms. If filtering leaves it empty or too long, there are none."""
    newest = _filter(typed.replace("\ufeff", ""))
    if not newest:
        return Forms(rules, [], [])
    texts = [_composed(newest)]
    if Rule.BOM in rules:
        texts.append(_composed(_filter(typed)))
    if Rule.UNCOMPOSED in rules:
        texts.append(_filter(typed))
    filtered = _usable(text.encode() for text in texts)
    return Forms(rules, filtered, _usable(_as_in_phpbb2(typed)) if filtered else [])


def _filter(typed: str) -> str:
    text = re.sub(r"\r\n?", "\n", typed).replace("\0", "").strip(_TRIMMED)
    return html.escape(text, quote=False).replace('"', "&quot;")


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _as_in_phpbb2(typed: str) -> list[bytes]:
    """Add PHP's backslashes, and encode in both ways that a board may have used."""
    text = typed.translate(_SLASHED)
    western = b"".join(char.encode("cp1252", "ignore") or char.encode() for char in text)
    return [text.encode(), western]


def _usable(secrets: Iterable[bytes]) -> list[bytes]:
    return [secret for secret in dict.fromkeys(secrets) if len(secret) <= MAX_PASSWORD_BYTES]
