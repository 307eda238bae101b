"""Choosing a password by an e-mailed link: after forgetting it, or on an invitation."""

import dataclasses
from typing import NamedTuple

from authmw.base import emails, names
from authmw.base.errors import AccountError
from authmw.base.model import LOCAL_METHOD
from authmw.base.records import Account, AccountStatus, Proof
from authmw.core.accounts.accounts import check_new_password
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Admission, Attempt, Outcome
from authmw.core.mail.sender import Letter, Post, deliverable, is_deliverable
from authmw.core.methods.chain import Lineup
from authmw.core.request import Visitor
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.one_time_tokens import Purpose, Ticket, Tickets
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import Superseded
from authmw.store.accounts import users

ROUTE = "/reset"
RESET_SECONDS = 60 * 60
INVITATION_SECONDS = 3 * 86400
MAX_ACCOUNTS_AT_ADDRESS = 5


class Link(NamedTuple):
    ticket: Ticket
    account: Account


class Reset:
    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        sessions: Sessions,
        links: Tickets,
        post: Post,
        admission: Admission,
    ) -> None:
        self._context = context
        self._lineup = lineup
        self._sessions = sessions
        self._tickets = links
        self._post = post
        self._admission = admission

    @property
    def is_offered(self) -> bool:
        return "reset" in self._context.settings.features and LOCAL_METHOD in self._lineup.methods

    def request(self, typed: str, visitor: Visitor) -> None:
        """Raises AccountError or Throttled, and neither tells whether the address is known."""
        address, url = deliverable(typed), self._post.link_to(ROUTE, visitor)
        # Counted just as it is looked up: whoever uses up the count has sent the owner a link.
        recipient = f"reset {emails.key(address)}"
        self._post.on_request(visitor, recipient, lambda: self._answer(address, url))

    def may_invite(self, account: Account) -> bool:
        return self.is_offered and self._is_local(account) and is_deliverable(account.user_email)

    def invite(self, account: Account, visitor: Visitor | None) -> None:
        """Send the link now. Raises AccountError or Unavailable."""
        if not self.may_invite(account):
            raise AccountError(
                "Only an active local account with an e-mail address can be invited, while db is "
                "in use."
            )
        url = self._post.link_to(ROUTE, visitor)
        # First, so that they can ask for a link themselves if this message never arrives.
        with self._context.database.transaction() as connection:
            users.mark_invited(connection, account.user_id)
        try:
            self._send_link("INVITATION", account, url, INVITATION_SECONDS)
        except Superseded:
            raise AccountError("{name!r} has just been deleted.", name=account.username) from None
        self._context.report(EventKind.USER_INVITED, account)

    def link(self, token: str) -> Link | None:
        """Looking does not spend it, so a mail scanner's visit does no harm."""
        ticket = self._tickets.find(Purpose.PASSWORD, token)
        account = ticket.account if ticket else None
        return Link(ticket, account) if ticket and account and self._fits(ticket, account) else None

    def complete(self, link: Link, password: str, attempt: Attempt) -> Outcome:
        """Set the password, and sign in as by it. Raises AccountError or Superseded."""
        account = link.account
        check_new_password(self._context.settings, password, account.username, account.user_email)
        hashed = self._context.hasher.hash(password)
        with self._sessions.ending(account.user_id, EventKind.PASSWORD_CHANGED) as ending:
            if not self._fits(link.ticket, ending.account):
                raise Superseded
            one_time_tokens.spend_on(ending, link.ticket)
            ending.new_password(hashed)
        self._context.report(EventKind.PASSWORD_CHANGED, account, detail="by a link")
        # As a known device, so that a stranger's guesses do not keep the owner out.
        name_key = names.canonical(account.username)
        attempt = dataclasses.replace(attempt, username=account.username, known_as=name_key)
        return self._admission.admit(attempt, Proof(ending.account, LOCAL_METHOD))

    def remind(self, account: Account) -> None:
        """Tell an account's owner how to get in, after someone tried to use its address anew.

        The letter goes to the stored address, since another spelling may be another mailbox.
        """
        if account.status is AccountStatus.INVITED and self.may_invite(account):
            self._send_reset(account, self._post.link_to(ROUTE, None))
        elif account.may_sign_in:
            self._tell("ADDRESS_IN_USE", account, link=self._post.link_to("/login", None))
        else:
            self._tell("AWAITS_APPROVAL" if account.awaits_approval else "DEACTIVATED", account)

    def _answer(self, address: str, url: str) -> None:
        with self._context.database.reading() as connection:
            found = users.by_email(connection, address, MAX_ACCOUNTS_AT_ADDRESS)
            hashes = [users.password_hash(connection, account.user_id) for account in found]
        for account, stored in zip(found, hashes, strict=True):
            if account.status is AccountStatus.DEACTIVATED or not is_deliverable(
                account.user_email
            ):
                continue
            self._post.count_in_all("reset")
            if account.status is AccountStatus.AWAITING_APPROVAL:
                self._tell("AWAITS_APPROVAL", account)
            # Any other without a password may be waiting to be linked to an outside method.
            elif self._is_local(account) and (stored or account.invited):
                self._send_reset(account, url)
            else:
                self._tell("NO_RESET", account)

    def _tell(self, kind: str, account: Account, **values: str) -> None:
        values["username"] = account.username
        self._post.send(Letter(kind, account.user_email, values, self._context.actor.language))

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
        self._post.send(Letter(kind, address, values, language))

    def _fits(self, ticket: Ticket, account: Account) -> bool:
        is_same_address = ticket.data["address"] == account.user_email
        return self.is_offered and self._is_local(account) and is_same_address

    def _is_local(self, account: Account) -> bool:
        """Whether or not an outside owner is configured: it may come back, or have dropped them."""
        return account.method == LOCAL_METHOD and account.may_sign_in
