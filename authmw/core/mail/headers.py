"""Encoding the From and Subject headers of an e-mail, so that they are sent exactly as encoded.

Python decodes a header that it is given, and encodes it again when the message is sent. In a long
name it then leaves a comma outside both quotes and encoding, which makes two senders.
"""

import re
from base64 import b64encode
from email.header import Header
from email.headerregistry import BaseHeader, HeaderRegistry
from email.policy import Policy
from email.utils import quote
from typing import Any

_MAX_PLAIN_LENGTH = 400  # with each character quoted, still within a line's limit of 998
# More than RFC 2047's 75 characters a word, as `email.utils.formataddr` also writes. Some readers,
# Python among them, put a space where a name is split into two words.
_NAME_PART_LENGTH = 150
_SPACE_OR_CONTROL = re.compile("[\\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")


class _Verbatim(BaseHeader):
    """A header that is written unchanged, but that a custom mailer can read like any other."""

    lines: tuple[str, ...]

    def fold(self, *, policy: Policy) -> str:
        return f"{self.name}: " + f"{policy.linesep} ".join(self.lines) + policy.linesep


_REGISTRY = HeaderRegistry(base_class=_Verbatim)


def verbatim(name: str, *lines: str) -> BaseHeader:
    header: Any = _REGISTRY(name, " ".join(lines))
    header.lines = lines
    return header  # type: ignore[no-any-return]


def sender(name: str, address: str) -> BaseHeader:
    if not (name := _one_line(name)):
        return verbatim("From", address)
    if _is_plain(name):
        words = [f'"{quote(name)}"']
    else:
        parts = re.findall(f".{{1,{_NAME_PART_LENGTH}}}", name)
        words = [f"=?utf-8?b?{b64encode(part.encode()).decode()}?=" for part in parts]
    return verbatim("From", *words, f"<{address}>")


def subject(text: str) -> BaseHeader:
    if _is_plain(text := _one_line(text)):
        return verbatim("Subject", text)
    return verbatim("Subject", *Header(text, "utf-8", header_name="Subject").encode().split())


def decoded(name: str) -> str:
    """Decode any RFC 2047 encoded words in a name."""
    return str(_REGISTRY("Subject", name))


def _one_line(text: str) -> str:
    return _SPACE_OR_CONTROL.sub(" ", text).strip()


def _is_plain(text: str) -> bool:
    """Tell whether text needs no encoding. Mail clients decode "=?" even inside quotes."""
    return text.isascii() and "=?" not in text and len(text) <= _MAX_PLAIN_LENGTH
