"""Users changing their own e-mail address, confirmed by a link sent to the new address."""

from collections.abc import Sequence
from dataclasses import dataclass

from authmw.base import emails
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, Session
from authmw.core.accounts import addresses
from authmw.core.context import Context
from authmw.core.mail.account_mail import AccountMail, AddressLink
from authmw.core.mail.sender import deliverable
from authmw.core.request import RequestInfo
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, Purpose
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials

ROUTE = "/account/email/confirm"
LINK_SECONDS = 60 * 60
_LINK = AddressLink("NEW_ADDRESS", ROUTE, Purpose.ADDRESS, LINK_SECONDS)


@dataclass(eq=False, repr=False)
class EmailChange:
    _context: Context
    _allowed_domains: Sequence[str]  # for those who registered themselves
    _sessions: Sessions
    _links: OneTimeTokens
    _account_mail: AccountMail

    def is_offered(self, account: Account) -> bool:
        """Tell whether the account is local. An external method would overwrite the change."""
        return account.method == LOCAL_METHOD

    def request(self, account: Account, typed: str, request: RequestInfo) -> None:
        """Send the link. Raises AccountError or Throttled, but never reveals a taken address."""
        address = deliverable(typed)
        if emails.for_sending(address) == emails.for_sending(account.user_email):
            raise AccountError("That is your e-mail address already.")
        if account.self_registered:
            addresses.allowed(self._allowed_domains, address)
        self._account_mail.confirm_address(request, _LINK, address, account)

    def link(self, user_id: int, token: str) -> OneTimeToken | None:
        """Return the link's token only to its own user, so a mistyped recipient cannot use it."""
        link = self._links.find(Purpose.ADDRESS, token)
        return link if link and link.account and link.account.user_id == user_id else None

    def complete(self, link: OneTimeToken, session: Session) -> None:
        """Store the new e-mail address and notify the old one. Raises StaleCredentials."""
        if link.account is None:
            raise StaleCredentials
        address, user_id = link.data["address"], link.account.user_id
        with self._sessions.account_transaction(user_id, "") as transaction:
            transaction.require_session(session)
            addresses.claim_address(transaction.connection, address, user_id)
            one_time_tokens.consume_for(transaction, link)
            addresses.replace_address(transaction.connection, user_id, address)
        self._account_mail.announce_new_address(transaction.account, address)
