"""`authmw session`: listing and revoking sessions."""

from functools import partial
from typing import Any

import click

from authmw.base.errors import AccountError
from authmw.base.records import Owner, Session
from authmw.cli.listing import json_option, listing
from authmw.cli.losses import noting_losses
from authmw.cli.several import act_on_each
from authmw.cli.target import Target, command, pass_site, pass_target
from authmw.cli.terminal import counted, id_type, say, timestamp
from authmw.core.accounts.accounts import require_account
from authmw.core.sessions.losses import Loss
from authmw.features.admin.people.listings import Listings
from authmw.features.services import Services

_COLUMNS = {
    "session_id": "ID",
    "username": "USER",
    "method": "METHOD",
    "created_at": "OPENED",
    "last_seen_at": "LAST SEEN",
    "address": "IP ADDRESS",
    "user_agent": "BROWSER",
}


@click.group()
def session() -> None:
    """List and end sessions."""


@session.command("list")
@click.argument("name", required=False)
@json_option
@pass_site
def list_sessions(site: Services, name: str | None, as_json: bool) -> None:
    """List the active sessions of one user, or of everyone."""
    user_id = None if name is None else require_account(site.context, name).user_id
    records = (_record(*found) for found in site.sessions.live(user_id))
    listing(records, _COLUMNS, as_json, empty="There are no active sessions.")


@session.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--id", "session_id", type=id_type, metavar="N", help="End one session.")
@click.option("--all", "everyone", is_flag=True, help="End everyone's sessions.")
@pass_target
def revoke(target: Target, names: tuple[str, ...], session_id: int | None, everyone: bool) -> None:
    """End users' sessions, one session, or all.

    The remember-me tokens that would bring them back end too. With NAME or --all, so do the API
    tokens, invitations and other e-mailed links.
    """
    if [bool(names), session_id is not None, everyone].count(True) != 1:
        raise click.UsageError("Give exactly one of NAME, --id and --all.")
    site = target.open()
    listings = Listings(site.context, site.sessions)
    if names:
        act_on_each(site, names, partial(_revoke_user, site))
    elif session_id is None:
        with noting_losses(site, Loss.EVERYTHING, None):
            ended = site.revocation.revoke_all()
            say(f"Ended {counted(ended, 'session')}. No device is remembered any more.")
    elif listings.session(session_id) and site.revocation.revoke(session_id):
        say(f"Ended session {session_id}.")
    else:
        raise AccountError(
            f"There is no session {session_id}, or it has expired. See: {command('session list')}"
        )


def _revoke_user(site: Services, typed: str) -> None:
    account = require_account(site.context, typed)
    name, devices = account.username, site.devices.of_user(account.user_id)
    ended = counted(len([*site.sessions.live(account.user_id)]), "session")
    remembered = sum(device.is_remembered for device in devices)
    with noting_losses(site, Loss.EVERYTHING, account.user_id):
        site.users.end_sessions(site.context.user_row(account))
        forgot = (
            f", and signed out {counted(remembered, 'remembered device')}" if remembered else ""
        )
        say(f"Ended {ended} of {name}{forgot}." if devices else f"{name} was not signed in.")


def _record(owner: Owner, session: Session) -> dict[str, Any]:
    return {
        "session_id": session.session_id,
        **owner._asdict(),
        "method": session.method,
        "origin": session.origin,
        "remembered": session.key_id is not None,
        "created_at": timestamp(session.created_at),
        "last_seen_at": timestamp(session.last_seen_at),
        "expires_at": timestamp(session.expires_at),
        "address": session.address,
        "user_agent": session.user_agent,
    }
