"""`authmw db`."""

import click

from authmw.cli.target import Target, pass_target, require_sound_settings, upgrade
from authmw.cli.terminal import say


@click.group()
def db() -> None:
    """Look after the database."""


@db.command("upgrade")
@pass_target
def upgrade_schema(target: Target) -> None:
    """Create authmw's tables, or bring them up to date."""
    core = target.open_for_repair()
    require_sound_settings(core)
    state = "is now" if upgrade(core) else "was already"
    say(f"The schema at {core.database.address} {state} up to date.")
