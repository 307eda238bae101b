"""Sending e-mail through an SMTP server. The server's TLS certificate is always verified."""

import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage

from authmw.base.errors import ConfigError, Unavailable
from authmw.core.mail.message import Unconfirmed, Undeliverable
from authmw.core.mail.smtp_settings import SmtpSettings
from authmw.files.textfile import tls_context

FINAL_REPLY_SECONDS = 120.0
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_SEND_THE_MESSAGE = 354
_PERMANENT = range(500, 600)
_SIGN_IN_FIRST = 530
_ABOUT_A_MESSAGE = (smtplib.SMTPSenderRefused, smtplib.SMTPRecipientsRefused, smtplib.SMTPDataError)


class _Client(smtplib.SMTP):
    """Keeps the last reply, which `send_message` does not return, and waits long for that one."""

    last_reply = (0, b"")

    def getreply(self) -> tuple[int, bytes]:
        has_sent_message = self.last_reply[0] == _SEND_THE_MESSAGE
        if has_sent_message and self.sock:  # a server may scan it for spam before it answers
            self.sock.settimeout(max(self.timeout, FINAL_REPLY_SECONDS))
        try:
            self.last_reply = super().getreply()
        except smtplib.SMTPServerDisconnected:
            if has_sent_message:
                raise Unconfirmed(
                    "The mail server got the message, but did not confirm it."
                ) from None
            raise
        if has_sent_message and self.sock:
            self.sock.settimeout(self.timeout)
        return self.last_reply


class _TlsClient(_Client, smtplib.SMTP_SSL):
    pass


class Smtp:
    """A mailer that uses the `smtp.` settings. The constructor raises ConfigError."""

    def __init__(self, settings: SmtpSettings) -> None:
        self._settings = settings
        self._security = settings.security or ("tls" if settings.port == 465 else "starttls")
        self._port = settings.port or _PORTS[self._security]
        self._label = f"The mail server at {settings.host}:{self._port}"
        if problems := list(self._conflicts()):
            raise ConfigError(*problems)
        self._tls()  # so that a bad `ca_file` fails at start-up

    def __call__(self, message: EmailMessage) -> str:
        """Send a message, and return the server's answer. Raises Unavailable."""
        with self._connected() as server:
            try:
                server.send_message(message)
            except smtplib.SMTPNotSupportedError:
                raise Undeliverable(
                    f"{self._label} cannot send to an e-mail address that is not ASCII."
                ) from None
            return _answer(*server.last_reply)

    def check_connection(self) -> None:
        """Connect and sign in, but send nothing. Raises Unavailable."""
        with self._connected() as server:
            server.noop()

    def _tls(self) -> ssl.SSLContext:
        """Build a new context each time, since gevent may patch `ssl` after start-up."""
        return tls_context("smtp", self._settings.ca_file)

    def _conflicts(self) -> Iterator[str]:
        settings = self._settings
        if bool(settings.username) != bool(settings.password):
            yield "smtp.username: give both this and smtp.password, or neither."
        if not f"{settings.username}{settings.password}".isascii():
            yield "smtp.password: Python's SMTP client takes only ASCII here and in smtp.username."
        if settings.password and self._security == "none" and settings.host not in _LOOPBACK:
            yield "smtp.security: none would send smtp.password unencrypted."

    @contextmanager
    def _connected(self) -> Iterator[_Client]:
        settings = self._settings
        try:
            with closing(self._connect()) as server:
                if self._security == "starttls":
                    server.starttls(context=self._tls())  # raises if it is not offered
                if settings.username:
                    server.login(settings.username, settings.password)
                yield server
                with suppress(OSError):  # the message has been accepted by now
                    server.quit()
        except (OSError, ValueError, ConfigError) as error:
            kind = Undeliverable if is_permanent(error) else Unavailable
            raise kind(f"{self._label} {_reason(error)}") from None

    def _connect(self) -> _Client:
        host, timeout = self._settings.host, self._settings.timeout.total_seconds()
        if self._security == "tls":
            return _TlsClient(host, self._port, timeout=timeout, context=self._tls())
        return _Client(host, self._port, timeout=timeout)


def is_permanent(error: BaseException) -> bool:
    """Tell whether a server has refused this very message with a 5xx code.

    Anything else may pass, or be put right in time, such as a wrong `smtp.password`.
    """
    is_about_message = isinstance(error, _ABOUT_A_MESSAGE)
    code, _ = _reply_in(error) or (0, b"")
    is_refused = is_about_message and code in _PERMANENT and code != _SIGN_IN_FIRST
    return is_refused or isinstance(error, Undeliverable)


def _reply_in(error: BaseException) -> tuple[int, bytes | str] | None:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return next(iter(error.recipients.values()), None)
    if isinstance(error, smtplib.SMTPResponseException):
        return error.smtp_code, error.smtp_error
    return None


def _answer(code: int, text: bytes | str) -> str:
    words = text.decode(errors="replace") if isinstance(text, bytes) else text
    return " ".join([str(code), *words.split()])


def _reason(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        # The server's reply is left out, since it may quote the credentials.
        return f"refused smtp.username and smtp.password, with the code {error.smtp_code}."
    if reply := _reply_in(error):
        return f"answered: {_answer(*reply)}"
    hint = ""
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = " Check smtp.host and smtp.ca_file."
    elif isinstance(error, ssl.SSLError | smtplib.SMTPNotSupportedError):
        hint = " Check smtp.port and smtp.security."
    return f"failed: {type(error).__name__}: {str(error).removesuffix('.')}.{hint}"
