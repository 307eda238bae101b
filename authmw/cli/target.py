"""The site that a command works on, named by -c, --app or --database-url, and opened lazily."""

import getpass
import shlex
import sys
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from functools import wraps
from typing import Any

import click

from authmw.app.build import build
from authmw.app.layers import Stack
from authmw.app.runtime import Runtime
from authmw.base.errors import ConfigError
from authmw.cli.application import load_application
from authmw.cli.terminal import complain
from authmw.config.inifile import locate, read_ini
from authmw.core.events import Actor
from authmw.features.services import Services
from authmw.store import migrate
from authmw.store.engine.database import ALL_DAY, Database

# Where the site's own limits are unknown, the defaults could hide sessions that it still honours.
_STORED_EXPIRY_ALONE = dict.fromkeys(
    ("session_idle", "session_lifetime", "tokens.max_lifetime"), "3650d"
)


class Target:
    _runtime: Runtime  # set by `load`

    def __init__(
        self, ini: str | None, app: str | None, database_url: str | None, variables: dict[str, str]
    ) -> None:
        self._ini = ini
        self._variables = variables
        self._app = app
        self._database_url = database_url
        self._opened = ExitStack()
        self.stack: Stack | None = None  # known once an application has been loaded
        self.has_settings = ini is not None or app is not None
        self.is_named = self.has_settings or database_url is not None

    def open(self, *, create: bool = False) -> Services:
        """Return the site, ready for use. Only `create` makes or upgrades a database."""
        site = self._located(self.load())
        self.require_valid_settings()
        if create and site.settings.auto_migrate:
            self.upgrade()
        require_schema(site.database)
        return site

    def open_for_repair(self) -> Services:
        """Return a site whose database is known, whatever else is wrong in the settings."""
        return self._located(self.load(even_if_refused=True))

    def load(self, *, even_if_refused: bool = False) -> Runtime:
        """Load the site without checking it. Errors in the settings are in `problems`."""
        with redirect_stdout(sys.stderr):  # a site's own prints must not spoil a listing
            if self._app is None:
                defaults = {} if self.has_settings else _STORED_EXPIRY_ALONE
                self._runtime = build(self._settings(), defaults)
            else:
                self._runtime, self.stack = load_application(self._app, even_if_refused)
            return self._prepare(self._runtime)

    @property
    def problems(self) -> list[str]:
        return self._runtime.problems

    def require_valid_settings(self) -> None:
        # No command signs a cookie, so whoever runs one need not be able to read the secret.
        if problems := [one for one in self.problems if not is_about("secret", one)]:
            raise ConfigError(*problems)

    def upgrade(self) -> bool:
        database = self._runtime.services.database
        is_new, changed = database.is_missing, self._runtime.upgrade()
        if is_new:
            complain(f"Created a new database at {database.file}")
        return changed

    def in_memory_copy(self) -> Services | None:
        """Return the same site over an empty database in memory, if its settings are at hand."""
        if self._app is not None:
            return None
        settings = {**self._settings(), "database_url": "sqlite://", "database_url_file": None}
        runtime = self._prepare(build(settings))
        runtime.upgrade()
        return runtime.services

    def option(self) -> list[str]:
        """Return the arguments that named the site, without any value that may hold a password."""
        if self._ini is not None:
            return ["-c", self._ini, *(f"{name}=VALUE" for name in self._variables)]
        if self._app is not None:
            return ["--app", self._app]
        if (url := self._database_url) is not None:
            return ["--database-url", url if url.startswith("sqlite:") else "URL"]
        return []

    def close(self) -> None:
        self._opened.close()

    def _located(self, runtime: Runtime) -> Services:
        if any(is_about("database_url", problem) for problem in runtime.problems):
            raise ConfigError(*runtime.problems)
        if runtime.services.database.is_in_memory:
            raise ConfigError(
                "database_url: a database in memory belongs to one process, so no command can "
                "reach the site's. Use a file, such as sqlite:///auth.db."
            )
        return runtime.services

    def _prepare(self, runtime: Runtime) -> Runtime:
        site = runtime.services
        site.audit.prunes = False  # the site may keep its log longer than these settings say
        self._opened.callback(runtime.close)
        self._opened.enter_context(site.context.acting(_actor()))
        self._opened.enter_context(site.database.allowing(ALL_DAY))
        return runtime

    def _settings(self) -> dict[str, Any]:
        if self._ini is not None:
            settings = read_ini(self._ini, self._variables)
            # For a `mailer` or `method` in a module beside it. Last, so that it hides no package.
            sys.path.append(folder := str(locate(self._ini)[0].absolute().parent))
            self._opened.callback(sys.path.remove, folder)
            return settings
        if ":***@" in (self._database_url or ""):
            raise ConfigError("Write the database's password in place of *** in --database-url.")
        return {"database_url": self._database_url}


pass_target = click.make_pass_decorator(Target)


def pass_site(run: Callable[..., None]) -> Callable[..., None]:
    """Give a command the site, ready for use."""
    return pass_target(wraps(run)(lambda target, /, **options: run(target.open(), **options)))


def command(words: str) -> str:
    """Return a command to suggest. Without the site's option it would reach another database."""
    target = click.get_current_context().find_object(Target)
    return f"{shlex.join(['authmw', *(target.option() if target else ())])} {words}"


def _actor() -> Actor:
    try:
        return Actor(f"command line ({getpass.getuser()})")
    except (ImportError, KeyError, OSError):  # a container's user may have no name
        return Actor("command line")


def is_about(setting: str, problem: str) -> bool:
    return problem.startswith(f"{setting}:")


def require_schema(database: Database) -> None:
    if database.is_missing:
        raise ConfigError(
            f"There is no database at {database.file}. Name the site with -c, --app or "
            f"--database-url, or create one there with: {command('db upgrade')}"
        )
    if not migrate.is_current(database):
        raise ConfigError(
            f"authmw's tables at {database.address} are missing or out of date. "
            f"Run: {command('db upgrade')}"
        )
