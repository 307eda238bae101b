"""`authmw check`. It creates no database, and leaves every row as it was."""

import os
import shlex
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

import click

from authmw.cli.check import people, site, storage
from authmw.cli.check.finding import Finding
from authmw.cli.layers import is_instance_of, name_of
from authmw.cli.target import Target, command, is_about, is_in_memory, missing_file, pass_target
from authmw.cli.terminal import counted, say, without_passwords
from authmw.core import administrators
from authmw.core.accounts import has_accounts
from authmw.core.lineup import Methods
from authmw.core.method import Method
from authmw.core.names import group_name
from authmw.core.secret import missing_secret, read_secrets, secret_file
from authmw.errors import AccountError, ConfigError, Unavailable, suggestion
from authmw.features import FOLDERS
from authmw.model import LOCAL_METHOD
from authmw.smtp import Smtp
from authmw.store import migrate, saved
from authmw.store.other_migrations import migration_warnings
from authmw.web.languages import Languages
from authmw.web.pages import Pages
from authmw.wiring import Core


@click.command()
@pass_target
def check(target: Target) -> None:
    """Look for problems, and say how to mend them.

    The exit status is 1 if there are problems, and 0 if there are only warnings.
    """
    levels = []
    for finding in _findings(target):
        levels.append(finding.level)
        say(without_passwords(f"{finding.level}: {finding.text}"))
        if finding.remedy:
            say(f"  {finding.remedy}")
    problems, warnings = (counted(levels.count(one), one) for one in ("problem", "warning"))
    say(f"Found {problems} and {warnings}." if {*levels} - {"note"} else "All is well.")
    if "problem" in levels:
        raise click.exceptions.Exit(1)


def _findings(target: Target) -> Iterator[Finding]:
    core = target.load(even_if_refused=True)
    templates = Pages(core.settings, FOLDERS).problems()
    catalogues = Languages(core.settings, FOLDERS).problems()
    for problem in dict.fromkeys([*core.problems, *templates, *catalogues]):
        yield Finding("problem", problem)
    for warning in core.warnings():
        yield Finding("warning", warning)
    is_located = not any(is_about("database_url", problem) for problem in core.problems)
    if is_located and not any(is_about("secret", problem) for problem in core.problems):
        yield from storage.check_secret(core, target.has_settings)
    trouble = list(storage.check_database(core, target.is_named)) if is_located else []
    yield from trouble
    if is_located and not trouble:
        methods = core.lineup.fresh()
        yield from site.check_methods(core, methods.values())
        if LOCAL_METHOD in methods:
            yield from people.check_accounts(core)
        if target.has_settings:  # without them, the site's methods and features are unknown
            yield from people.check_administrators(core, methods)
        yield from people.check_groups(core)
        yield from (Finding("warning", text) for text in migration_warnings(core.database))
    elif core.lineup.is_fixed:
        # An init hook that looks a user up would create a missing SQLite file.
        spare = target.stand_in() if missing_file(core) or not is_located else core
        yield from site.check_methods(core, spare.loader({}) if spare else ())
    yield from site.check_rules(core, target.has_settings)
    if target.stack:
        yield from map(site.check_outer_layer, target.stack.outside)
        yield from site.check_hidden_routes(target.stack.middleware.app, core.settings.prefix)
    yield from site.check_proxies(core)
    yield from site.check_mail(core)
