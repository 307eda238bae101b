"""The objects of one site that several features share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from authmw.config.environment import Environment
from authmw.config.settings import Settings
from authmw.core.accounts.groups import Groups
from authmw.core.accounts.users import Users
from authmw.core.audit.log import Audit
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.loading.loader import Loader
from authmw.core.loading.method_settings import MethodSettings
from authmw.core.login.api_tokens import Tokens
from authmw.core.login.authenticator import RequestAuthenticator
from authmw.core.login.completion import LoginCompletion
from authmw.core.login.factors import Factors
from authmw.core.login.password import PasswordLogin
from authmw.core.login.redirect import RedirectLogin
from authmw.core.login.second_step import SecondStep
from authmw.core.login.validator import SessionValidator
from authmw.core.mail.account_mail import AccountMail
from authmw.core.mail.sender import MailSender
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
    mail: MailSender
    account_mail: AccountMail
    loader: Loader
    chain: MethodChain
    method_settings: MethodSettings
    users: Users
    groups: Groups
    sessions: Sessions
    remember_tokens: RememberTokens
    one_time_tokens: OneTimeTokens
    api_tokens: Tokens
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
