"""Commands that take several usernames."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import click

from authmw.base.errors import AccountError
from authmw.cli.target import pass_site
from authmw.cli.terminal import complain
from authmw.core.accounts.accounts import require_account
from authmw.features.services import Services


def for_each_user(run: Callable[..., None]) -> Callable[..., None]:
    """Give a command the argument NAME..., and call it with the site and each `name` in turn."""

    @click.argument("names", metavar="NAME...", nargs=-1, required=True)
    @pass_site
    @wraps(run)
    def run_for_each(site: Services, names: Sequence[str], **options: Any) -> None:
        act_on_each(site, names, lambda name: run(site, name=name, **options))

    return run_for_each


def act_on_each(site: Services, names: Sequence[str], act: Callable[[str], None]) -> None:
    """An unknown name changes nothing. A refusal for one user does not hold up the others."""
    by_id = {require_account(site.context, name).user_id: name for name in names}
    is_refused = False
    for name in by_id.values():
        try:
            act(name)
        except AccountError as error:
            complain(f"Error: {error}" if len(by_id) == 1 else f"Error: {name}: {error}")
            is_refused = True
    if is_refused:
        click.get_current_context().exit(1)
