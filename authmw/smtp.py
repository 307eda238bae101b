"""Handing a message to an SMTP server. The server's certificate is always verified."""

import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage

from authmw.errors import ConfigError, Unavailable
from authmw.feature_settings import SmtpSettings

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Smtp:
    """Raises ConfigError."""

    def __init__(self, settings: SmtpSettings) -> None:
        self._settings = settings
        self._security = settings.security or ("tls" if settings.port == 465 else "starttls")
        self._port = settings.port or _PORTS[self._security]
        if problems := list(self._conflicts()):
            raise ConfigError(*problems)
        try:
            self._tls = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
            raise ConfigError(
                f"smtp.ca_file: cannot read {settings.ca_file}: {reason or error.strerror}."
            ) from None

    def __call__(self, message: EmailMessage) -> None:
        """Raises Unavailable."""
        with self._connected() as server:
            server.send_message(message)

    def try_out(self) -> None:
        """Connect and sign in, but send nothing. Raises Unavailable."""
        with self._connected() as server:
            server.noop()

    def _conflicts(self) -> Iterator[str]:
        settings = self._settings
        if bool(settings.username) != bool(settings.password):
            yield "smtp.username: give both this and smtp.password, or neither."
        if not f"{settings.username}{settings.password}".isascii():
            yield "smtp.password: Python's SMTP client takes only ASCII here and in smtp.username."
        if settings.password and self._security == "none" and settings.host not in _LOOPBACK:
            yield "smtp.security: none would send smtp.password in the clear."

    @contextmanager
    def _connected(self) -> Iterator[smtplib.SMTP]:
        settings = self._settings
        try:
            with closing(self._connect()) as server:
                if self._security == "starttls":
                    server.starttls(context=self._tls)  # raises if it is not offered
                if settings.username:
                    server.login(settings.username, settings.password)
                yield server
                with suppress(OSError):  # the message has been accepted by now
                    server.quit()
        except (OSError, ValueError) as error:
            raise Unavailable(
                f"The mail server at {settings.host}:{self._port} failed: "
                f"{type(error).__name__}: {error}"
            ) from None

    def _connect(self) -> smtplib.SMTP:
        host, timeout = self._settings.host, self._settings.timeout.total_seconds()
        if self._security == "tls":
            return smtplib.SMTP_SSL(host, self._port, timeout=timeout, context=self._tls)
        return smtplib.SMTP(host, self._port, timeout=timeout)
