"""`authmw import`: importing users from CSV, htpasswd, phpBB or Django."""

import logging
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from authmw.base.errors import ConfigError
from authmw.base.records import ImportRow
from authmw.cli.target import Target, command, pass_target, require_schema
from authmw.cli.terminal import complain, counted, printable, say
from authmw.features.services import Services
from authmw.transfer import importing
from authmw.transfer.sources.csv.choices import COMMAND

SOME_SKIPPED = 3  # an exit status; 1 says that nothing was imported, and 2 is click's

_FILES = {"csv": "csv.reader", "htpasswd": "htpasswd"}
_MODULES = {**_FILES, "phpbb": "phpbb", "django": "django"}
_KINDS_BY_OPTION = {
    "table_prefix": ["phpbb"],
    "group_file": ["htpasswd"],
    "encoding": [*_FILES],
    "column": ["csv"],
}
_ROWS_PER_UPDATE = 32


@click.command("import")
@click.argument("kind", type=click.Choice(list(_MODULES), case_sensitive=False), metavar="KIND")
@click.argument("source")
@click.option("--dry-run", is_flag=True, help="Check and report, and write nothing.")
@click.option("--skip-bad-rows", is_flag=True, help="Import the rest when rows are refused.")
@click.option(
    "--table-prefix", metavar="PREFIX", help="For phpbb, the tables' prefix if it is not phpbb_."
)
@click.option("--group-file", metavar="FILE", help="For htpasswd, Apache's AuthGroupFile.")
@click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251.")
@click.option(
    "--column",
    multiple=True,
    metavar="HEADING=FIELD",
    help="For csv, what a column means, as in 'Login allowed=active'. Repeatable.",
)
@pass_target
def import_users(
    target: Target, /, kind: str, source: str, dry_run: bool, skip_bad_rows: bool, **given: Any
) -> None:
    """Import users, with their passwords. No existing account is changed.

    \b
    csv FILE
    htpasswd FILE
    phpbb DATABASE_URL
    django DATABASE_URL

    A FIELD is username, email, display_name, password, plain_password, password_hash, groups,
    admin, method, external_id, source_id or ignore. Those that block a user are active, its
    opposite disabled, status, disabled_at, expires_at and account_control. After active, disabled
    or admin, a colon can list the values that mean yes, as in 'Stage=active:Employed,On leave'.

    One refused row stops the whole import, with exit status 1. With --skip-bad-rows the rest
    is imported, and the status is 3.
    """
    options = {name: value for name, value in given.items() if value not in (None, ())}
    for name in options:
        if kind not in _KINDS_BY_OPTION[name]:
            kinds = " and ".join(_KINDS_BY_OPTION[name])
            raise click.UsageError(f"--{name.replace('_', '-')} is for {kinds} alone.")
    again = _command_again(source, given["encoding"], dry_run, skip_bad_rows)
    site = _open(target, dry_run)
    # A URL stays out of the audit log, since it may hold a password.
    label = f"{kind} {Path(source).name!r}" if kind in _FILES else kind
    with _showing_warnings() as advice, _suggesting(again):
        rows = import_module(f"authmw.transfer.sources.{_MODULES[kind]}").read(source, **options)
        with importing.checked(
            site.context, label, _with_bar(rows), dry_run=dry_run, skip_bad_rows=skip_bad_rows
        ) as job:
            _show_remarks(job)
            for text in advice:
                complain(text.replace(COMMAND, again))
            if job.may_write and job.tally.new:
                if site.settings.auto_migrate:
                    target.upgrade()
                with _progress("Writing", length=job.tally.new) as bar:
                    job.write(bar.update)
            _summarize(job, dry_run, is_stopped=bool(job.tally.refused) and not skip_bad_rows)
    if job.tally.refused:
        raise click.exceptions.Exit(SOME_SKIPPED if skip_bad_rows else 1)


def _command_again(source: str, encoding: str | None, dry_run: bool, skip_bad_rows: bool) -> str:
    """Return what replaces COMMAND in a message: this command, without its --column options."""
    words = ["import", "csv", source, *(["--encoding", encoding] if encoding else [])]
    flags = {"--dry-run": dry_run, "--skip-bad-rows": skip_bad_rows}
    words += [flag for flag, is_on in flags.items() if is_on]
    return f"\n    {command(shlex.join(words))}"


@contextmanager
def _suggesting(again: str) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(*(text.replace(COMMAND, again) for text in error.problems)) from None


def _open(target: Target, dry_run: bool) -> Services:
    """Return the site. A database that is missing is made only once there are users for it."""
    site = target.open_for_repair()
    target.require_valid_settings()
    if not site.settings.auto_migrate or importing.has_tables(site.context):
        if site.settings.auto_migrate and not dry_run:
            target.upgrade()
        require_schema(site.database)
    return site


def _progress(label: str, rows: Iterable[ImportRow] | None = None, **options: Any) -> Any:
    options |= {"show_pos": True, "file": sys.stderr, "hidden": not sys.stderr.isatty()}
    return click.progressbar(rows, label=label, **options)


def _with_bar(rows: Iterable[ImportRow]) -> Iterator[ImportRow]:
    with _progress("Checking", rows, update_min_steps=_ROWS_PER_UPDATE) as bar:
        yield from bar


def _show_remarks(job: importing.Import) -> None:
    for place, text, is_refusal in job.remarks():
        line = f"{'Refused' if is_refusal else 'Warning:'} {place}: {text}"
        complain(printable(line, sys.stderr))  # one line, whatever breaks it holds


def _summarize(job: importing.Import, dry_run: bool, is_stopped: bool) -> None:
    tally = job.tally
    if is_stopped:
        say(f"{'Dry run: ' if dry_run else ''}{tally._replace(new=0)}.")
        rest = f", or give --skip-bad-rows for the {counted(tally.new, 'new user')}"
        complain(f"Nothing was imported. Fix the refused rows{rest if tally.new else ''}.")
        return
    say(f"Dry run: {tally}. Nothing was written." if dry_run else f"{tally}.")
    if administrators := job.administrators():
        say(f"The new users include {counted(administrators, 'administrator')}.")
    if not any(tally):
        complain("Warning: the source has no users.")


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.advice: list[str] = []  # held back, or the refusals would scroll it away

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "is_advice", False):
            self.advice.append(record.getMessage())
            return
        if sys.stderr.isatty():
            click.echo("\r\x1b[K", nl=False, err=True)  # clears the progress bar's line
        complain(f"Warning: {record.getMessage()}")


@contextmanager
def _showing_warnings() -> Iterator[list[str]]:
    """Show an importer's warnings, such as the encoding that it guessed."""
    log, handler = logging.getLogger("authmw.import"), _Warnings()
    log.addHandler(handler)
    try:
        yield handler.advice
    finally:
        log.removeHandler(handler)
