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
from authmw.core.accounts.provisioning import Provisioning
from authmw.core.accounts.unlocking import LockoutReset
from authmw.core.accounts.users import Users
from authmw.core.audit.log import Audit
from authmw.core.cleanup import Cleanup
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.loading.loader import Loader
from authmw.core.loading.method_settings import MethodSettings
from authmw.core.loading.site import Site
from authmw.core.loading.variables import with_variables
from authmw.core.login.api_tokens import Tokens
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.login.completion import LoginCompletion
from authmw.core.login.factors import Factors
from authmw.core.login.password import PasswordLogin
from authmw.core.login.redirect import RedirectLogin
from authmw.core.login.second_step import SecondStep
from authmw.core.login.validator import SessionValidator
from authmw.core.mail.notifications import Notifications
from authmw.core.mail.sender import Mailer, MailSender
from authmw.core.mail.writer import MailRenderer
from authmw.core.methods.chain import MethodChain
from authmw.core.sessions.devices import Devices
from authmw.core.sessions.losses import Losses
from authmw.core.sessions.one_time_tokens import OneTimeTokens
from authmw.core.sessions.remember import RememberTokens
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
        from authmw.features.admin.methods.access_check import AdminAccessCheck
        from authmw.features.admin.methods.trial_login import TrialLogin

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
        self.chain = chain = MethodChain(
            context, lambda saved: self.loader(saved), lambda saved: self.loader.chosen(saved)
        )
        self.sessions = sessions = Sessions(context, chain)
        self.throttle = Throttle(context)
        context.listeners.append(LockoutReset(context, chain, self.throttle).on_event)
        self.users = Users(context, chain, sessions, self.throttle)
        self.groups = Groups(context, chain)
        self.provisioning = provisioning = Provisioning(context, sessions)
        self.keys = keys = RememberTokens(context)
        cleanup = Cleanup(context)
        self.tickets = tickets = OneTimeTokens(context, cleanup)
        self.submissions = Submissions(context, cleanup)
        self.validator = validator = SessionValidator(context, provisioning, sessions.mfa_rule)
        self.revocation = Revocation(context, chain, sessions, keys)
        self.devices = Devices(context, sessions, keys)
        self.authenticator = RequestAuthenticator(
            context, chain, sessions, keys, provisioning, validator, cleanup
        )
        self.completion = completion = LoginCompletion(
            context, sessions, keys, provisioning, self.revocation, tickets
        )
        self.second_step = SecondStep(
            context, chain, sessions, tickets, validator, completion, self.throttle
        )
        self.factors = Factors(context, sessions, self.second_step, completion)
        max_lifetime = self.feature_settings.tokens.max_lifetime
        self.tokens = Tokens(context, max_lifetime, chain, sessions, validator)
        self.losses = Losses(context, max_lifetime)
        self.mail = MailSender(context, self.throttle, self._mailer(), MailRenderer(self.settings))
        if self.mail.mailer:
            context.listeners.append(Notifications(context, self.mail, self.throttle).on_event)
        context.listeners.extend(self.settings.listeners)
        self.reset = Reset(context, chain, sessions, tickets, self.mail, completion)
        self.sign_in = PasswordLogin(context, chain, completion, self.throttle, cleanup, sessions)
        self.password_change = PasswordChange(context, chain, sessions, self.throttle, completion)
        self.providers = RedirectLogin(context, chain, sessions, completion, cleanup)
        site = Site(context, chain, self.revocation)
        self.encryptor = encryptor = Encryptor(context)
        self.loader: Loader = Loader(
            self.settings, families, environment, self.users, site, encryptor
        )
        self.method_settings = MethodSettings(context, chain, self.loader, encryptor, self.throttle)
        self.access_check = AdminAccessCheck(context, chain)
        self.trial_login = TrialLogin(context, chain, self.throttle)
        self.ini_file = ""  # where the settings are from, if a door knows
        self.problems += sessions.mfa_rule.problems() + self.mail.problems() + self.loader.check()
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
        self.chain.fresh()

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
        self.mail.flush()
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
