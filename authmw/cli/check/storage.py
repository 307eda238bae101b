"""Checks of the database, its disk and the secret."""

import os
import shlex
import stat
from collections.abc import Iterator

from authmw.cli.check.finding import Finding
from authmw.cli.target import command, is_in_memory, missing_file
from authmw.core.secret import missing_secret, read_secrets, secret_file
from authmw.errors import ConfigError, Unavailable
from authmw.store import migrate, saved
from authmw.wiring import Core


def check_secret(core: Core, has_settings: bool) -> Iterator[Finding]:
    for problem in missing_secret(core.context):
        # Without its settings, there is no telling whether the site has one.
        yield Finding("problem" if has_settings else "warning", problem)
    file = secret_file(core.database)
    if core.settings.secret or file is None or not file.exists():
        return
    try:
        read_secrets(file)
    except ConfigError as error:
        yield Finding("problem", str(error))
    if os.name == "posix" and file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        yield Finding(
            "problem",
            f"secret: {file} is open to other users.",
            f"Run: chmod 600 {shlex.quote(str(file))}",
        )


def check_database(core: Core, is_named: bool) -> Iterator[Finding]:
    database = core.database
    if is_in_memory(core):
        yield Finding(
            "warning",
            "database_url: the database is in memory, so each process has its own and loses it.",
            "Use a file, such as sqlite:///auth.db.",
        )
        return
    if missing_file(core):
        yield Finding(
            "problem",
            f"There is no database at {database.file}.",
            f"To create it, run: {command('db upgrade')}"
            if is_named
            else "Name the site with -c, --app or --database-url, or run: authmw db upgrade",
        )
        return
    try:
        if migrate.is_current(database):
            core.throttle.clear_name("")  # a write that changes nothing, since no name is empty
            with database.reading() as connection:
                saved.read(connection)
        else:
            yield Finding(
                "warning" if core.settings.auto_migrate else "problem",
                f"authmw's tables at {database.address} are missing or out of date.",
                f"Run: {command('db upgrade')}",
            )
    except (ConfigError, saved.Corrupt) as error:
        yield Finding("problem", str(error))
    except Unavailable as error:
        remedy = (
            "See that it is a SQLite file, and that the site may write to it and to its folder."
            if database.is_sqlite
            else "See that the server is up, database_url is right, and its user may write."
        )
        yield Finding("problem", str(error), remedy)
