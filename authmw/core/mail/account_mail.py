"""E-mail about an existing account: invitations, password reset links and reminders."""

from dataclasses import dataclass
from typing import NamedTuple

from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, AccountStatus
from authmw.core.accounts.accounts import just_deleted
from authmw.core.accounts.addresses import MAX_ACCOUNTS_AT_ADDRESS, owners_of
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.mail.sender import Mail, MailSender, inbox_of, is_deliverable
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions.one_time_tokens import OneTimeTokens, Purpose
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store.accounts import users

RESET_ROUTE = "/reset"
RESET_SECONDS = 60 * 60
INVITATION_SECONDS = 3 * 86400


class AddressLink(NamedTuple):
    """A kind of link that proves that someone can read the mail to an address."""

    route: str
    purpose: Purpose
    seconds: float
    mail: str  # the kind of Mail
    limit: str  # its name under the site-wide rate limit


@dataclass(eq=False, repr=False)
class AccountMail:
    _context: Context
    _chain: MethodChain
    _links: OneTimeTokens
    _mail: MailSender

    @property
    def is_reset_offered(self) -> bool:
        return "reset" in self._context.settings.features and LOCAL_METHOD in self._chain.methods

    def may_invite(self, account: Account) -> bool:
        is_reachable = is_active_local(account) and is_deliverable(account.user_email)
        return self.is_reset_offered and is_reachable

    def invite(self, account: Account, request: RequestInfo | None = None) -> None:
        """Send the link now. Raises AccountError or Unavailable."""
        if not self.may_invite(account):
            raise AccountError(
                "Only an active local account with an e-mail address can be invited, and only if "
                "db is among the sign-in methods."
            )
        url = self._mail.link_to(RESET_ROUTE, request)
        # Marked first, so that the user can request a link if this message never arrives.
        self._context.database.write(users.mark_invited, account.user_id)
        try:
            self._send_link("INVITATION", account, url, INVITATION_SECONDS)
        except StaleCredentials:
            raise just_deleted(account.username) from None
        self._context.report(EventKind.USER_INVITED, account)

    def confirm_address(
        self, request: RequestInfo, link: AddressLink, address: str, account: Account | None = None
    ) -> None:
        """Mail a link to an address, or a reminder if it is another account's. Raises Throttled."""
        url, user_id = self._mail.link_to(link.route, request), account.user_id if account else None

        def send() -> None:
            owners = self._context.database.read(owners_of, address, user_id)
            for owner in owners:
                self._mail.count_site_wide(link.limit)
                self._remind(owner)
            if not owners:
                self._mail.count_site_wide(link.limit)
                token = self._links.issue(link.purpose, account, {"address": address}, link.seconds)
                values = {"link": f"{url}?token={token}"}
                self._mail.send(Mail(link.mail, address, values, self._context.actor.language))

        self._mail.send_on_request(request, inbox_of(address), send)

    def announce_new_address(self, before: Account, address: str) -> None:
        """Report that an account's e-mail address has changed, and tell the old one."""
        detail = f"{before.user_email} to {address}"
        self._context.report(EventKind.EMAIL_CHANGED, before, detail=detail)
        if self._mail.mailer and is_deliverable(before.user_email):
            self._mail.send_later(lambda: self._notify("EMAIL_CHANGED", before, address=address))

    def _remind(self, account: Account) -> None:
        """Tell a user how to sign in, after someone tried to reuse their e-mail address.

        The message goes to the stored address, since another spelling may be another mailbox.
        """
        if account.status is AccountStatus.INVITED and self.may_invite(account):
            self._send_reset(account, self._mail.link_to(RESET_ROUTE, None))
        elif account.may_sign_in:
            self._notify("ADDRESS_IN_USE", account, link=self._mail.link_to("/login", None))
        else:
            self._notify("AWAITS_APPROVAL" if account.awaits_approval else "DEACTIVATED", account)

    def answer_reset_request(self, address: str, url: str) -> None:
        """Send each account with this e-mail address a reset link, or say why it gets none."""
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
            elif is_active_local(account) and (stored or account.invited):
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
        token = self._links.issue(Purpose.PASSWORD, account, {"address": address}, seconds)
        values = {"username": account.username, "link": f"{url}?token={token}"}
        self._mail.send(Mail(kind, address, values, language))


def is_active_local(account: Account) -> bool:
    """An outside owner counts even if unconfigured: it may return or have removed the user."""
    return account.method == LOCAL_METHOD and account.may_sign_in
