"""`pass_feature`, by which a feature's command reaches its site without seeing `Services`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from authmw.app import discovery
from authmw.base.errors import ConfigError
from authmw.cli.target import pass_site
from authmw.features.services import Services

Command = Callable[..., None]


def pass_feature(name: str) -> Callable[[Command], Command]:
    """Give a click command the feature of this name, with the site's `settings` and `users`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(site: Services, /, **options: Any) -> None:
            if name not in site.settings.features:
                raise ConfigError(
                    f"This command needs the site's settings (-c or --app), with {name} among "
                    "its features."
                )
            command(discovery.load(name)(site, site.feature_settings.get(name)), **options)

        return pass_site(run)

    return decorate
