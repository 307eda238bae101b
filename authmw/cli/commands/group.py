"""`authmw group`: managing groups and their members."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager

import click

from authmw.base.errors import AccountError, suggestion
from authmw.base.names import group_name
from authmw.cli.listing import json_option, listing
from authmw.cli.several import for_each_user
from authmw.cli.target import Target, command, pass_site, pass_target
from authmw.cli.terminal import complain, say
from authmw.core.accounts import administrators
from authmw.core.accounts.groups import looks_like_a_list
from authmw.features.services import Services


@contextmanager
def noting_new_groups(site: Services) -> Iterator[None]:
    """Report new groups. Joining one creates it, so a typing error could go unnoticed."""
    before = {*site.groups.all()}
    yield
    for name in sorted({*site.groups.all()} - before):
        complain(f"Created the group {name!r}.{suggestion(name, before)}")
        _warn_of_a_list(name)


def _warn_of_a_list(name: str) -> None:
    """Warn of a group name that looks like a list. It is allowed, since a script may mean it."""
    if looks_like_a_list(name):
        remedy = command(f"group delete {shlex.quote(name)}")
        complain(
            f"Warning: {name!r} is one group, not several. "
            f"If you meant several, give each by itself, and run: {remedy}"
        )


@contextmanager
def noting_last_administrator(site: Services) -> Iterator[None]:
    """Warn if no administrator is left. That is allowed, as the last one may be compromised."""
    had_one = administrators.any_active(site.context)
    yield
    if had_one and not administrators.any_active(site.context):
        unless = "" if site.settings.admin_group else ", unless the site has an admin_group"
        complain(
            f"Warning: no active administrator is left{unless}. "
            f"To make one, run: {command('user promote NAME')}"
        )


@click.group()
def group() -> None:
    """Manage groups (roles) and their members.

    Groups are authmw's roles: require_group, require_mfa and admin_group refer to them.
    """


@group.command("list")
@json_option
@pass_site
def list_groups(site: Services, as_json: bool) -> None:
    """List the groups and their members."""
    records = ({"name": name, "members": members} for name, members in site.groups.with_members())
    listing(records, {"name": "NAME", "members": "MEMBERS"}, as_json, empty="There are no groups.")


@group.command()
@click.argument("name", metavar="GROUP")
@pass_target
def add(target: Target, name: str) -> None:
    """Add an empty group."""
    name = group_name(name)
    if target.open(create=True).groups.create(name):
        say(f"Added the group {name}.")
        _warn_of_a_list(name)
    else:
        say(f"The group {name} exists already.")


@group.command()
@click.argument("name", metavar="GROUP")
@pass_target
def delete(target: Target, name: str) -> None:
    """Delete a group. Its members keep their accounts."""
    site, name = target.open(), group_name(name)
    try:
        with noting_last_administrator(site):
            site.groups.delete(name)
    except AccountError as error:
        raise AccountError(f"{error}{suggestion(name, [*site.groups.all()])}") from None
    say(f"Deleted the group {name}.")


@group.command()
@click.argument("group_", metavar="GROUP")
@for_each_user
def add_user(site: Services, group_: str, name: str) -> None:
    """Put users in a group, which is created if it is new."""
    with noting_new_groups(site):
        added = site.context.has_effect(site.users.add_to_group, name, group_)
    say(f"Added {name} to {group_}." if added else f"{name} is in {group_} already.")


@group.command()
@click.argument("group_", metavar="GROUP")
@for_each_user
def remove_user(site: Services, group_: str, name: str) -> None:
    """Take users out of a group."""
    with noting_last_administrator(site):
        site.users.remove_from_group(name, group_)
    say(f"Removed {name} from {group_}.")
