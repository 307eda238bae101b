"""Password reset and invitations: setting a password through an e-mailed link."""

import dataclasses
from typing import NamedTuple

from authmw.base import emails, names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, AccountStatus, Proof
from authmw.core.accounts.accounts import check_new_password, just_deleted
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.mail.sender import Mail, MailSender, deliverable, is_deliverable
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, Purpose
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.accounts import users

ROUTE = "/reset"
RESET_SECONDS = 60 * 60
INVITATION_SECONDS = 3 * 86400
MAX_ACCOUNTS_AT_ADDRESS = 5


class Link(NamedTuple):
    ticket: OneTimeToken
    account: Account


class Reset:
    def __init__(
        self,
        context: Context,
        chain: MethodChain,
        sessions: Sessions,
        links: OneTimeTokens,
        mail: MailSender,
        completion: LoginCompletion,
    ) -> None:
        self._context = context
        self._chain = chain
        self._sessions = sessions
        self._tickets = links
        self._mail = mail
        self._completion = completion

    @property
    def is_offered(self) -> bool:
        return "reset" in self._context.settings.features and LOCAL_METHOD in self._chain.methods

    def request(self, typed: str, request: RequestInfo) -> None:
        """Raises AccountError or Throttled. Neither reveals if the e-mail address is in use."""
        address, url = deliverable(typed), self._mail.link_to(ROUTE, request)
        # Keyed as in the lookup, so that whoever exhausts the limit has sent the owner a link.
        recipient = f"reset {emails.key(address)}"
        self._mail.send_on_request(request, recipient, lambda: self._send_mail(address, url))

    def may_invite(self, account: Account) -> bool:
        return self.is_offered and self._is_local(account) and is_deliverable(account.user_email)

    def invite(self, account: Account, request: RequestInfo | None) -> None:
        """Send the link now. Raises AccountError or Unavailable."""
        if not self.may_invite(account):
            raise AccountError(
                "Only an active local account with an e-mail address can be invited, while db is "
                "in use."
            )
        url = self._mail.link_to(ROUTE, request)
        # Marked first, so that the user can request a link if this message never arrives.
        with self._context.database.transaction() as connection:
            users.mark_invited(connection, account.user_id)
        try:
            self._send_link("INVITATION", account, url, INVITATION_SECONDS)
        except StaleCredentials:
            raise just_deleted(account.username) from None
        self._context.report(EventKind.USER_INVITED, account)

    def link(self, token: str) -> Link | None:
        """Look up a link's token without invalidating it, so that mail scanners do no harm."""
        ticket = self._tickets.find(Purpose.PASSWORD, token)
        if ticket and ticket.account and self._is_valid_for(ticket, ticket.account):
            return Link(ticket, ticket.account)
        return None

    def complete(self, link: Link, password: str, attempt: Attempt) -> Outcome:
        """Set the password, and sign in with it. Raises AccountError or StaleCredentials."""
        account = link.account
        check_new_password(self._context.settings, password, account.username, account.user_email)
        hashed = self._context.hasher.hash(password)
        with self._sessions.account_transaction(
            account.user_id, EventKind.PASSWORD_CHANGED
        ) as transaction:
            if not self._is_valid_for(link.ticket, transaction.account):
                raise StaleCredentials
            one_time_tokens.consume_for(transaction, link.ticket)
            transaction.set_password(hashed)
        self._context.report(EventKind.PASSWORD_CHANGED, account, detail="by a link")
        # Sign in as a known device, so that an attacker's failures do not lock the owner out.
        name_key = names.canonical(account.username)
        attempt = dataclasses.replace(attempt, username=account.username, known_as=name_key)
        return self._completion.complete(attempt, Proof(transaction.account, LOCAL_METHOD))

    def remind(self, account: Account) -> None:
        """Tell a user how to sign in, after someone tried to reuse their e-mail address.

        The message goes to the stored address, since another spelling may be another mailbox.
        """
        if account.status is AccountStatus.INVITED and self.may_invite(account):
            self._send_reset(account, self._mail.link_to(ROUTE, None))
        elif account.may_sign_in:
            self._notify("ADDRESS_IN_USE", account, link=self._mail.link_to("/login", None))
        else:
            self._notify("AWAITS_APPROVAL" if account.awaits_approval else "DEACTIVATED", account)

    def _send_mail(self, address: str, url: str) -> None:
        with self._context.database.reading() as connection:
            found = users.by_email(connection, address, MAX_ACCOUNTS_AT_ADDRESS)
            hashes = [users.password_hash(connection, account.user_id) for account in found]
        for account, stored in zip(found, hashes, strict=True):
            is_deactivated = account.status is AccountStatus.DEACTIVATED
            if is_deactivated or not is_deliverable(account.user_email):
                continue
            self._mail.count_site_wide("reset")
            if account.status is AccountStatus.AWAITING_APPROVAL:
                self._notify("AWAITS_APPROVAL", account)
            # Any other account without a password may be waiting to be linked to an outside method.
            elif self._is_local(account) and (stored or account.invited):
                self._send_reset(account, url)
            else:
                self._notify("NO_RESET", account)

    def _notify(self, kind: str, account: Account, **values: str) -> None:
        values["username"] = account.username
        self._mail.send(Mail(kind, account.user_email, values, self._context.actor.language))

    def _send_reset(self, account: Account, url: str) -> None:
        kind = "FIRST_PASSWORD" if account.invited else "RESET"
        self._send_link(kind, account, url, RESET_SECONDS, self._context.actor.language)
        self._context.report(EventKind.RESET_SENT, account)

    def _send_link(
        self, kind: str, account: Account, url: str, seconds: float, language: str = ""
    ) -> None:
        address = account.user_email
        token = self._tickets.issue(Purpose.PASSWORD, account, {"address": address}, seconds)
        values = {"username": account.username, "link": f"{url}?token={token}"}
        self._mail.send(Mail(kind, address, values, language))

    def _is_valid_for(self, ticket: OneTimeToken, account: Account) -> bool:
        is_same_address = ticket.data["address"] == account.user_email
        return self.is_offered and self._is_local(account) and is_same_address

    def _is_local(self, account: Account) -> bool:
        """An outside owner counts even if unconfigured: it may return or have removed the user."""
        return account.method == LOCAL_METHOD and account.may_sign_in
