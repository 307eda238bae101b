"""The users of a Django project."""

from collections.abc import Iterator

from authmw.importers.foreign import opened
from authmw.model import Newcomer
from authmw.store.foreign.django import DjangoTables


def read(source: str) -> Iterator[Newcomer]:
    """Read the database at a URL. Raises ConfigError."""
    with opened(source, "id") as project:
        for person in DjangoTables(project.reader).everyone():
            yield project.newcomer(person, person.password_hash)
