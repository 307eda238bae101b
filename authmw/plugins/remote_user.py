"""The `remote_user` method: the username comes from REMOTE_USER or a trusted proxy's header."""

import logging
import os
import re
from dataclasses import dataclass

from webob import Request

from authmw.base.errors import ConfigError
from authmw.base.model import LoginResult, Profile, SessionRow
from authmw.config.declared import setting
from authmw.core.loading.plugin import Plugin

log = logging.getLogger("authmw")

_HEADER = re.compile(r"[A-Za-z0-9]+(-[A-Za-z0-9]+)*")
_URL = re.compile(r"(?=[!-~]+$)(https?://[^/\\]|/(?![/\\])).*")
_REALM_MARKS = frozenset("@\\")
_UNSET = "(null)"  # what Apache writes for a variable that has no value
# No peer has a multicast address, so only a catch-all network such as 0.0.0.0/0 contains one.
_MULTICAST_ADDRESSES = ("224.0.0.1", "ff02::1")


def _header(name: str) -> str:
    if name and not _HEADER.fullmatch(name):
        raise ValueError("expected a header's name, with hyphens, such as X-Remote-User")
    return name


def _separator(text: str) -> str:
    if len(text) != 1 or text.isalnum():
        raise ValueError("expected one character, such as a comma or |")
    return text


def _realms(realms: tuple[str, ...]) -> tuple[str, ...]:
    if any("*" in realm or not _REALM_MARKS.isdisjoint(realm) for realm in realms):
        raise ValueError("expected realms such as EXAMPLE.ORG, each in full and without @ or \\")
    return tuple(map(_ascii_lower, realms))


def _ascii_lower(text: str) -> str:
    """Unlike str.lower, keep the Kelvin sign distinct from k, so that two realms never merge."""
    return text.encode().lower().decode()


def _url(url: str) -> str:
    if url and not _URL.fullmatch(url):
        raise ValueError("expected an escaped http(s) URL, or a path that starts with /")
    return url


class RemoteUserPlugin(Plugin):
    @dataclass(frozen=True)
    class Settings:
        header: str = setting(
            "", parse=_header, help="The proxy's header with the username, in place of REMOTE_USER."
        )
        email_header: str = setting(
            "", parse=_header, help="The proxy's header with the e-mail address."
        )
        groups_header: str = setting(
            "", parse=_header, help="The proxy's header with the user's groups."
        )
        groups_separator: str = setting(
            ",", parse=_separator, help="The character between two groups in that header."
        )
        strip_realms: tuple[str, ...] = setting(
            (), parse=_realms, help="The names of the one realm to leave out of usernames."
        )
        case_sensitive: bool = setting(
            False,
            help="Whether usernames are case-sensitive, so that Mira and mira are two people.",
        )
        logout_url: str = setting(
            "", parse=_url, help="Where a browser goes after signing out, to sign out there too."
        )

    settings: Settings
    takes_password = False

    def prepare(self) -> None:
        self._warned: set[str] = set()
        if self.settings.header:
            self._check_proxies()
            return
        # Without a proxy to overwrite them, the client could forge these headers.
        problems = [
            f"{self.name}.{key}: only a proxy can vouch for it, so set {self.name}.header too."
            for key in ("email_header", "groups_header")
            if getattr(self.settings, key)
        ]
        if problems:
            raise ConfigError(*problems)

    def login(self, username: str, password: str, request: Request | None) -> LoginResult:
        return LoginResult.unknown_user()

    def autologin(self, request: Request) -> Profile | None:
        sent = self._from_proxy(request) if self.settings.header else self._from_server(request)
        if not sent:
            return None
        username = self._without_realm(sent)
        key = self.site.canonical_name(username)
        external_id = username if self.settings.case_sensitive else key
        if not (key and external_id and external_id.isprintable()):
            self._warn_once("a name that is not a valid username was ignored.")
            return None
        groups, email_header = self._groups(request), self.settings.email_header
        email = self._single(request, email_header) if email_header else None
        return Profile(username, email, groups, external_id, groups_unknown=groups is None)

    def validate_session(self, user_row: SessionRow, request: Request | None) -> bool | Profile:
        profile = None if request is None else self.autologin(request)
        return profile if profile and profile.external_id == user_row.external_id else False

    def logout_redirect(
        self, user_row: SessionRow, return_url: str, request: Request
    ) -> str | None:
        return self.settings.logout_url or None

    def _check_proxies(self) -> None:
        if not self.site.has_trusted_proxies:
            raise ConfigError(
                f"trusted_proxies: required, because anyone can send {self.name}.header. Set it "
                "to your proxy's IP address, such as 127.0.0.1."
            )
        probes = (Request({"REMOTE_ADDR": address}) for address in _MULTICAST_ADDRESSES)
        if any(map(self.site.is_from_trusted_proxy, probes)):
            raise ConfigError(
                "trusted_proxies: it covers every IP address, so anyone could send any "
                f"{self.name}.header. List only your proxy's IP address or network."
            )

    def _from_server(self, request: Request) -> str:
        if _is_wsgiref(request) and "REMOTE_USER" in os.environ:
            self._warn_once(
                "REMOTE_USER was ignored, because wsgiref copies it into every request from the "
                "process's environment. Unset it there."
            )
            return ""
        name = self._text(request, "REMOTE_USER") or ""
        if not name and request.environ.keys() & {"HTTP_X_REMOTE_USER", "HTTP_REMOTE_USER"}:
            self._warn_once(
                "a request named its user in a header, but the server set no REMOTE_USER. If that "
                "header is your proxy's, set %s.header and trusted_proxies.",
                self.name,
            )
        return name

    def _from_proxy(self, request: Request) -> str:
        header = self.settings.header
        if _variable(header) not in request.environ:
            return ""
        if not self.site.is_from_trusted_proxy(request):
            # Behind ProxyFix, REMOTE_ADDR is the client's. The log must not advise trusting that.
            received = request.environ.get("werkzeug.proxy_fix.orig", request.environ)
            self._warn_once(
                "%s from %.60r was ignored, because that is not in trusted_proxies. If it came "
                "through your proxy, list the proxy, and do not let the server rewrite "
                "REMOTE_ADDR (as waitress's trusted_proxy does, and uvicorn without "
                "--no-proxy-headers).",
                header,
                received.get("REMOTE_ADDR") or "unix",
            )
            return ""
        if _is_wsgiref(request):
            self._warn_once(
                "wsgiref reads _ in a header's name as -, so the proxy must drop such headers, or "
                "a client can impersonate anyone. gunicorn and waitress drop them themselves."
            )
        return self._single(request, header)

    def _without_realm(self, name: str) -> str:
        before, _, after = name.partition("\\")
        for user, realm in (name.partition("@")[::2], (after, before)):
            if _ascii_lower(realm) in self.settings.strip_realms:
                # mira@B@A must not become B's mira, however its @ is spelt.
                key = self.site.canonical_name(user)
                return user if key and _REALM_MARKS.isdisjoint(key) else name
        return name

    def _groups(self, request: Request) -> list[str] | None:
        """Return None if they cannot be read. Proxies omit the header for a user with none."""
        header = self.settings.groups_header
        listed = self._text(request, _variable(header)) if header else ""
        if listed is None:
            return None
        return [name for name in listed.split(self.settings.groups_separator) if name.strip()]

    def _single(self, request: Request, header: str) -> str:
        text = self._text(request, _variable(header)) or ""
        if "," in text:
            self._warn_once(
                "%s was ignored, because it has a comma, as it does when it is sent twice. "
                "The proxy must replace a client's header, not add to it.",
                header,
            )
            return ""
        return text

    def _text(self, request: Request, variable: str) -> str | None:
        try:
            text: str = request.environ.get(variable, "").encode("latin-1").decode().strip(" \t")
        except UnicodeError:
            # Guessing another encoding could give two users the same name.
            self._warn_once("%s was ignored, because it is not UTF-8.", variable)
            return None
        return "" if text == _UNSET else text

    def _warn_once(self, message: str, *values: str) -> None:
        """Log each message once, since any client can trigger these and could flood the log."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning(f"%s: {message}", self.name, *values)


def _variable(header: str) -> str:
    return "HTTP_" + header.upper().replace("-", "_")


def _is_wsgiref(request: Request) -> bool:
    return str(request.environ.get("SERVER_SOFTWARE")).startswith("WSGIServer/")
