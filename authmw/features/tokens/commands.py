"""`authmw token`: creating, listing and revoking API tokens."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from authmw.base.errors import AccountError, ConfigError
from authmw.base.records import Owner, Token
from authmw.cli.listing import json_option, listing
from authmw.cli.target import Target, command, pass_site, pass_target
from authmw.cli.terminal import complain, id_type, say, timestamp
from authmw.config.declared import duration
from authmw.core.accounts.accounts import require_account
from authmw.features.services import Services

_COLUMNS = {
    "token_id": "ID",
    "username": "USER",
    "name": "NAME",
    "read_only": "READ ONLY",
    "paths": "PATHS",
    "expires_at": "EXPIRES",
    "last_used_at": "LAST USED",
    "address": "IP ADDRESS",
}


@click.group()
def token() -> None:
    """Add, list and revoke API tokens."""


@token.command()
@click.argument("username", metavar="NAME")
@click.option("--name", default="command line", metavar="TEXT", help="What the token is for.")
@click.option(
    "--expires", metavar="DURATION", help="How long it is valid, such as 12h or 30d (default: 90d)."
)
@click.option("--read-only", is_flag=True, help="Allow only requests that read, such as GET.")
@click.option(
    "--path",
    "paths",
    multiple=True,
    metavar="PATH",
    help="Allow only this path and those below it. May be repeated.",
)
@pass_target
def add(
    target: Target,
    username: str,
    name: str,
    expires: str | None,
    read_only: bool,
    paths: tuple[str, ...],
) -> None:
    """Create an API token for a user, and print only the token."""
    try:
        lifetime = None if expires is None else duration(expires)
    except ValueError as error:
        raise click.BadParameter(f"{error}.", param_hint="--expires") from None
    site = target.open()
    account = require_account(site.context, username)
    if target.has_settings and "tokens" not in site.settings.features:
        raise ConfigError("features: it lacks tokens, so API tokens are off. Add tokens to it.")
    if target.has_settings and not site.validator.account_method(account, site.chain.fresh()):
        complain(f"Warning: it works only while the method {account.method} is in use.")
    with redirect_stdout(sys.stderr):  # a site's mailer or listener may print
        lifetime = site.api_tokens.default_lifetime if lifetime is None else lifetime
        text = site.api_tokens.add(account, name, lifetime, None, read_only=read_only, paths=paths)
        site.mail.flush()
    say(text)


@token.command("list")
@click.argument("name", required=False)
@json_option
@pass_site
def list_tokens(site: Services, name: str | None, as_json: bool) -> None:
    """List the unexpired tokens of one user, or of everyone."""
    user_id = None if name is None else require_account(site.context, name).user_id
    records = (_record(*found) for found in site.api_tokens.live(user_id))
    listing(records, _COLUMNS, as_json, empty="There are no tokens.")


@token.command()
@click.argument("token_id", metavar="ID", type=id_type)
@pass_target
def revoke(target: Target, token_id: int) -> None:
    """Revoke one token, by its id in the list."""
    if not target.open().api_tokens.revoke(token_id):
        listed = command("token list")
        raise AccountError(f"There is no token {token_id}, or it has expired. See: {listed}")
    say(f"Revoked token {token_id}.")


def _record(owner: Owner, token: Token) -> dict[str, Any]:
    return {
        "token_id": token.token_id,
        **owner._asdict(),
        "name": token.name,
        "read_only": bool(token.read_only),
        "paths": token.paths.split("\n") if token.paths else [],
        "created_at": timestamp(token.created_at),
        "expires_at": timestamp(token.expires_at),
        "last_used_at": timestamp(token.last_seen_at) if token.last_seen_at else None,
        "address": token.address,
    }
