"""`authmw db`: migrating the schema, and accepting a changed secret."""

import click

from authmw.base.errors import ConfigError
from authmw.cli.target import Target, pass_target
from authmw.cli.terminal import say
from authmw.core import fingerprint
from authmw.core.secret import existing_secrets


@click.group()
def db() -> None:
    """Manage authmw's database."""


@db.command("upgrade")
@pass_target
def upgrade_schema(target: Target) -> None:
    """Create authmw's tables, or bring them up to date."""
    site = target.open_for_repair()
    target.require_valid_settings()
    state = "is now" if target.upgrade() else "was already"
    say(f"The schema at {site.database.address} {state} up to date.")


@db.command("accept-secret")
@pass_target
def accept_secret(target: Target) -> None:
    """Accept a new secret, when the earlier one is lost or was replaced on purpose.

    Start-up and `check` then stop reporting the change. What was encrypted with the earlier secret
    is kept, and works again if that secret is added as a second line.
    """
    site = target.open()
    secrets = existing_secrets(site.context)
    if target.problems or not secrets:
        unknown = "secret: none was found. Name the site with -c or --app, and start it once first."
        raise ConfigError(*target.problems or [unknown])
    is_new = fingerprint.accept(site.database, secrets)
    say("The secret is accepted." if is_new else "This secret was accepted already.")
