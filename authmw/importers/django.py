"""The users of a Django project."""

from collections.abc import Iterator

from authmw.importers.foreign import newcomer, opened
from authmw.records import Newcomer
from authmw.store.foreign.django import DjangoTables


def read(source: str) -> Iterator[Newcomer]:
    """Read the database at a URL. Raises ConfigError."""
    with opened(source) as reader:
        for person in DjangoTables(reader).everyone():
            yield newcomer("id", person, person.password_hash)
