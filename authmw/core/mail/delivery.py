"""Sending a message from the outbox. Its link is made only now, so that none is ever stored."""

from dataclasses import dataclass

from authmw.base.errors import AccountError, Unavailable
from authmw.base.logs import logging_outage
from authmw.core.accounts.accounts import account_by_id
from authmw.core.context import Context
from authmw.core.mail.message import About, Mail, Undeliverable
from authmw.core.mail.sender import MailSender
from authmw.core.sessions.one_time_tokens import OneTimeTokens
from authmw.core.sessions.transaction import StaleCredentials


@dataclass(eq=False, repr=False)
class Delivery:
    _context: Context
    _links: OneTimeTokens
    _sender: MailSender

    def __call__(self, mail: Mail) -> None:
        """Raises Unavailable. A link that has been cancelled meanwhile is not sent."""
        account, token = None, ""
        if mail.purpose and mail.about:
            account = account_by_id(self._context, mail.about.user_id)
            if not (account and account.may_sign_in and About.of(account) == mail.about):
                return
        if mail.purpose:
            try:
                token = self._links.issue(mail.purpose, account, {"address": mail.to}, mail.seconds)
            except StaleCredentials:
                return
        if mail.route:
            link = self._context.public_url(None, mail.route) + (f"?token={token}" if token else "")
            mail = mail._replace(values={**mail.values, "link": link})
        try:
            self._sender.send(mail)
        except AccountError as error:
            raise Undeliverable(str(error)) from None
        except Unavailable:
            if token:  # or the tokens of failed attempts would push out the account's good ones
                with logging_outage("The link of an unsent e-mail was not cancelled."):
                    self._links.withdraw(token)
            raise
        if mail.event and account:
            self._context.report(mail.event, account)
