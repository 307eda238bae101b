"""Sending e-mail through an SMTP server. The server's TLS certificate is always verified."""

import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage

from authmw.base.errors import ConfigError, Unavailable
from authmw.core.mail.smtp_settings import SmtpSettings
from authmw.files.textfile import tls_context

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Smtp:
    """A mailer that uses the `smtp.` settings. The constructor raises ConfigError."""

    def __init__(self, settings: SmtpSettings) -> None:
        self._settings = settings
        self._security = settings.security or ("tls" if settings.port == 465 else "starttls")
        self._port = settings.port or _PORTS[self._security]
        if problems := list(self._conflicts()):
            raise ConfigError(*problems)
        self._tls()  # so that a bad `ca_file` fails at start-up

    def __call__(self, message: EmailMessage) -> None:
        """Send a message, or raise Unavailable."""
        with self._connected() as server:
            server.send_message(message)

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
    def _connected(self) -> Iterator[smtplib.SMTP]:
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
            raise Unavailable(
                f"The mail server at {settings.host}:{self._port} failed: {_reason(error)}"
            ) from None

    def _connect(self) -> smtplib.SMTP:
        host, timeout = self._settings.host, self._settings.timeout.total_seconds()
        if self._security == "tls":
            return smtplib.SMTP_SSL(host, self._port, timeout=timeout, context=self._tls())
        return smtplib.SMTP(host, self._port, timeout=timeout)


def _reason(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        # The server's reply is left out, since it may quote the credentials.
        return f"it refused smtp.username and smtp.password, with the code {error.smtp_code}."
    return f"{type(error).__name__}: {error}"
