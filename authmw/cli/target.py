"""The site that a command works on, named by -c, --app or --database-url, and opened lazily."""

import getpass
import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack, redirect_stdout
from typing import Any

import click

from authmw.app.build import Core
from authmw.base.errors import ConfigError
from authmw.cli.application import load_application
from authmw.cli.layers import Stack
from authmw.cli.terminal import complain
from authmw.config.inifile import locate, read_ini
from authmw.core.events import Actor
from authmw.store import migrate
from authmw.store.engine.database import ALL_DAY

# Where the site's own limits are unknown, the defaults could hide sessions that it still honours.
_STORED_EXPIRY_ALONE = dict.fromkeys(
    ("session_idle", "session_lifetime", "tokens.max_lifetime"), "3650d"
)


class Target:
    def __init__(
        self,
        ini: str | None,
        app: str | None,
        database_url: str | None,
        variables: Mapping[str, str],
    ) -> None:
        self._ini = ini
        self._variables = variables
        self._app = app
        self._database_url = database_url
        self._opened = ExitStack()
        self.stack: Stack | None = None  # known once an application has been loaded
        self.has_settings = ini is not None or app is not None
        self.is_named = self.has_settings or database_url is not None

    def open(self, *, create: bool = False) -> Core:
        """Return a core that is ready for use. Only `create` makes or upgrades a database."""
        core = self.load()
        _require_storage(core)
        require_valid_settings(core)
        if create and core.settings.auto_migrate:
            upgrade(core)
        require_schema(core)
        return core

    def open_for_repair(self) -> Core:
        """Return a core whose database is known, whatever else is wrong in the settings."""
        core = self.load(even_if_refused=True)
        _require_storage(core)
        return core

    def load(self, *, even_if_refused: bool = False) -> Core:
        """Return the core without checking it. Errors in the settings are in its `problems`."""
        with redirect_stdout(sys.stderr):  # a site's own prints must not spoil a listing
            if self._app is None:
                defaults = {} if self.has_settings else _STORED_EXPIRY_ALONE
                return self._prepare(Core(self._settings(), defaults))
            core, self.stack = load_application(self._app, even_if_refused)
            return self._prepare(core)

    def in_memory_copy(self) -> Core | None:
        """Return the same site over an empty database in memory, if its settings are at hand."""
        if self._app is not None:
            return None
        settings = {**self._settings(), "database_url": "sqlite://", "database_url_file": None}
        core = self._prepare(Core(settings))
        core.upgrade()
        return core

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

    def _prepare(self, core: Core) -> Core:
        core.audit.prunes = False  # the site may keep its log longer than these settings say
        self._opened.callback(core.close)
        self._opened.enter_context(core.context.acting(_actor()))
        self._opened.enter_context(core.database.allowing(ALL_DAY))
        return core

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


def missing_file(core: Core) -> bool:
    return core.database.file is not None and not core.database.file.exists()


def is_in_memory(core: Core) -> bool:
    return core.database.is_sqlite and core.database.file is None


def upgrade(core: Core) -> bool:
    is_new = missing_file(core)
    changed = core.upgrade()
    if is_new:
        complain(f"Created a new database at {core.database.file}")
    return changed


def require_valid_settings(core: Core) -> None:
    # No command signs a cookie, so whoever runs one need not be able to read the secret.
    if problems := [one for one in core.problems if not is_about("secret", one)]:
        raise ConfigError(*problems)


def require_schema(core: Core) -> None:
    if missing_file(core):
        raise ConfigError(
            f"There is no database at {core.database.file}. Name the site with -c, --app or "
            f"--database-url, or create one there with: {command('db upgrade')}"
        )
    if not migrate.is_current(core.database):
        raise ConfigError(
            f"authmw's tables at {core.database.address} are missing or out of date. "
            f"Run: {command('db upgrade')}"
        )


def _require_storage(core: Core) -> None:
    if any(is_about("database_url", problem) for problem in core.problems):
        raise ConfigError(*core.problems)
    if is_in_memory(core):
        raise ConfigError(
            "database_url: a database in memory belongs to one process, so no command can "
            "reach the site's. Use a file, such as sqlite:///auth.db."
        )
