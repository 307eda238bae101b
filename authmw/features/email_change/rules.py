"""Users changing their own e-mail address, confirmed by a link sent to the new address."""

from collections.abc import Sequence
from dataclasses import dataclass

from authmw.base import emails
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, Session
from authmw.core.accounts import addresses
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.mail.account_mail import AccountMail
from authmw.core.mail.sender import Mail, MailSender, deliverable, inbox_of, is_deliverable
from authmw.core.request import RequestInfo
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, Purpose
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.accounts import users
from authmw.store.tickets import keep_newest

ROUTE = "/account/email/confirm"
LINK_SECONDS = 60 * 60


@dataclass(eq=False, repr=False)
class AddressChange:
    _context: Context
    _allowed_domains: Sequence[str]  # for those who registered themselves
    _sessions: Sessions
    _links: OneTimeTokens
    _mail: MailSender
    _account_mail: AccountMail

    def is_offered(self, account: Account) -> bool:
        """Tell whether the account is local. An external method would overwrite the change."""
        return account.method == LOCAL_METHOD

    def request(self, account: Account, typed: str, request: RequestInfo) -> None:
        """Send the link. Raises AccountError or Throttled, but never reveals a taken address."""
        address = deliverable(typed)
        if emails.for_sending(address) == emails.for_sending(account.user_email):
            raise AccountError("That is your address already.")
        if account.self_registered:
            addresses.allowed(self._allowed_domains, address)
        url = self._mail.link_to(ROUTE, request)
        self._mail.send_on_request(
            request, inbox_of(address), lambda: self._send_link_or_reminder(account, address, url)
        )

    def link(self, user_id: int, token: str) -> OneTimeToken | None:
        """Return the link's token only to its own user, so a mistyped recipient cannot use it."""
        ticket = self._links.find(Purpose.ADDRESS, token)
        return ticket if ticket and ticket.account and ticket.account.user_id == user_id else None

    def complete(self, ticket: OneTimeToken, session: Session) -> None:
        """Store the new e-mail address and notify the old one. Raises StaleCredentials."""
        if ticket.account is None:
            raise StaleCredentials
        address, user_id = ticket.data["address"], ticket.account.user_id
        with self._sessions.account_transaction(user_id, "") as transaction:
            transaction.require_session(session)
            addresses.claim_address(transaction.connection, address, user_id)
            one_time_tokens.consume_for(transaction, ticket)
            users.update(transaction.connection, user_id, user_email=address)
            # Otherwise reset links sent to the old address would work if it were set again.
            keep_newest(transaction.connection, user_id, Purpose.PASSWORD, 0)
        username, before = transaction.account.username, transaction.account.user_email
        self._context.report(
            EventKind.EMAIL_CHANGED, transaction.account, detail=f"{before} to {address}"
        )
        if is_deliverable(before):
            values = {"username": username, "address": address}
            message = Mail("EMAIL_CHANGED", before, values, self._context.actor.language)
            self._mail.send_later(lambda: self._mail.send(message))

    def _send_link_or_reminder(self, account: Account, address: str, url: str) -> None:
        language = self._context.actor.language
        owners = self._context.database.read(addresses.owners_of, address, account.user_id)
        for owner in owners:
            self._mail.count_site_wide("address")
            self._account_mail.remind(owner)
        if owners:
            return
        self._mail.count_site_wide("address")
        token = self._links.issue(Purpose.ADDRESS, account, {"address": address}, LINK_SECONDS)
        self._mail.send(Mail("NEW_ADDRESS", address, {"link": f"{url}?token={token}"}, language))
