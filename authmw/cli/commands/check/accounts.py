"""Checks of administrators, registration and groups."""

import shlex
from collections.abc import Iterator
from contextlib import suppress

from authmw.base.errors import AccountError, suggestion
from authmw.base.model import LOCAL_METHOD
from authmw.base.names import group_name
from authmw.cli.commands.check.finding import Finding, warning_of
from authmw.cli.target import command
from authmw.core.accounts import administrators
from authmw.core.accounts.accounts import has_accounts
from authmw.core.methods.chain import Methods
from authmw.features.registration.rules import approvers
from authmw.features.services import Services


def check_accounts(site: Services) -> Iterator[Finding]:
    if not administrators.any_active(site.context):
        has_users = has_accounts(site.context)
        yield warning_of(
            "There is no active administrator." if has_users else "There are no users.",
            f"Run: {command('user add NAME --admin')}",
        )


def check_administrators(site: Services, methods: Methods) -> Iterator[Finding]:
    context = site.context
    if not administrators.any_active(context) or administrators.any_can_sign_in(context, methods):
        return
    if administrators.any_with_method(context, methods):
        yield warning_of(
            "No administrator can sign in: their second factor needs a feature that is off.",
            f"Put it back in `features`, or run: {command('user clear-factors NAME')}",
        )
    elif LOCAL_METHOD not in methods and all(_is_built_in(site, name) for name in methods):
        yield warning_of(
            "No administrator's account belongs to a working method, and a method never takes "
            "one over, even if it knows the same name.",
            f"Use db as well, or run: {command('user link NAME METHOD')}",
        )


def _is_built_in(site: Services, method: str) -> bool:
    """A site's own method may answer with the user_id of an account that it does not own."""
    return site.loader.offer(method).source.startswith("authmw.plugins.")


def check_registration(site: Services, methods: Methods) -> Iterator[Finding]:
    if "registration" not in site.settings.features:
        return
    if LOCAL_METHOD not in methods:
        yield warning_of(
            "features: registration is on, but nobody can sign up while the method db is off.",
            "Use db as well, or take registration out of `features`.",
        )
    elif site.feature_settings["registration"].approval and not approvers(site.context):
        yield warning_of(
            "registration.approval: no administrator will be told of new sign-ups, because no "
            "active administrator has an e-mail address that mail can be sent to.",
            "An administrator can add theirs on the account page. Or run: "
            + command("user add NAME --admin --email EMAIL"),
        )


def check_groups(site: Services) -> Iterator[Finding]:
    settings, existing = site.settings, {*site.groups.all()}
    named = [("require_group", name) for name in settings.require_group]
    named += [(f"permission.{key}", one) for key, its in settings.permission.items() for one in its]
    named += [("require_mfa", name) for name in site.sessions.mfa_rule.unknown(existing)]
    for setting, name in [*named, ("admin_group", settings.admin_group)]:
        with suppress(AccountError):  # not set, or already among the problems
            if group_name(name) not in existing:
                is_list = setting.startswith("permission.") and "," in name
                hint = " Write one group on each line." if is_list else suggestion(name, existing)
                yield warning_of(
                    f"{setting}: there is no group {name!r}.{hint}",
                    "Unless a sign-in method grants it, fix the name, or run: "
                    + command(f"group add-user {shlex.quote(name)} NAME"),
                )
