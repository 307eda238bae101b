"""Starting, upgrading and closing a site. Only the middleware and the command line do this."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from authmw.app import discovery
from authmw.app.configuration import Configuration
from authmw.base.errors import ConfigError
from authmw.base.logs import UNLIMITED, log, reset_limits
from authmw.base.model import LOCAL_METHOD
from authmw.core import fingerprint
from authmw.core.access.rules import Rules
from authmw.core.accounts.accounts import has_accounts
from authmw.core.methods.removed import IN_COMMAND
from authmw.core.secret import missing_secret, site_secrets
from authmw.core.submissions import Submissions
from authmw.features.contract import Feature
from authmw.features.services import Services
from authmw.i18n.languages import Languages
from authmw.store import migrate
from authmw.store.engine import requirements
from authmw.store.other_migrations import migration_warnings
from authmw.web.pages import Pages


@dataclass(eq=False, repr=False)
class Runtime:
    config: Configuration
    services: Services
    features: Sequence[Feature[Any]]  # with the built-in ones that are off
    rules: Rules
    submissions: Submissions

    def __post_init__(self) -> None:
        config = self.config
        self.problems = list(map(config.environment.explain, config.problems))
        folders = discovery.folders(config.features)
        self.pages = Pages(config.settings, folders)
        self.languages = Languages(config.settings, folders)
        self._database = self.services.database

    def start(self) -> None:
        """Raises ConfigError with every problem, or Unavailable if the database is down."""
        if self.problems:
            raise ConfigError(*self.problems)
        if self.services.settings.auto_migrate:
            self.upgrade()
        elif self._database.is_missing or not migrate.is_current(self._database):
            raise ConfigError(
                f"auto_migrate: it is off, and the schema at {self._database.address} is missing "
                "or out of date. Run: authmw db upgrade"
            )
        self.services.chain.fresh()

    def check_for_serving(self) -> None:
        """Add to `problems` those of the secret, the templates and the messages."""
        reset_limits()
        self.problems += missing_secret(self.services.context) + self.page_problems()

    def start_serving(self) -> None:
        """Do `start`, and what a server needs besides. After an outage, it may be called again."""
        services = self.services
        try:
            self.start()
            secrets = services.encryptor.site_secrets = site_secrets(services.context)
            services.method_settings.renew_secrets()
            services.chain.before_serving()
            for feature in self.features:
                feature.on_start()
            self._verify_secret(secrets)
            self._warn_if_nobody_can_sign_in()
            self._warn_of_unknown_groups()
            for warning in (*self.config.warnings(), *self.database_warnings()):
                log.warning("%s", warning, extra={UNLIMITED: True})
            if services.sender.mailer and not IN_COMMAND.get():
                services.mail.start()
        finally:
            self._database.release_connections()

    def page_problems(self) -> list[str]:
        outside = [one for one in self.config.features if one.name not in discovery.built_in()]
        folders = [one.folder for one in outside if one.folder]
        return self.pages.problems(folders) + self.languages.problems()

    def database_warnings(self) -> list[str]:
        """Return what looks like a mistake in the database, whose schema must be current."""
        return [*migration_warnings(self._database), *requirements.warnings(self._database)]

    def upgrade(self) -> bool:
        """Create or upgrade the schema. Return whether there was anything to do."""
        self._database.create_file()
        return migrate.upgrade(self._database)

    def close(self, *, keep_memory: bool = False) -> None:
        """With `keep_memory`, a database that is only in memory stays open, and so survives."""
        self.services.audit.flush()  # first, since a supervisor may kill us while mail is sent
        self.services.closing.close()
        self.services.mail.close()
        self.services.audit.flush()
        if keep_memory:
            self._database.release_connections()
        else:
            self._database.close()
        reset_limits()

    def _command(self, words: str) -> str:
        return f"authmw --database-url {shlex.quote(self._database.address)} {words}"

    def _verify_secret(self, secrets: Sequence[str]) -> None:
        if fingerprint.verify(self._database, secrets):
            return
        if self.services.settings.secret:  # which a command finds only in the site's settings
            command = "authmw -c FILE.ini db accept-secret (or name the site with --app)"
        else:
            command = self._command("db accept-secret")
        log.error("%s %s", fingerprint.CHANGED, fingerprint.REMEDY.format(command=command))

    def _warn_if_nobody_can_sign_in(self) -> None:
        if LOCAL_METHOD in self.services.chain.methods and not has_accounts(self.services.context):
            command = self._command("user add admin --admin")
            in_memory = self._database.is_in_memory
            log.warning(
                "There are no users yet. Add the first administrator with: %s",
                'middleware.users.add("admin", password, admin=True)' if in_memory else command,
            )

    def _warn_of_unknown_groups(self) -> None:
        rule = self.services.sessions.mfa_rule
        for line in rule.unknown(self.services.groups.all()) if rule.unknown(()) else ():
            log.warning(
                "require_mfa: there is no group %r yet, so nobody is asked for MFA because of it.",
                line,
            )
