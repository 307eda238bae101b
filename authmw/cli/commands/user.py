"""`authmw user`: managing user accounts."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from authmw.base import names
from authmw.base.errors import AccountError, ConfigError, Unavailable, suggestion
from authmw.base.records import NEVER, Account, AccountStatus
from authmw.cli import passwords
from authmw.cli.commands.group import noting_last_administrator, noting_new_groups
from authmw.cli.listing import json_option, listing
from authmw.cli.losses import noting_losses
from authmw.cli.several import for_each_user
from authmw.cli.target import Target, command, pass_site, pass_target
from authmw.cli.terminal import complain, is_interactive, printable, say, timestamp
from authmw.core.accounts.accounts import require_account
from authmw.core.accounts.addresses import owners_of
from authmw.core.accounts.users import unlock_address
from authmw.core.mail.message import Undeliverable
from authmw.core.mail.sender import deliverable
from authmw.core.proxies import parse_address
from authmw.core.sessions.losses import Loss
from authmw.features.services import Services
from authmw.store.accounts.listing import everyone

_COLUMNS = {
    "user_id": "ID",
    "username": "NAME",
    "user_email": "E-MAIL",
    "method": "METHOD",
    "active": "ACTIVE",
    "is_admin": "ADMIN",
    "groups": "GROUPS",
}
_EDITABLE = {"username": "username", "user_email": "e-mail address", "display_name": "display name"}
_FORGOT = {
    True: "Cleared the failed sign-in attempts",
    False: "There were no failed sign-in attempts",
}


@click.group()
def user() -> None:
    """Add, list and change users."""


@user.command()
@click.argument("name")
@passwords.stdin_option
@click.option(
    "--no-password", is_flag=True, help="Set no password, for a user of another sign-in method."
)
@click.option("--invite", is_flag=True, help="E-mail a link at which they choose the password.")
@click.option("--email", default="", metavar="EMAIL", help="The user's e-mail address.")
@click.option("--display-name", default="", metavar="TEXT", help="The user's name, for showing.")
@click.option(
    "--group",
    "groups",
    multiple=True,
    metavar="GROUP",
    help="Add the user to this group. Repeatable.",
)
@click.option("--admin", is_flag=True, help="Make the user an administrator.")
@pass_target
def add(
    target: Target,
    name: str,
    password_stdin: bool,
    no_password: bool,
    invite: bool,
    email: str,
    display_name: str,
    groups: tuple[str, ...],
    admin: bool,
) -> None:
    """Add a user."""
    if no_password and password_stdin:
        raise click.UsageError("Give --password-stdin or --no-password, not both.")
    if invite and (password_stdin or not email):
        raise click.UsageError("--invite needs --email, and takes no password.")
    has_password = not (no_password or invite)
    if has_password:
        passwords.require_source(password_stdin)
    # Whatever else would be refused is refused before anyone types a password.
    name, email = names.new_username(name), deliverable(email) if invite or email.strip() else ""
    groups, display_name = tuple(map(names.group_name, groups)), names.display_name(display_name)
    site = target.open(create=True)
    if site.users.find(name):
        raise AccountError(f"The name {name!r} is taken.")
    if invite:
        _require_invitations(site)
    password = passwords.new_password(site.settings, name, email) if has_password else None
    with noting_new_groups(site):
        added = site.users.add(name, password, email, groups, admin, display_name=display_name)
    say(f"Added {'the administrator ' if added.is_admin else ''}{added.username}.")
    if invite:
        _invite(site, name)


@user.command()
@click.argument("name")
@click.option("--username", metavar="NAME", help="The new username.")
@click.option("--email", metavar="EMAIL", help="The new e-mail address.")
@click.option("--display-name", metavar="TEXT", help='The new display name, or "" for none.')
@pass_target
def edit(target: Target, /, name: str, **changes: str | None) -> None:
    """Change a local user's username, e-mail address or display name.

    Their id, sessions and API tokens stay. With a new e-mail address, their e-mailed links stop
    working.
    """
    if all(value is None for value in changes.values()):
        raise click.UsageError("Give --username, --email or --display-name.")
    if (email := changes["email"]) is not None:
        changes["email"] = deliverable(email)
    site = target.open()
    before = site.context.user_row(require_account(site.context, name))
    site.users.edit(before, **changes)
    after = site.context.user_row(account := require_account(site.context, before))
    changed = [label for field, label in _EDITABLE.items() if before[field] != after[field]]
    for label in changed:
        say(f"Changed the {label} of {name}.")
    if not changed:
        say(f"{name} has those values already.")
    if before.username != after.username and "@" in after.username:
        _warn_of_owner(site, account, after.username)
    if before.user_email != after.user_email:
        _warn_of_owner(site, account, after.user_email)
        if account.status is AccountStatus.INVITED:
            again = command(f"user invite {shlex.quote(account.username)}")
            complain(f"Their invitation no longer works. To send a new one, run: {again}")


def _warn_of_owner(site: Services, account: Account, email: str) -> None:
    for other in site.database.read(owners_of, email, account.user_id):
        complain(
            f"Warning: {other.username!r} has the e-mail address {email}, "
            "and cannot sign in with it now."
        )


@user.command("invite")
@for_each_user
def invite_user(site: Services, name: str) -> None:
    """E-mail users a link at which they choose a password."""
    _require_invitations(site)
    _invite(site, name)


def _require_invitations(site: Services) -> None:
    site.chain.fresh()
    if not site.account_mail.is_reset_offered:
        raise ConfigError(
            "An invitation needs the site's settings (-c or --app), with reset among its "
            "features and db among its methods."
        )


def _invite(site: Services, name: str) -> None:
    account = require_account(site.context, name)
    try:
        site.users.invite(name)
    except Unavailable as error:
        again = command(f"user invite {shlex.quote(account.username)}")
        is_final = isinstance(error, Undeliverable)
        when = (
            "Once you have fixed the cause"
            if is_final
            else "The running site does that. To try now"
        )
        raise Unavailable(
            f"The invitation has not been sent. {error}\n{when}, run: {again}"
        ) from None
    say(f"Sent an invitation to {account.user_email}.")


@contextmanager
def _signing_out(
    site: Services, name: str, at_stake: Loss, *, will_ask: bool = False
) -> Iterator[str]:
    """Warn of what a change revokes, and yield the end of the sentence that reports it."""
    user_id = require_account(site.context, name).user_id
    with noting_losses(site, at_stake, user_id, will_ask=will_ask):
        yield ", and ended their sessions." if site.devices.of_user(user_id) else "."


@user.command()
@for_each_user
def clear_factors(site: Services, name: str) -> None:
    """Remove users' second factors (MFA), and end their sessions.

    Their API tokens and e-mailed links stop working too.
    """
    with _signing_out(site, name, Loss.EVERYTHING) as suffix:
        site.users.clear_factors(name)
        say(f"Cleared the second factors of {name}{suffix}")


@user.command("list")
@json_option
@pass_site
def list_users(site: Services, as_json: bool) -> None:
    """List the users."""
    records = (
        site.context.user_row(account).as_dict()
        | {
            "active": account.may_sign_in,
            "method": account.method,
            "external_id": account.external_id,
            "status": account.status.value,
            "last_sign_in_at": timestamp(time) if time > NEVER else None,
            "factors": list(factors),
        }
        for account, time, factors in everyone(site.database)
    )
    listing(records, _COLUMNS, as_json, empty="There are no users.")


@user.command()
@click.argument("name")
@passwords.stdin_option
@pass_target
def passwd(target: Target, name: str, password_stdin: bool) -> None:
    """Set a user's password, and end their sessions.

    Their API tokens and e-mailed links stop working too. A passkey signs in by itself again only
    once it has been used as a second factor.
    """
    passwords.require_source(password_stdin)
    site = target.open()
    account = require_account(site.context, name)
    with _signing_out(site, name, Loss.NEW_PASSWORD, will_ask=is_interactive()) as suffix:
        password = passwords.new_password(site.settings, account.username, account.user_email)
        site.users.set_password(site.context.user_row(account), password)
        say(f"Changed the password of {account.username}{suffix}")


@user.command()
@for_each_user
def activate(site: Services, name: str) -> None:
    """Approve users, or let deactivated ones sign in again."""
    changed = site.context.has_effect(site.users.activate, name)
    say(f"Activated {name}." if changed else f"{name} is active already.")


@user.command()
@for_each_user
def deactivate(site: Services, name: str) -> None:
    """Sign users out everywhere, and block their sign-ins.

    Their API tokens and e-mailed links stop working permanently.
    """
    with noting_last_administrator(site), _signing_out(site, name, Loss.EVERYTHING) as suffix:
        changed = site.context.has_effect(site.users.deactivate, name)
        say(f"Deactivated {name}{suffix}" if changed else f"{name} is inactive already.")


@user.command()
@for_each_user
def promote(site: Services, name: str) -> None:
    """Make users administrators."""
    changed = site.context.has_effect(site.users.promote, name)
    say(f"Made {name} an administrator." if changed else f"{name} is an administrator already.")
    if not require_account(site.context, name).may_sign_in:
        remedy = command(f"user activate {shlex.quote(name)}")
        complain(f"Warning: {name!r} is inactive. To let them in, run: {remedy}")


@user.command()
@for_each_user
def demote(site: Services, name: str) -> None:
    """Make administrators ordinary users."""
    with noting_last_administrator(site):
        site.users.demote(name)
    say(f"Demoted {name}.")
    admin_group = site.settings.admin_group
    if require_account(site.context, name).is_admin(admin_group):
        complain(f"Warning: {name!r} is still an administrator, through the group {admin_group!r}.")


@user.command()
@click.option(
    "--yes", "-y", is_flag=True, help="Do not ask for confirmation. A script is never asked."
)
@for_each_user
def delete(site: Services, name: str, yes: bool) -> None:
    """Delete users permanently, with their API tokens and second factors.

    An outside method that still knows the person makes a new account at their next sign-in.
    To keep them out, deactivate them instead.
    """
    row = site.context.user_row(require_account(site.context, name))
    name, asks = row.username, is_interactive() and not yes
    with noting_losses(site, Loss.DELETION, row.user_id, will_ask=asks):
        if asks:
            click.confirm(
                printable(f"Delete {name} permanently?", sys.stderr), abort=True, err=True
            )
        with noting_last_administrator(site):
            site.users.delete(row)
        say(f"Deleted {name}.")


@user.command()
@click.argument("name")
@click.argument("method")
@click.option(
    "--external-id", metavar="ID", help="The user's id at that method, if not their username."
)
@pass_target
def link(target: Target, name: str, method: str, external_id: str | None) -> None:
    """Link a user's account to a sign-in method, which then owns it.

    Their sessions, API tokens and e-mailed links stop working, and they leave the groups that the
    former method granted.
    """
    site = target.open()
    method = site.loader.real_name(method)
    with _signing_out(site, name, Loss.NEW_PASSWORD) as suffix:
        changed = site.context.has_effect(site.users.link, name, method, external_id)
        unchanged = f"Found {name} linked to {method} already{suffix}"
        say(f"Linked {name} to {method}{suffix}" if changed else unchanged)
    known = [*site.loader.available(), *site.chain.methods]
    if method not in known:
        hint = suggestion(method, known)
        if not (hint or target.has_settings):
            hint = " A site's own methods are known only with -c or --app."
        complain(f"Warning: no method named {method!r} is known here.{hint}")


@user.command()
@click.argument("name", required=False)
@click.option("--address", metavar="IP", help="Clear the rate limit of this IP address.")
@pass_target
def unlock(target: Target, name: str | None, address: str | None) -> None:
    """Clear the rate limit of a username or an IP address.

    To stop brute-force attacks, sign-in is refused for a while after too many failed sign-in
    attempts. This clears those attempts, which ends the wait.
    """
    if name is None and address is None:
        raise click.UsageError("Give a NAME, an --address, or both.")
    if address is not None and parse_address(address) is None:
        raise click.BadParameter(f"{address!r} is not an IP address.", param_hint="--address")
    site = target.open()
    if name is not None:
        say(f"{_FORGOT[site.context.has_effect(site.users.unlock, name)]} for {name}.")
        if not site.users.find(name):
            complain(f"Warning: there is no user named {name!r} yet.")
    if address is not None:
        say(f"{_FORGOT[unlock_address(site.throttle, address)]} from {address}.")
