"""Sending e-mail, and the rate limits on e-mail that anonymous visitors can request."""

import re
from collections.abc import Callable, Mapping
from email import policy
from email.message import EmailMessage
from email.utils import formatdate, getaddresses, make_msgid
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from authmw.base import emails, names
from authmw.base.errors import AccountError, Unavailable
from authmw.base.logs import log
from authmw.base.redaction import describe
from authmw.config.settings import Settings
from authmw.core.context import Context
from authmw.core.mail import headers
from authmw.core.mail.outbox import Job, Outbox
from authmw.core.request import RequestInfo
from authmw.core.throttling.delays import MIN_SECONDS
from authmw.core.throttling.throttle import Limit, Throttle, Throttled, network_of
from authmw.i18n.languages import Languages

BY_NETWORK = Limit("mail asked for by an address", 10, 15 * 60)
BY_RECIPIENT = Limit("mail to a recipient", 5, 60 * 60)
SITE_WIDE = Limit("mail of one kind", 1000, 60 * 60)

Mailer = Callable[[EmailMessage], object]


class Mail(NamedTuple):
    """One e-mail. Its subject and body have the ids `MAIL_<kind>_SUBJECT` and `MAIL_<kind>`."""

    kind: str
    to: str
    values: Mapping[str, str]
    language: str = ""

    def __repr__(self) -> str:
        return f"Mail({self.kind})"


class MailRenderer:
    """Returns the subject and body of an e-mail, in the recipient's language."""

    def __init__(self, settings: Settings) -> None:
        self._languages = Languages(settings, [Path(__file__).parent])
        self._site = settings.site_name or urlsplit(settings.base_url).hostname

    def __call__(self, message: Mail) -> tuple[str, str]:
        translator = self._languages.translator(message.language)
        values = {"site": self._site or translator("MAIL_UNNAMED_SITE"), **message.values}
        subject = translator(f"MAIL_{message.kind}_SUBJECT", **values)
        return subject, translator(f"MAIL_{message.kind}", **values) + "\n"


class MailSender:
    """Builds and sends e-mail."""

    def __init__(self, context: Context, throttle: Throttle, mailer: Mailer | None) -> None:
        self._context = context
        self._throttle = throttle
        self._render = MailRenderer(context.settings)
        self._outbox = Outbox()
        self.mailer = mailer
        settings = context.settings
        host = urlsplit(settings.base_url).hostname or ""
        senders = getaddresses([settings.mail_from or f"no-reply@{host}"])
        name, address = senders[0] if len(senders) == 1 else ("", "")
        self._address = emails.for_sending(address) or ""
        self._name = headers.decoded(name) or settings.site_name

    def problems(self) -> list[str]:
        settings = self._context.settings
        is_given = settings.mail_from or (self.mailer and settings.base_url)
        if is_given and not (self._address and self._address.isascii()):
            return ["mail_from: expected an e-mail address, as in: The wiki <wiki@example.org>"]
        return []

    def send(self, mail: Mail) -> None:
        """Raises AccountError or Unavailable."""
        if self.mailer is None:
            raise Unavailable("No mail can be sent without smtp.host or mailer.")
        recipient = _for_sending(mail.to)
        # Without utf8, a non-ASCII recipient would become an encoded word, which is undeliverable.
        message = EmailMessage(policy.default.clone(utf8=not recipient.isascii()))
        subject, body = self._render(mail)
        message["From"] = headers.sender(self._name, self._address)
        message["To"] = headers.verbatim("To", recipient)
        message["Subject"] = headers.subject(subject)
        message["Date"] = formatdate(self._context.now(), usegmt=True)
        message_id = make_msgid(domain=self._address.rpartition("@")[2])
        message["Message-ID"] = headers.verbatim("Message-ID", message_id)
        message["Auto-Submitted"] = "auto-generated"
        # Avoid encoding or wrapping where possible, so that a link is readable in the raw message.
        is_plain = body.isascii() and max(map(len, body.splitlines()), default=0) < 998
        message.set_content(body, cte="7bit" if is_plain else "base64")
        # A mailer's error may quote the message, and with it the link.
        secrets = re.findall(r"token=([\w-]+)", body)
        if secrets and not is_plain:
            secrets += str(message.get_payload()).split()
        try:
            self.mailer(message)
        except Exception as error:
            raise Unavailable(describe(error, secrets)) from None

    def link_to(self, route: str, request: RequestInfo | None) -> str:
        """Build a link from `base_url` alone, since an attacker may control SCRIPT_NAME."""
        url = self._context.public_url(None, route)
        if url != self._context.public_url(request, route):
            log.warning(
                "base_url has no path, so e-mailed links leave out this request's SCRIPT_NAME. "
                "If the site is mounted there, add the path to base_url."
            )
        return url

    def send_later(self, job: Job) -> None:
        """Queue a job. It runs as the current actor, whose name and language it uses."""
        actor = self._context.actor

        def as_actor() -> None:
            with self._context.acting(actor):
                job()

        self._outbox.add(as_actor)

    def send_on_request(self, request: RequestInfo, recipient: str, job: Job) -> None:
        """Queue a job that mails an e-mail address that a visitor typed. Raises Throttled.

        Only the job looks the address up, so neither the response nor its timing reveals whether it
        has an account. `recipient` is the key of the limit per recipient.
        """
        self._throttle.count({BY_NETWORK: network_of(request.address), BY_RECIPIENT: recipient})
        self.send_later(job)
        self._context.settings.clock.sleep(MIN_SECONDS)  # hides the job's effect on the timing

    def count_site_wide(self, kind: str) -> None:
        """Apply the site-wide limit, which protects the sender's reputation. Raises Unavailable."""
        try:
            self._throttle.count({SITE_WIDE: kind})
        except Throttled:
            raise Unavailable(
                f"The rate limit of {SITE_WIDE.guesses} e-mails an hour of the kind {kind} was "
                "reached."
            ) from None

    def flush(self) -> None:
        self._outbox.flush()


def is_deliverable(address: str) -> bool:
    return emails.for_sending(address) is not None


def deliverable(typed: str) -> str:
    """Return the e-mail address if it names exactly one mailbox, or raise AccountError."""
    address = names.email_address(typed)
    if not address:
        raise AccountError("Enter an e-mail address.")
    _for_sending(address)
    return address


def inbox_of(address: str) -> str:
    """Return one key for the variants of an e-mail address (dots, +tags) that share an inbox."""
    local, _, domain = emails.key(address).rpartition("@")
    return f"{local.partition('+')[0].replace('.', '')}@{domain}"


def _for_sending(address: str) -> str:
    if recipient := emails.for_sending(address):
        return recipient
    raise AccountError("{address!r} is not an e-mail address.", address=address)
