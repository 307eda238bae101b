"""Validating and normalizing e-mail addresses and internationalized domain names (IDN).

Python's "idna" codec is not used. It follows IDNA 2003, which turns straße.de into strasse.de,
and those domains can have different owners. Domains are mapped as in Unicode's UTS #46 instead.
"""

import re
import unicodedata
from functools import lru_cache

from authmw.base.invisible import JOINERS

_MAX_DOMAIN_LENGTH = 253
_PUNYCODE_PREFIX = "xn--"
# The punctuation that RFC 5892 allows in a domain, such as the Catalan middle dot.
_PUNCTUATION = "\u00b7\u0375\u05f3\u05f4\u30fb"
# What East Asian keyboards type: full-width and half-width forms, and the ideographic full stop.
_NORMAL_WIDTH = {
    code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFFA0)
} | dict.fromkeys((0x3002, 0xFF61), ".")
# Case folding would turn each of these into other letters, and so into another domain.
_NOT_FOLDED = {"ß": "ß", "ẞ": "ß", "ς": "ς"}

# These count as letters or marks, but are invisible.
_INVISIBLE = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\uffa0\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)
_LABEL = re.compile(r"(?!-)[a-z0-9_-]{1,63}(?<!-)")
# No quotes, commas, routes (% and !) or encoded words: each could send mail somewhere else.
_ATOM = r"(?:(?!=\?)[\w#$&'*+/=?^`{|}~\x80-\U0010ffff-])+"
_LOCAL_PART = re.compile(rf"{_ATOM}(\.{_ATOM})*")


def normalize_width(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_NORMAL_WIDTH))


@lru_cache(maxsize=256)  # the rows of an import repeat the same few domains
def canonical_domain(domain: str) -> str | None:
    """Return a domain in lower-case ASCII, as DNS knows it, or None if it is not a domain."""
    if len(domain) > _MAX_DOMAIN_LENGTH:
        return None
    domain = domain.translate(_NORMAL_WIDTH)
    if not _has_allowed_characters(domain) or any(map(_imitates_ascii, domain)):
        return None
    folded = "".join(
        _NOT_FOLDED.get(char) or unicodedata.normalize("NFKC", char).casefold() for char in domain
    )
    labels = list(map(_encoded, unicodedata.normalize("NFKC", folded).split(".")))
    encoded = ".".join(labels)
    is_valid = len(encoded) <= _MAX_DOMAIN_LENGTH and all(map(_LABEL.fullmatch, labels))
    return encoded if is_valid else None


def domain_of(address: str) -> str | None:
    return canonical_domain(address.rpartition("@")[2])


def for_sending(address: str) -> str | None:
    """Return an e-mail address in the form for SMTP, or None unless it is exactly one mailbox.

    The local part is unchanged, since only the receiving server knows which spellings are equal.
    """
    local, domain = address.rpartition("@")[0], domain_of(address)
    is_mailbox = domain and _has_allowed_characters(local) and _LOCAL_PART.fullmatch(local)
    return f"{local}@{domain}" if is_mailbox else None


def key(address: str) -> str:
    """Return the form in which e-mail addresses are compared and searched. Never send mail to it.

    It is stored with each account, so a change here needs a migration.
    """
    if address.isascii() and _PUNYCODE_PREFIX not in address.lower():  # fast path, same result
        return address.lower()
    local, at, domain = normalize_width(address).rpartition("@")
    encoded = canonical_domain(domain)
    domain = ".".join(map(_decoded, encoded.split("."))) if encoded else domain.lower()
    return unicodedata.normalize("NFC", local.lower().replace("ς", "σ")) + at + domain


def _has_allowed_characters(text: str) -> bool:
    """Tell whether each non-ASCII character is a visible letter, mark or digit, or joins them."""
    others = (char for char in text if not char.isascii() and char not in JOINERS + _PUNCTUATION)
    is_letters = all(unicodedata.category(char)[0] in "LMN" for char in others)
    return is_letters and not _INVISIBLE.search(text)


def _imitates_ascii(char: str) -> bool:
    """Detect look-alikes such as the Kelvin sign, which must not be accepted as a K."""
    return not char.isascii() and unicodedata.normalize("NFKC", char).isascii()


def _encoded(label: str) -> str:
    return label if label.isascii() else _PUNYCODE_PREFIX + label.encode("punycode").decode()


def _decoded(label: str) -> str:
    try:
        decoded = label.removeprefix(_PUNYCODE_PREFIX).encode().decode("punycode")
    except UnicodeError:
        return label
    # A label that is not the canonical encoding of its text belongs to a different domain.
    return decoded if canonical_domain(decoded) == label else label
