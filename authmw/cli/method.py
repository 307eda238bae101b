"""`authmw method`."""

import click

from authmw.cli.target import Target, pass_target, require_schema
from authmw.cli.terminal import complain, json_option, listing, say
from authmw.model import LOCAL_METHOD

_COLUMNS = {"name": "NAME", "order": "ORDER", "source": "SOURCE", "problem": "PROBLEM"}


@click.group()
def method() -> None:
    """List and choose the sign-in methods."""


@method.command("list")
@json_option
@pass_target
def list_methods(target: Target, as_json: bool) -> None:
    """List the methods in use, in order, then the other known ones."""
    core = target.open()
    in_use, sources = core.lineup.fresh(), core.loader.available()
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
    _say_what_overrides(target, core.lineup.is_fixed)


@method.command("set")
@click.argument("names", nargs=-1, required=True, metavar="METHOD...")
@pass_target
def set_methods(target: Target, names: tuple[str, ...]) -> None:
    """Choose the methods, in the order in which they are tried.

    Each one's init hook runs first. If any objects, nothing is saved.
    """
    chosen = " ".join(names).replace(",", " ").split()
    core = target.open(create=True)
    core.lineup.choose(chosen)
    say(f"Saved the choice of methods: {' '.join(chosen)}")
    _say_what_overrides(target, core.lineup.is_fixed)


@method.command()
@pass_target
def reset(target: Target) -> None:
    """Go back to db, whatever is broken.

    The saved choice and db's saved settings are forgotten. Other methods keep theirs.
    """
    core = target.open_for_repair()
    require_schema(core)
    core.lineup.reset()
    say(f"Forgot the choice of methods in {core.database.address}. The default is {LOCAL_METHOD}.")
    _say_what_overrides(target, core.lineup.is_fixed)


def _say_what_overrides(target: Target, is_fixed: bool) -> None:
    if is_fixed:
        complain(
            "The site's code, ini or environment sets `method`, so a saved choice is not used."
        )
    elif not target.has_settings:
        complain("If the site's code or ini sets `method`, that wins. See it with -c or --app.")
