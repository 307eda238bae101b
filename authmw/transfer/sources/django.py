"""Imports users from a Django project's database."""

import re
from collections.abc import Iterator

from authmw.base.errors import ConfigError
from authmw.base.records import ImportRow
from authmw.store.foreign.django import DjangoTables
from authmw.transfer.sources.filekinds import DJANGO_DUMP
from authmw.transfer.sources.foreign import import_row, open_database

_FIXTURE = re.compile(r"[^:]*\.(jsonl?|xml|ya?ml)(\.\w+)?", re.IGNORECASE)


def read(source: str) -> Iterator[ImportRow]:
    """Read the database at a URL. Raises ConfigError."""
    if _FIXTURE.fullmatch(source):
        raise ConfigError(f"{source}: by its name, it is {DJANGO_DUMP}.")
    with open_database(source) as reader:
        for user in DjangoTables(reader).all_users():
            yield import_row("id", user, user.password_hash)
