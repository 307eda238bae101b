"""Writing an e-mail, and handing it to the mailer."""

import re
from collections.abc import Callable, Sequence
from email import policy
from email.message import EmailMessage
from email.utils import formatdate, getaddresses, make_msgid
from pathlib import Path
from urllib.parse import urlsplit

from authmw.base import emails, names
from authmw.base.errors import AccountError, Unavailable
from authmw.base.redaction import describe
from authmw.core.context import Context
from authmw.core.mail import headers
from authmw.core.mail.message import Mail, Unconfirmed, Undeliverable
from authmw.i18n.languages import Languages

Mailer = Callable[[EmailMessage], object]


class MailSender:
    def __init__(self, context: Context, mailer: Mailer | None, folders: Sequence[Path]) -> None:
        """`folders` are those of the features that may have e-mail texts of their own."""
        self._context = context
        self.mailer = mailer
        settings = context.settings
        self._languages = Languages(settings, [*folders, Path(__file__).parent])
        host = urlsplit(settings.base_url).hostname or ""
        self._site = settings.site_name or host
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

    def missing_texts(self, kind: str) -> list[str]:
        known = self._languages.translator()
        return [one for one in (f"MAIL_{kind}", f"MAIL_{kind}_SUBJECT") if one not in known]

    def subject(self, mail: Mail, language: str) -> str:
        return self._text(mail._replace(language=language), "_SUBJECT")

    def send(self, mail: Mail) -> str:
        """Return the SMTP server's answer, if there is one. Raises AccountError or Unavailable."""
        if self.mailer is None:
            raise Unavailable("No mail can be sent without smtp.host or mailer.")
        recipient = _for_sending(mail.to)
        # Without utf8, a non-ASCII recipient would become an encoded word, which is undeliverable.
        message = EmailMessage(policy.default.clone(utf8=not recipient.isascii()))
        subject, body = self._text(mail, "_SUBJECT"), self._text(mail, "") + "\n"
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
        from authmw.core.mail.smtp import is_permanent  # slow to import

        try:
            answer = self.mailer(message)
        except (Exception, SystemExit) as error:
            kind: type[Unavailable] = Undeliverable if is_permanent(error) else Unavailable
            kind = Unconfirmed if isinstance(error, Unconfirmed) else kind
            raise kind(describe(error, secrets)) from None
        return str(answer) if self.uses_smtp else ""

    @property
    def uses_smtp(self) -> bool:
        return self.mailer is not None and self._context.settings.mailer is None

    def _text(self, mail: Mail, suffix: str) -> str:
        translator = self._languages.translator(mail.language)
        values = {"site": self._site or translator("MAIL_UNNAMED_SITE"), "link": "", **mail.values}
        return translator(f"MAIL_{mail.kind}{suffix}", **values)


def is_deliverable(address: str) -> bool:
    return emails.for_sending(address) is not None


def deliverable(typed: str) -> str:
    """Return the e-mail address if it names exactly one mailbox, or raise AccountError."""
    address = names.email_address(typed)
    if not address:
        raise AccountError("Enter an e-mail address.")
    _for_sending(address)
    return address


def _for_sending(address: str) -> str:
    if recipient := emails.for_sending(address):
        return recipient
    raise AccountError("{address!r} is not an e-mail address.", address=address)
