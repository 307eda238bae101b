"""Putting the core together, for the middleware and the command line."""

from collections.abc import Mapping
from typing import Any

from authmw.base.errors import ConfigError
from authmw.config.environment import Environment
from authmw.config.feature_settings import take_feature_settings
from authmw.config.mistakes import mistakes
from authmw.config.settings import read_settings
from authmw.core.access import Rules
from authmw.core.accounts.groups import Groups
from authmw.core.accounts.provisioning import Profiles
from authmw.core.accounts.unlocking import Unlocking
from authmw.core.accounts.users import Users
from authmw.core.audit.log import Audit
from authmw.core.cleanup import Janitor
from authmw.core.context import Context
from authmw.core.encryption import Vault
from authmw.core.loading.loader import Loader
from authmw.core.loading.method_settings import MethodSettings
from authmw.core.loading.site import Site
from authmw.core.loading.variables import with_variables
from authmw.core.login.api_tokens import Tokens
from authmw.core.login.authenticator import Identifier
from authmw.core.login.completion import Admission
from authmw.core.login.factors import Factors
from authmw.core.login.password import SignIn
from authmw.core.login.redirect import Providers
from authmw.core.login.second_step import SecondStep
from authmw.core.login.validator import Vouching
from authmw.core.mail.notifications import Notices
from authmw.core.mail.sender import Mailer, Post
from authmw.core.mail.writer import Writer
from authmw.core.methods.chain import Lineup
from authmw.core.sessions.devices import Devices
from authmw.core.sessions.losses import Losses
from authmw.core.sessions.one_time_tokens import Tickets
from authmw.core.sessions.remember import Keys
from authmw.core.sessions.revocation import Revocation
from authmw.core.sessions.sessions import Sessions
from authmw.core.submissions import Submissions
from authmw.core.throttling.throttle import Throttle
from authmw.features.reset.rules import Reset
from authmw.store import migrate
from authmw.store.engine import requirements
from authmw.store.engine.database import Database
from authmw.store.other_migrations import migration_warnings


class Core:
    """Building it reads the settings and loads plugins. Only `start` touches the database.

    `problems` lists what is wrong in the settings, so that a door can add its own first.
    A setting comes from `flat`, or else from the environment, or else from `defaults`.
    """

    def __init__(self, flat: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> None:
        from authmw.features.account.password_change import PasswordChange
        from authmw.features.admin.methods.access_check import Lockout
        from authmw.features.admin.methods.trial_login import Tryout

        self.environment = environment = Environment()
        self._given = flat = {**(defaults or {}), **with_variables(flat, environment)}
        self.settings, families, self.problems = read_settings(flat)
        self.feature_settings = take_feature_settings(self.settings, families, self.problems)
        try:
            self.database = Database(self.settings.database_url)
        except ConfigError as error:
            self.problems += error.problems
            self.database = Database("sqlite://")  # only so that the other checks can go on
        self.context = context = Context(self.settings, self.database)
        self.audit = Audit(context)
        context.listeners.append(self.audit.record)
        self.rules = Rules(self.settings, self.problems)
        self.lineup = lineup = Lineup(
            context, lambda saved: self.loader(saved), lambda saved: self.loader.chosen(saved)
        )
        self.sessions = sessions = Sessions(context, lineup)
        self.throttle = Throttle(context)
        context.listeners.append(Unlocking(context, lineup, self.throttle).on_event)
        self.users = Users(context, lineup, sessions, self.throttle)
        self.groups = Groups(context, lineup)
        self.profiles = profiles = Profiles(context, sessions)
        self.keys = keys = Keys(context)
        janitor = Janitor(context)
        self.tickets = tickets = Tickets(context, janitor)
        self.submissions = Submissions(context, janitor)
        self.vouching = vouching = Vouching(context, profiles, sessions.mfa_rule)
        self.revocation = Revocation(context, lineup, sessions, keys)
        self.devices = Devices(context, sessions, keys)
        self.identifier = Identifier(context, lineup, sessions, keys, profiles, vouching, janitor)
        self.admission = admission = Admission(
            context, sessions, keys, profiles, self.revocation, tickets
        )
        self.second_step = SecondStep(
            context, lineup, sessions, tickets, vouching, admission, self.throttle
        )
        self.factors = Factors(context, sessions, self.second_step, admission)
        max_lifetime = self.feature_settings.tokens.max_lifetime
        self.tokens = Tokens(context, max_lifetime, lineup, sessions, vouching)
        self.losses = Losses(context, max_lifetime)
        self.post = Post(context, self.throttle, self._mailer(), Writer(self.settings))
        if self.post.mailer:
            context.listeners.append(Notices(context, self.post, self.throttle).on_event)
        context.listeners.extend(self.settings.listeners)
        self.reset = Reset(context, lineup, sessions, tickets, self.post, admission)
        self.sign_in = SignIn(context, lineup, admission, self.throttle, janitor, sessions)
        self.password_change = PasswordChange(context, lineup, sessions, self.throttle, admission)
        self.providers = Providers(context, lineup, sessions, admission, janitor)
        site = Site(context, lineup, self.revocation)
        self.vault = vault = Vault(context)
        self.loader: Loader = Loader(self.settings, families, environment, self.users, site, vault)
        self.method_settings = MethodSettings(context, lineup, self.loader, vault, self.throttle)
        self.lockout = Lockout(context, lineup)
        self.tryout = Tryout(context, lineup, self.throttle)
        self.ini_file = ""  # where the settings are from, if a door knows
        self.problems += sessions.mfa_rule.problems() + self.post.problems() + self.loader.check()
        self.problems = list(map(environment.explain, self.problems))

    def start(self) -> None:
        """Raises ConfigError with every problem, or Unavailable if the database is down."""
        if self.problems:
            raise ConfigError(*self.problems)
        if self.settings.auto_migrate:
            self.upgrade()
        elif self._lacks_file() or not migrate.is_current(self.database):
            raise ConfigError(
                f"auto_migrate: it is off, and the schema at {self.database.address} is missing "
                "or out of date. Run: authmw db upgrade"
            )
        self.lineup.fresh()

    def warnings(self) -> list[str]:
        """Return what looks like a mistake in the settings, but is no reason not to start."""
        in_rules = mistakes(self._given, self.settings, self.environment)
        return [*self.environment.warnings(), *in_rules]

    def database_warnings(self) -> list[str]:
        """Return the same for the database, whose schema must be current."""
        return [*migration_warnings(self.database), *requirements.warnings(self.database)]

    def upgrade(self) -> bool:
        """Create or upgrade the schema. Return whether there was anything to do."""
        self.database.create_file()
        return migrate.upgrade(self.database)

    def close(self) -> None:
        self.audit.flush()  # first, since a supervisor may kill us while the mail is sent
        self.post.flush()
        self.audit.flush()
        self.database.close()

    def _mailer(self) -> Mailer | None:
        mailer: Mailer | None = self.settings.mailer
        # A setting that was refused would look like a missing one, and be reported again.
        is_refused = any(problem.startswith("smtp.") for problem in self.problems)
        if mailer or is_refused or not self.feature_settings.smtp.host:
            return mailer
        from authmw.core.mail.smtp import Smtp

        try:
            return Smtp(self.feature_settings.smtp)
        except ConfigError as error:
            self.problems += error.problems
            return None

    def _lacks_file(self) -> bool:
        return self.database.file is not None and not self.database.file.exists()
