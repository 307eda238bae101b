"""The objects of one site that several features share."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from authmw.config.environment import Environment
from authmw.config.settings import Families, Settings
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
from authmw.core.login.api_tokens import ApiTokens
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.login.completion import LoginCompletion
from authmw.core.login.factors import Factors
from authmw.core.login.password import PasswordLogin
from authmw.core.login.redirect import RedirectLogin
from authmw.core.login.second_step import SecondStep
from authmw.core.login.validator import SessionValidator
from authmw.core.mail.account_mail import AccountMail
from authmw.core.mail.delivery import Delivery
from authmw.core.mail.limits import MailLimits
from authmw.core.mail.notifications import Notifications
from authmw.core.mail.outbox import Outbox
from authmw.core.mail.sender import Mailer, MailSender
from authmw.core.methods.chain import MethodChain
from authmw.core.sessions.devices import Devices
from authmw.core.sessions.losses import Losses
from authmw.core.sessions.one_time_tokens import OneTimeTokens
from authmw.core.sessions.remember import RememberTokens
from authmw.core.sessions.revocation import Revocation
from authmw.core.sessions.sessions import Sessions
from authmw.core.throttling.throttle import Throttle
from authmw.store.engine.database import Database


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Services:
    """Only a feature's declaration and a command see this. Pages get the objects that they use."""

    feature_settings: Mapping[str, Any]  # by the feature's name
    settings: Settings
    environment: Environment
    context: Context
    database: Database
    encryptor: Encryptor
    audit: Audit
    throttle: Throttle
    sender: MailSender
    mail: Outbox
    account_mail: AccountMail
    loader: Loader
    chain: MethodChain
    method_settings: MethodSettings
    users: Users
    groups: Groups
    sessions: Sessions
    remember_tokens: RememberTokens
    one_time_tokens: OneTimeTokens
    api_tokens: ApiTokens
    devices: Devices
    revocation: Revocation
    losses: Losses
    authenticator: RequestAuthenticator
    validator: SessionValidator
    password_login: PasswordLogin
    redirect_login: RedirectLogin
    second_step: SecondStep
    factors: Factors
    completion: LoginCompletion
    closing: ExitStack = field(default_factory=ExitStack)  # is closed with the site


def build_services(
    context: Context,
    cleanup: Cleanup,
    mailer: Mailer | None,
    environment: Environment,
    method_families: Families,
    families: Mapping[str, Any],
    mail_folders: Sequence[Path],
) -> Services:
    settings = context.settings
    audit, throttle, encryptor = Audit(context), Throttle(context), Encryptor(context)
    loader: Loader
    # The loader comes last, since the plugins that it loads get objects that need the chain.
    chain = MethodChain(context, lambda saved: loader(saved), lambda saved: loader.chosen(saved))
    sessions, remember = Sessions(context, chain), RememberTokens(context)
    one_time, provisioning = OneTimeTokens(context, cleanup), Provisioning(context, sessions)
    sender = MailSender(context, mailer, mail_folders)
    mail = Outbox(context, Delivery(context, one_time, sender))
    account_mail = AccountMail(context, chain, sender, mail, MailLimits(throttle), one_time)
    users = Users(context, chain, sessions, throttle, account_mail)
    validator = SessionValidator(context, provisioning, sessions.mfa_rule)
    revocation = Revocation(context, chain, sessions, remember)
    completion = LoginCompletion(context, sessions, remember, provisioning, revocation, one_time)
    second_step = SecondStep(context, chain, sessions, one_time, validator, completion, throttle)
    site = Site(context, chain, revocation)
    loader = Loader(settings, method_families, families, environment, users, site, encryptor)
    context.listeners.extend([audit.record, LockoutReset(context, chain, throttle).on_event])
    if mailer:
        context.listeners.append(Notifications(context, mail, throttle).on_event)
    context.listeners.extend(settings.listeners)
    return Services(
        feature_settings=families,
        settings=settings,
        environment=environment,
        context=context,
        database=context.database,
        encryptor=encryptor,
        audit=audit,
        throttle=throttle,
        sender=sender,
        mail=mail,
        account_mail=account_mail,
        loader=loader,
        chain=chain,
        method_settings=MethodSettings(context, chain, loader, encryptor, throttle),
        users=users,
        groups=Groups(context, chain),
        sessions=sessions,
        remember_tokens=remember,
        one_time_tokens=one_time,
        api_tokens=ApiTokens(context, families["tokens"].max_lifetime, chain, sessions, validator),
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
