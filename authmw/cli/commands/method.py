"""`authmw method`: listing, choosing and configuring the sign-in methods."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import click

from authmw.base.errors import ConfigError, suggestion
from authmw.base.model import LOCAL_METHOD
from authmw.cli.listing import json_option, listing
from authmw.cli.target import Target, pass_target, require_schema
from authmw.cli.terminal import complain, english, is_interactive, say
from authmw.core.loading.fields import Field, Kind
from authmw.core.loading.loader import is_hidden
from authmw.core.loading.method_settings import Edit, may_clear
from authmw.core.methods import saved_settings
from authmw.core.secret import existing_secrets
from authmw.features.services import Services
from authmw.store.saved import Corrupt

_COLUMNS = {"name": "NAME", "order": "ORDER", "source": "SOURCE", "problem": "PROBLEM"}


@click.group()
def method() -> None:
    """List, choose and configure the sign-in methods."""


@method.command("list")
@json_option
@pass_target
def list_methods(target: Target, as_json: bool) -> None:
    """List the methods in use, in order, then the other known ones."""
    site = target.open()
    in_use, sources = site.chain.fresh(), site.loader.available()
    order = {name: place for place, name in enumerate(in_use, 1)}
    records = [
        {
            "name": name,
            "order": order.get(name),
            "source": sources.get(name),
            "problem": in_use[name].fault or None if name in in_use else None,
        }
        for name in [*in_use, *sorted(sources.keys() - in_use.keys())]
    ]
    listing(records, _COLUMNS, as_json, empty="There are no methods.")
    _say_what_overrides(target, site.chain.is_fixed)


@method.command("set")
@click.argument("names", nargs=-1, required=True, metavar="METHOD...")
@pass_target
def set_methods(target: Target, names: tuple[str, ...]) -> None:
    """Choose the methods, in the order in which they are tried.

    Each one's init hook runs first. If any fails, nothing is saved. A method that is left out
    loses its sessions, remember-me tokens and API tokens.
    """
    chosen = " ".join(names).replace(",", " ").split()
    site = target.open(create=True)
    with _revoking_removed_methods(target, site):
        warnings = site.chain.choose(chosen)
        say(f"Saved the choice of methods: {' '.join(chosen)}")
    _warn(warnings)
    _say_what_overrides(target, site.chain.is_fixed)


@method.command()
@click.argument("name", metavar="METHOD")
@click.argument("settings", nargs=-1, metavar="[KEY[=VALUE]]...")
@click.option("--clear", multiple=True, metavar="KEY", help="Remove a saved value.")
@pass_target
def configure(target: Target, name: str, settings: tuple[str, ...], clear: tuple[str, ...]) -> None:
    """Save a method's settings, as the control panel does.

    Give a secret as its KEY alone. It is asked for on a terminal, and otherwise read from
    standard input, one line each. The method's init hook runs first. If it fails, nothing is
    saved.
    """
    if not (settings or clear):
        raise click.UsageError("Give a setting, or --clear.")
    site = target.open(create=True)
    site.chain.refuse_if_fixed()
    name, before = site.loader.real_name(name), site.chain.saved()
    parts = (one.removeprefix(f"{name}.").partition("=") for one in settings)
    given = {key: value if equals else None for key, equals, value in parts}
    cleared = [key.removeprefix(f"{name}.") for key in clear]
    offer = site.loader.offer(name).including(before, given)
    if offer.fault:
        raise ConfigError(offer.fault)
    fields = {one.key: one for one in offer.fields}
    _check_keys(name, fields, saved_settings.own(before, name), given, cleared)
    texts = {key: text for key, text in given.items() if text is not None}
    texts |= {key: fields[key].default for key in cleared}
    asked = [key for key in given if given[key] is None]
    secrets = {key: _read_secret(target, site, f"{name}.{key}") for key in asked}
    after = site.method_settings.edited(before, offer, Edit(texts, secrets, cleared))
    _, warnings = site.method_settings.check_changed(before, after, [name])
    site.chain.save(before, after)
    changed = saved_settings.changed_keys(before, after)
    say(f"Saved: {', '.join(changed)}" if changed else "Nothing has changed.")
    _warn(warnings)
    _say_what_overrides(target, is_fixed=False)


@method.command()
@pass_target
def reset(target: Target) -> None:
    """Switch back to local accounts (the db method), even if a method is broken.

    The saved choice and db's saved settings are removed. Other methods keep their settings,
    but lose their sessions, remember-me tokens and API tokens.
    """
    site = target.open_for_repair()
    require_schema(site.database)
    with _revoking_removed_methods(target, site):
        found = "Removed the saved" if site.chain.reset() else "There is no saved"
        say(f"{found} choice of methods in {site.database.address}. The default is {LOCAL_METHOD}.")
    _say_what_overrides(target, site.chain.is_fixed)


def _check_keys(
    name: str,
    fields: Mapping[str, Field],
    saved: saved_settings.Values,
    given: Mapping[str, str | None],
    cleared: Sequence[str],
) -> None:
    for key in (*given, *cleared):
        if key not in fields:
            problem = f"no such setting.{suggestion(key, fields)}"
        elif key in cleared:
            problem = "" if may_clear(fields[key]) else "it cannot be cleared here."
        else:
            problem = _problem(fields[key], is_hidden(fields[key], saved), given[key])
        if problem:
            raise ConfigError(f"{name}.{key}: {problem}")


def _problem(field: Field, is_secret: bool, text: str | None) -> str:
    if is_secret:  # a fixed one may be given too, to confirm a new server address
        return "" if text is None else "it is a secret, so give its key alone, to be asked for it."
    if field.fixed:
        return "it is set in code, an ini file or the environment, so change it there."
    if text is None:
        return f"give it as {field.key}=VALUE."
    # The panel's form could not show another spelling, and its next save would undo it.
    choices = ("true", "false") if field.kind is Kind.SWITCH else field.choices
    return f"expected one of: {', '.join(choices)}." if choices and text not in choices else ""


def _read_secret(target: Target, site: Services, key: str) -> str:
    """Read a secret from a prompt or stdin. Other users could read a command argument."""
    if target.problems or not existing_secrets(site.context):
        raise ConfigError(
            f"secret: the site's secret is needed to encrypt {key}. Name the site with -c or "
            "--app. If it keeps its secret beside a SQLite database, start it once."
        )
    try:
        if is_interactive():
            return str(click.prompt(key, hide_input=True, confirmation_prompt=True, err=True))
        line = sys.stdin.buffer.readline() if sys.stdin else b""
        secret = line.decode("utf-8-sig").removesuffix("\n").removesuffix("\r")
    except UnicodeDecodeError as error:
        raise ConfigError(f"{key}: it is not valid {error.encoding.upper()}.") from None
    if not secret:
        raise ConfigError(f"{key}: standard input has no line for it.")
    return secret


@contextmanager
def _revoking_removed_methods(target: Target, site: Services) -> Iterator[None]:
    """Warn of what removed methods lose, and revoke it if the site's settings are known."""
    before: Sequence[str] = ()
    with suppress(Corrupt):  # which `reset` is there to repair
        before = site.loader.chosen(site.chain.saved())
    yield
    after = site.loader.chosen(site.chain.saved())
    dropped = [name for name in before if name not in after]
    if dropped and (warning := site.chain.removed.warning(english(site.settings), dropped, after)):
        complain(warning)
    if target.has_settings and not target.problems:
        site.chain.revoke_removed()


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        complain(f"warning: {warning}")


def _say_what_overrides(target: Target, is_fixed: bool) -> None:
    if is_fixed:
        complain(
            "The site's code, ini or environment sets `method`, so a saved choice is not used."
        )
    elif not target.has_settings:
        complain("If the site's code or ini sets `method`, that wins. See it with -c or --app.")
