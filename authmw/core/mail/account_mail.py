"""E-mail about accounts: invitations, links that visitors ask for, and reminders."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from authmw.base import emails
from authmw.base.errors import AccountError
from authmw.base.logs import log
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, AccountStatus
from authmw.core.accounts.accounts import just_deleted
from authmw.core.accounts.addresses import MAX_ACCOUNTS_AT_ADDRESS, owners_of
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.mail.limits import MailLimits, inbox_of
from authmw.core.mail.message import About, Mail
from authmw.core.mail.outbox import Outbox
from authmw.core.mail.sender import MailSender, is_deliverable
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions.one_time_tokens import OneTimeTokens, Purpose, is_feature_purpose
from authmw.core.sessions.transaction import StaleCredentials
from authmw.core.throttling.delays import MIN_SECONDS
from authmw.store.accounts import users
from authmw.store.engine.database import Conflict, Connection

RESET_ROUTE = "/reset"
RESET_SECONDS = 60 * 60
INVITATION_SECONDS = 3 * 86400


class AddressLink(NamedTuple):
    """A kind of link that proves that someone can read the mail to an address."""

    mail: str  # the kind of Mail
    route: str
    purpose: str
    seconds: float


_RESET = AddressLink("RESET", RESET_ROUTE, Purpose.PASSWORD, RESET_SECONDS)
_FIRST_PASSWORD = _RESET._replace(mail="FIRST_PASSWORD")
_INVITATION = _RESET._replace(mail="INVITATION", seconds=INVITATION_SECONDS)


@dataclass(eq=False, repr=False)
class AccountMail:
    _context: Context
    _chain: MethodChain
    _sender: MailSender
    _outbox: Outbox
    _limits: MailLimits
    _links: OneTimeTokens

    def __post_init__(self) -> None:
        self._outbox.resolve = self._resolve

    @property
    def has_local_accounts(self) -> bool:
        return LOCAL_METHOD in self._chain.methods

    @property
    def is_reset_offered(self) -> bool:
        return "reset" in self._context.settings.features and self.has_local_accounts

    def sole_owner(self, connection: Connection, address: str) -> Account | None:
        """Return the account that a feature's link to this e-mail address is for, if any."""
        match owners_of(connection, address) if self.has_local_accounts else []:
            case [account] if is_active_local(account) and is_deliverable(account.user_email):
                return account
        return None

    def may_invite(self, account: Account) -> bool:
        is_reachable = is_active_local(account) and is_deliverable(account.user_email)
        return self.is_reset_offered and is_reachable

    def invite(self, account: Account, request: RequestInfo | None = None) -> None:
        """Send the link now. Raises AccountError, or Unavailable even if it will be retried."""
        if not self.may_invite(account):
            raise AccountError(
                "Only an active local account with an e-mail address can be invited, and only if "
                "db is among the sign-in methods."
            )
        self.warn_of_mount(request)
        # Marked first, so that the user can request a link if this message never arrives.
        self._context.database.write(users.mark_invited, account.user_id)
        mail = self._with_link(_INVITATION, account.user_email, account, EventKind.USER_INVITED)
        try:
            self._outbox.send_now(mail._replace(language=""))
        except Conflict:
            raise just_deleted(account.username) from None

    def request_reset(self, request: RequestInfo, address: str) -> None:
        """Mail each account at an address a reset link, or say why not. Raises Throttled."""
        self.request_link(request, _RESET, address)

    def request_link(self, request: RequestInfo, link: AddressLink, address: str) -> None:
        """Mail a link to whoever has an account at an address. Raises Throttled."""
        # Keyed as in the lookup, so that whoever exhausts the limit has sent the owner a link.
        self._limits.count_request(
            request, f"{link.mail.lower()} {emails.key(address)}", link.seconds
        )
        self._ask(request, self._with_link(link, address, None))

    def confirm_address(
        self, request: RequestInfo, link: AddressLink, address: str, account: Account | None = None
    ) -> None:
        """Mail a link to an address, or a reminder if it is another account's. Raises Throttled."""
        self._limits.count_request(request, inbox_of(address), link.seconds)
        if account:
            # Cancels the earlier link. If only a free address did that, its user could tell.
            with suppress(StaleCredentials):
                self._links.issue(link.purpose, account, {"address": address}, link.seconds)
        self._ask(request, self._with_link(link, address, account))

    def announce_new_address(self, before: Account, address: str) -> None:
        """Report that an account's e-mail address has changed, and tell the old one."""
        detail = f"{before.user_email} to {address}"
        self._context.report(EventKind.EMAIL_CHANGED, before, detail=detail)
        # An invitation that nobody has accepted may have gone to a stranger, by a typing error.
        is_correction = before.invited and self._context.actor.name != before.username
        if self._sender.mailer and is_deliverable(before.user_email) and not is_correction:
            kind = "EMAIL_CHANGED" if address else "EMAIL_REMOVED"
            self._outbox.add(self._notice(kind, before, address=address))

    def warn_of_mount(self, request: RequestInfo | None) -> None:
        """Links are built from `base_url` alone, since an attacker may control SCRIPT_NAME."""
        if self._context.public_url(None, "") != self._context.public_url(request, ""):
            log.warning(
                "base_url has no path, so e-mailed links leave out this request's SCRIPT_NAME. "
                "If the site is mounted there, add the path to base_url."
            )

    def _ask(self, request: RequestInfo, mail: Mail) -> None:
        """Queue a request for an address that a visitor typed.

        Only `_resolve` looks the address up, so neither the response nor its timing reveals whether
        it has an account.
        """
        self.warn_of_mount(request)
        self._outbox.add_request(mail)
        self._context.settings.clock.sleep(MIN_SECONDS)  # hides the mail thread's effect on timing

    def _resolve(self, asked: Mail) -> list[Mail]:
        if asked.purpose is Purpose.PASSWORD:
            kind, answers = "reset", list(self._answer_reset(asked.to))
        elif is_feature_purpose(asked.purpose or ""):
            kind, answers = asked.kind, self._answer_feature(asked)
        else:
            user_id = asked.about.user_id if asked.about else None
            owners = self._context.database.read(owners_of, asked.to, user_id)
            reachable = (owner for owner in owners if is_deliverable(owner.user_email))
            kind = str(asked.purpose)
            answers = list(map(self._reminder, reachable)) if owners else [asked]
        allowed = (mail for mail in answers if self._limits.count_site_wide(kind))
        return [mail if mail.purpose else mail._replace(seconds=asked.seconds) for mail in allowed]

    def _reminder(self, account: Account) -> Mail:
        """Tell a user how to sign in, after someone tried to reuse their e-mail address.

        The message goes to the stored address, since another spelling may be another mailbox.
        """
        if account.status is AccountStatus.INVITED and self.may_invite(account):
            return self._reset(account, is_first=True)
        if account.may_sign_in:
            return self._notice("ADDRESS_IN_USE", account)._replace(route="/login")
        kind = "AWAITS_APPROVAL" if account.awaits_approval else "DEACTIVATED"
        return self._notice(kind, account)

    def _answer_feature(self, asked: Mail) -> list[Mail]:
        account = self._context.database.read(self.sole_owner, asked.to)
        if account is None:
            return []
        values = {"username": account.username}
        return [asked._replace(to=account.user_email, values=values, about=About.of(account))]

    def _answer_reset(self, address: str) -> Iterator[Mail]:
        with self._context.database.reading() as connection:
            found = users.by_email(connection, address, MAX_ACCOUNTS_AT_ADDRESS)
            hashes = [users.password_hash(connection, account.user_id) for account in found]
            by_link = self._context.signs_in_by_link and self.sole_owner(connection, address)
        for account, stored in zip(found, hashes, strict=True):
            is_deactivated = account.status is AccountStatus.DEACTIVATED
            if is_deactivated or not is_deliverable(account.user_email):
                continue
            if account.status is AccountStatus.AWAITING_APPROVAL:
                yield self._notice("AWAITS_APPROVAL", account)
            # Any other account without a password may be waiting to be linked to an outside method.
            elif is_active_local(account) and (stored or account.invited or by_link):
                yield self._reset(account, is_first=not stored)
            else:
                yield self._notice("NO_RESET", account)

    def _notice(self, kind: str, account: Account, **values: str) -> Mail:
        values["username"], language = account.username, self._context.actor.language
        return Mail(kind, account.user_email, values, language, About.of(account))

    def _reset(self, account: Account, *, is_first: bool) -> Mail:
        link = _FIRST_PASSWORD if is_first else _RESET
        return self._with_link(link, account.user_email, account, EventKind.RESET_SENT)

    def _with_link(
        self, link: AddressLink, to: str, account: Account | None, event: EventKind | None = None
    ) -> Mail:
        values = {"username": account.username} if account else {}
        about, language = About.of(account) if account else None, self._context.actor.language
        mail = Mail(link.mail, to, values, language, about, event=event)
        return mail._replace(route=link.route, purpose=link.purpose, seconds=link.seconds)


def is_active_local(account: Account) -> bool:
    """An outside owner counts even if unconfigured: it may return or have removed the user."""
    return account.method == LOCAL_METHOD and account.may_sign_in
