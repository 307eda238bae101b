"""Setting a password through the e-mailed link of a password reset or an invitation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from authmw.base import names
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, Proof
from authmw.core.accounts.accounts import check_new_password
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.mail.account_mail import AccountMail, is_active_local
from authmw.core.mail.sender import deliverable
from authmw.core.request import RequestInfo
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, Purpose
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials


class Link(NamedTuple):
    token: OneTimeToken
    account: Account


@dataclass(eq=False, repr=False)
class Reset:
    _context: Context
    _sessions: Sessions
    _links: OneTimeTokens
    _account_mail: AccountMail
    _completion: LoginCompletion

    @property
    def is_offered(self) -> bool:
        return self._account_mail.is_reset_offered

    def request(self, typed: str, request: RequestInfo) -> None:
        """Raises AccountError or Throttled. Neither reveals if the e-mail address is in use."""
        self._account_mail.request_reset(request, deliverable(typed))

    def link(self, token: str) -> Link | None:
        """Look up a link's token without invalidating it, so that mail scanners do no harm."""
        found = self._links.find(Purpose.PASSWORD, token)
        if found and found.account and self._is_valid_for(found, found.account):
            return Link(found, found.account)
        return None

    def complete(self, link: Link, password: str, attempt: Attempt) -> Outcome:
        """Set the password, and sign in with it. Raises AccountError or StaleCredentials."""
        account = link.account
        check_new_password(self._context.settings, password, account.username, account.user_email)
        hashed = self._context.hasher.hash(password)
        reason = EventKind.PASSWORD_CHANGED
        with self._sessions.account_transaction(account.user_id, reason) as transaction:
            if not self._is_valid_for(link.token, transaction.account):
                raise StaleCredentials
            one_time_tokens.consume_for(transaction, link.token)
            transaction.set_password(hashed)
        self._context.report(EventKind.PASSWORD_CHANGED, account, detail="by a link")
        # Sign in as a known device, so that an attacker's failures do not lock the owner out.
        name_key = names.canonical(account.username)
        attempt = replace(attempt, username=account.username, known_as=name_key)
        return self._completion.complete(attempt, Proof(transaction.account, LOCAL_METHOD))

    def _is_valid_for(self, found: OneTimeToken, account: Account) -> bool:
        is_same_address = found.data["address"] == account.user_email
        return self.is_offered and is_active_local(account) and is_same_address
