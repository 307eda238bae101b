"""The settings of the `sql` method."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from authmw.config.declared import setting
from authmw.store.foreign import phpbb
from authmw.store.foreign.people import tidy


def _timeout(duration: timedelta) -> timedelta:
    if not timedelta(0) < duration <= timedelta(minutes=5):
        raise ValueError("expected a duration above 0, up to 5m")
    return duration


@dataclass(frozen=True)
class SqlSettings:
    url: str = setting(secret=True, address=True, help="The URL of the application's database.")
    preset: Literal["none", "phpbb", "django"] = setting(
        "none", help="Built-in queries for phpBB's or Django's tables, in place of your own."
    )
    # With address=True, a new query needs the secret URL again, without which nobody can run SQL.
    query: str = setting(
        "",
        address=True,
        help="A SELECT of id, username and password_hash for the name in :username.",
    )
    groups_query: str = setting(
        "", address=True, help="A SELECT of the names of the groups of the user in :id."
    )
    table_prefix: str = setting(
        phpbb.DEFAULT_PREFIX,
        parse=phpbb.table_prefix,
        help="The prefix of phpBB's table names.",
    )
    superuser_group: str = setting(
        "", parse=tidy, help="A group for Django's superusers or phpBB's founders, and nobody else."
    )
    recheck: timedelta = setting(
        timedelta(seconds=60), help="How often a signed-in user's row is read again."
    )
    timeout: timedelta = setting(
        timedelta(seconds=5), parse=_timeout, help="How long to wait for the database's answer."
    )


def conflicts(settings: SqlSettings, name: str) -> Iterator[str]:
    if settings.preset != "none":
        for key in ("query", "groups_query"):
            if getattr(settings, key):
                yield f"{key}: give this or {name}.preset, not both."
    elif not settings.query:
        yield f"query: required, unless {name}.preset is phpbb or django."
    elif settings.superuser_group:
        yield f"superuser_group: it needs a preset. Return the group from {name}.groups_query."
    if settings.preset != "phpbb" and settings.table_prefix != phpbb.DEFAULT_PREFIX:
        yield f"table_prefix: it needs {name}.preset = phpbb."
