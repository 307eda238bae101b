"""`authmw audit`: listing and exporting the audit log."""

import sys
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

import click

from authmw.cli.listing import json_option, listing
from authmw.cli.target import Target, pass_target
from authmw.cli.terminal import complain, counted, english, timestamp
from authmw.core.audit.log import Filter
from authmw.core.events import EventKind
from authmw.files.spreadsheet import csv_chunks
from authmw.store.events import Row
from authmw.web.event_details import Details
from authmw.web.responder import method_name

DEFAULT_LIMIT = 50
MAX_LIMIT = 100_000

_KINDS = click.Choice([kind.value for kind in EventKind])
_COLUMNS = {
    "time": "TIME",
    "kind": "EVENT",
    "count": "COUNT",
    "username": "USER",
    "actor": "BY",
    "address": "IP ADDRESS",
    "method": "METHOD",
    "detail": "DETAIL",
}


@click.group()
def audit() -> None:
    """Read the audit log."""


@audit.command("list")
@click.option(
    "--kind", type=_KINDS, metavar="KIND", help="Only this kind of event, such as sign_in_failed."
)
@click.option("--user", metavar="NAME", help="Only events about this user, or done by them.")
@click.option("--address", metavar="IP", help="Only events from this IP address.")
@click.option("--method", metavar="NAME", help="Only events of this sign-in method.")
@click.option("--since", metavar="YYYY-MM-DD", help="The first day, in UTC.")
@click.option("--until", metavar="YYYY-MM-DD", help="The last day, in UTC.")
@click.option(
    "--limit",
    type=click.IntRange(1, MAX_LIMIT),
    metavar="N",
    help=f"How many rows to show (default: {DEFAULT_LIMIT}).",
)
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Export every matching row as CSV.")
@pass_target
def list_events(
    target: Target, /, limit: int | None, as_json: bool, as_csv: bool, **filters: str | None
) -> None:
    """List events, newest first."""
    if as_csv and (as_json or limit):
        raise click.UsageError("--csv takes neither --json nor --limit.")
    wanted = Filter(**{name: value or "" for name, value in filters.items()})
    site = target.open()
    if as_csv:
        sys.stdout.buffer.writelines(csv_chunks(site.audit.export(wanted)))
        sys.stdout.buffer.flush()
        return
    limit = limit or DEFAULT_LIMIT
    rows = site.audit.stream(wanted, limit + 1)
    shown: Iterable[Row] = islice(rows, limit)
    if not as_json:
        translator = english(site.settings)
        details = Details(translator, partial(method_name, site.chain.methods, translator))
        shown = (row._replace(detail=details.of(row)) for row in shown)
    listing(map(_record, shown), _COLUMNS, as_json, empty="No event matches.")
    if next(rows, None):
        complain(f"Showing the newest {counted(limit, 'row')}. For more, use --limit or --csv.")


def _record(row: Row) -> dict[str, Any]:
    record = row._asdict()
    record["time"] = timestamp(row.time)
    record["count"] = record.pop("occurrences")
    return record
