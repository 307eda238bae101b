"""Constructing a site's objects, for the middleware and the command line."""

from collections.abc import Mapping
from typing import Any

from authmw.app import discovery
from authmw.app.configuration import Configuration
from authmw.app.runtime import Runtime
from authmw.base.errors import ConfigError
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
from authmw.core.login.api_tokens import Tokens
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.login.completion import LoginCompletion
from authmw.core.login.factors import Factors
from authmw.core.login.password import PasswordLogin
from authmw.core.login.redirect import RedirectLogin
from authmw.core.login.second_step import SecondStep
from authmw.core.login.validator import SessionValidator
from authmw.core.mail.account_mail import AccountMail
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
from authmw.features.contract import Feature
from authmw.features.services import Services
from authmw.store.engine.database import Database


def build(flat: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Runtime:
    """Read the settings and load the plugins and features, without touching the database.

    Mistakes in the settings are not raised, but listed in the result's `problems`.
    """
    config = Configuration(flat, defaults or {})
    settings, problems = config.settings, config.problems
    factor_kinds = tuple(kind for feature in config.features for kind in feature.factor_kinds)
    context = Context(settings, _database(config), factor_kinds)
    rules, cleanup = Rules(settings, problems), Cleanup(context)
    services = _services(config, context, cleanup)
    problems += services.sessions.mfa_rule.problems() + services.mail.problems()
    problems += services.loader.check()
    features = []
    for declared in discovery.with_built_in(config.features):
        own_settings = config.families.get(declared.name)
        if declared.Settings and own_settings is None:
            continue  # `problems` says why
        features.append(feature := declared(services, own_settings))
        if declared in config.features:
            problems += feature.problems()
        if declared.clean_up is not Feature.clean_up:  # each step costs a transaction
            cleanup.steps.append(feature.clean_up)
    return Runtime(config, services, features, rules, Submissions(context, cleanup))


def _services(config: Configuration, context: Context, cleanup: Cleanup) -> Services:
    settings, families = config.settings, config.families
    audit, throttle, encryptor = Audit(context), Throttle(context), Encryptor(context)
    # The loader comes last, since the plugins that it loads get objects that need the chain.
    chain = MethodChain(context, lambda saved: loader(saved), lambda saved: loader.chosen(saved))
    sessions, remember = Sessions(context, chain), RememberTokens(context)
    one_time, provisioning = OneTimeTokens(context, cleanup), Provisioning(context, sessions)
    users = Users(context, chain, sessions, throttle)
    validator = SessionValidator(context, provisioning, sessions.mfa_rule)
    revocation = Revocation(context, chain, sessions, remember)
    completion = LoginCompletion(context, sessions, remember, provisioning, revocation, one_time)
    second_step = SecondStep(context, chain, sessions, one_time, validator, completion, throttle)
    mail = MailSender(context, throttle, _mailer(config), MailRenderer(settings))
    site = Site(context, chain, revocation)
    loader: Loader = Loader(
        settings, config.method_families, families, config.environment, users, site, encryptor
    )
    context.listeners.extend([audit.record, LockoutReset(context, chain, throttle).on_event])
    if mail.mailer:
        context.listeners.append(Notifications(context, mail, throttle).on_event)
    context.listeners.extend(settings.listeners)
    return Services(
        feature_settings=families,
        settings=settings,
        environment=config.environment,
        context=context,
        database=context.database,
        encryptor=encryptor,
        audit=audit,
        throttle=throttle,
        mail=mail,
        account_mail=AccountMail(context, chain, one_time, mail),
        loader=loader,
        chain=chain,
        method_settings=MethodSettings(context, chain, loader, encryptor, throttle),
        users=users,
        groups=Groups(context, chain),
        sessions=sessions,
        remember_tokens=remember,
        one_time_tokens=one_time,
        api_tokens=Tokens(context, families["tokens"].max_lifetime, chain, sessions, validator),
        devices=Devices(context, sessions, remember),
        revocation=revocation,
        losses=Losses(context, families["tokens"].max_lifetime),
        authenticator=RequestAuthenticator(
            context, chain, sessions, remember, provisioning, validator, cleanup
        ),
        validator=validator,
        password_login=PasswordLogin(context, chain, completion, throttle, cleanup, sessions),
        redirect_login=RedirectLogin(context, chain, sessions, completion, cleanup),
        second_step=second_step,
        factors=Factors(context, sessions, second_step, completion),
        completion=completion,
    )


def _database(config: Configuration) -> Database:
    try:
        return Database(config.settings.database_url)
    except ConfigError as error:
        config.problems += error.problems
        return Database("sqlite://")  # only so that the other checks can go on


def _mailer(config: Configuration) -> Mailer | None:
    mailer: Mailer | None = config.settings.mailer
    # A setting that was refused would look like a missing one, and be reported again.
    is_refused = any(problem.startswith("smtp.") for problem in config.problems)
    if mailer or is_refused or not config.families["smtp"].host:
        return mailer
    from authmw.core.mail.smtp import Smtp

    try:
        return Smtp(config.families["smtp"])
    except ConfigError as error:
        config.problems += error.problems
        return None
