"""Reading what describes a person from their entry: a display name, and chosen attributes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from authmw.plugins.ldap.client import Entry

# Control characters other than white space, and bytes that were not UTF-8.
_BINARY = re.compile("[\0-\x08\x0e-\x1f\x7f\ufffd]")


def display_name(entry: Entry, attributes: Iterable[str]) -> str:
    return next((text for name in attributes for text in _texts(entry, name)), "")


def copied(entry: Entry, attributes: Iterable[str]) -> dict[str, list[str]]:
    """One value is a list too, so that a second one cannot change the type under an application."""
    return {name: texts for name in attributes if (texts := _texts(entry, name))}


def _texts(entry: Entry, attribute: str) -> list[str]:
    """Sort the values, since LDAP gives them no order, and replicas may differ."""
    return sorted(text for text in entry.texts(attribute) if not _BINARY.search(text))
