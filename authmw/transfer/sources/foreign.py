"""Helpers shared by the importers that read a database (Django and phpBB)."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from authmw.base.errors import ConfigError, Unavailable
from authmw.base.records import ImportRow
from authmw.store.foreign.database import ForeignDatabase, Reader
from authmw.store.foreign.people import ForeignUser

log = logging.getLogger("authmw.import")

TIMEOUT_SECONDS = 30
MAX_EXAMPLES = 10


class Summary:
    """One warning about any number of users, with a few examples."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._count = 0
        self._examples: list[str] = []

    def add(self, example: str) -> None:
        self._count += 1
        if self._count <= MAX_EXAMPLES:
            self._examples.append(example)

    def report(self) -> None:
        rest = self._count - len(self._examples)
        if self._count:
            more = f" and {rest} more" if rest else ""
            log.warning("%s: %s%s.", self._text, ", ".join(self._examples), more)


@contextmanager
def open_database(url: str) -> Iterator[Reader]:
    try:
        with ForeignDatabase(url, "SOURCE", TIMEOUT_SECONDS).reading(explain=True) as reader:
            yield reader
    except Unavailable as error:
        raise ConfigError(str(error)) from None


def import_row(id_column: str, user: ForeignUser, password_hash: str) -> ImportRow:
    place = f"{id_column} {user.id}"
    if not _is_text("".join([user.username, *user.groups])):
        return ImportRow(place, problem="Its name, or that of one of its groups, is not UTF-8.")
    return ImportRow(
        place,
        user.username,
        user.email or "",
        password_hash=password_hash,
        groups=user.groups,
        active=user.active,
        admin=user.superuser,
        source_id=str(user.id),
        display_name=user.display_name or "",
    )


def _is_text(name: str) -> bool:
    return name.isascii() or not any("\ud800" <= char <= "\udfff" for char in name)
