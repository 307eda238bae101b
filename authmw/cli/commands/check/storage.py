"""Checks of the database, its disk and the secret."""

import os
import shlex
import shutil
import stat
from collections.abc import Iterator

from authmw.base.errors import ConfigError, Unavailable
from authmw.cli.commands.check.finding import Finding, problem_of, warning_of
from authmw.cli.target import command
from authmw.cli.terminal import counted
from authmw.core import fingerprint
from authmw.core.secret import existing_secrets, missing_secret, read_secrets, secret_file
from authmw.features.services import Services
from authmw.store import migrate, saved, trial_writes

_MIB = 2**20
_LOW_DISK_MIB = 16  # SQLite's write-ahead log alone grows to 4


def check_secret(site: Services, has_settings: bool) -> Iterator[Finding]:
    for problem in missing_secret(site.context):
        # Without its settings, there is no telling whether the site has one.
        yield Finding("problem" if has_settings else "warning", problem)
    file = secret_file(site.database)
    if site.settings.secret or file is None or not file.exists():
        return
    try:
        read_secrets(file)
    except ConfigError as error:
        yield problem_of(str(error))
    if os.name == "posix" and file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        yield problem_of(
            f"secret: {file} can be accessed by other users of this machine.",
            f"Run: chmod 600 {shlex.quote(str(file))}",
        )


def check_fingerprint(site: Services, has_settings: bool) -> Iterator[Finding]:
    secrets, file = existing_secrets(site.context), secret_file(site.database)
    accept = command("db accept-secret")
    if fingerprint.is_unknown(site.database, secrets):
        if secrets:
            yield problem_of(fingerprint.CHANGED, fingerprint.REMEDY.format(command=accept))
        elif file and not file.exists():
            yield Finding(
                "problem" if has_settings else "warning",
                f"secret: none is set, and {file} is missing. A start without it makes a new "
                "secret, which signs everyone out and stops authenticator apps from working.",
                f"Restore the secret. If it is lost, start the site and then run: {accept}",
            )
    elif secrets and (count := fingerprint.count_unreadable_totp_secrets(site.database, secrets)):
        yield warning_of(
            f"secret: {counted(count, 'authenticator app')} cannot be used without an earlier "
            "secret.",
            "Add that secret as a second line. If it is lost, each user can sign in with a "
            f"recovery code and set the app up again, or run: {command('user clear-factors NAME')}",
        )


def check_disk(site: Services) -> Iterator[Finding]:
    """Check the free space. SQLite reuses its pages, so a trial write can pass on a full disk."""
    if site.database.file is None or site.database.is_missing:
        return
    free = shutil.disk_usage(site.database.file).free
    if free < _LOW_DISK_MIB * _MIB:
        state = "is full" if free < _MIB else f"has only {free // _MIB} MiB free"
        yield Finding(
            "problem" if free < _MIB else "warning",
            f"The disk that holds {site.database.file} {state}.",
            "Make room on it. Nobody can sign in while the database cannot grow.",
        )


def check_database(site: Services, is_named: bool) -> Iterator[Finding]:
    database = site.database
    if database.is_in_memory:
        yield warning_of(
            "database_url: the database is in memory, so each process has its own and loses it.",
            "Use a file, such as sqlite:///auth.db.",
        )
        return
    if site.database.is_missing:
        yield problem_of(
            f"There is no database at {database.file}.",
            f"To create it, run: {command('db upgrade')}"
            if is_named
            else "Name the site with -c, --app or --database-url, or run: authmw db upgrade",
        )
        return
    try:
        if migrate.is_current(database):
            with database.allowing(0):  # the site's own time limits, not a command's
                trial_writes.try_every_table(database)
                trial_writes.try_background_write(database)
            database.read(saved.read)
        else:
            yield Finding(
                "warning" if site.settings.auto_migrate else "problem",
                f"authmw's tables at {database.address} are missing or out of date.",
                f"Run: {command('db upgrade')}",
            )
    except (ConfigError, saved.Corrupt) as error:
        yield problem_of(str(error))
    except Unavailable as error:
        remedy = (
            "Check that it is a SQLite file, that the site may write to it and to its folder, and "
            "that the disk has room."
            if database.is_sqlite
            else "Check that the server is up and has room, and that database_url is right. Its "
            "user needs SELECT, INSERT, UPDATE and DELETE on every authmw_ table, and the use "
            "of their sequences."
        )
        yield problem_of(str(error), remedy)
