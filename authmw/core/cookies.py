"""authmw's own cookies: naming, signing and setting them, and parsing the Cookie header."""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from itsdangerous.encoding import base64_decode, base64_encode

from authmw.base.hosts import host_name, is_under
from authmw.base.logs import log
from authmw.base.signing import CachingSigner, Signer, digest, new_token
from authmw.config.settings import Settings
from authmw.core.proxies import parse_address
from authmw.core.request import RequestInfo

MAX_CANDIDATES = 8
MAX_NAMES = 256  # cached, of the cookies of all mounts
FLOW_SLOTS = 16
LONGEST_SECONDS = 400 * 86400  # browsers keep no cookie for longer

_NOTES = ("notice", "unsent", "totp", "next", "pastflows", "lastform")
_PURPOSES = ["session", "remember", "step", "device", "form", "ended", "endseen", *_NOTES]
_PURPOSES += [f"flow{slot}" for slot in range(FLOW_SLOTS)]
# With `cookie_domain`. The rest stay with their host.
_FOR_THE_DOMAIN = ("session", "remember", "ended")
_SIGNED = re.compile(r"[\w:-]{43,4000}\.[\w-]{43}", re.ASCII)


class RememberCookie(NamedTuple):
    """The content of a remember-me cookie. The counter goes up with each use."""

    token: str
    counter: int

    def __repr__(self) -> str:
        return f"RememberCookie(counter={self.counter})"


class Cookies:
    """The cookie settings and signers that all requests share."""

    def __init__(self, settings: Settings, secrets: Sequence[str]) -> None:
        self.name = settings.cookie_name
        self.secure = settings.cookie_secure
        self.domain = settings.cookie_domain
        self.shared = _FOR_THE_DOMAIN if self.domain else ()
        self.signers = {purpose: Signer(secrets, purpose) for purpose in _PURPOSES}
        self.signers["session"] = CachingSigner(secrets, "session")
        self.full_name = lru_cache(MAX_NAMES)(self._full_name)
        self._warned = False

    def warn_of_plain_http(self, info: RequestInfo) -> None:
        if self._warned or self.secure is not None or _is_loopback(info):
            return
        self._warned = True
        log.warning(
            "Someone signed in over plain http, where passwords and cookies can be intercepted. "
            "Serve the site over https. If a proxy already does, set base_url, or list the proxy "
            "in trusted_proxies and have it send X-Forwarded-Proto."
        )

    def _full_name(self, purpose: str, script_name: str, is_https: bool) -> str:
        name, is_secure = self.name, is_https and self.secure is not False
        suffix = "" if purpose == "session" else f"_{purpose}"
        if purpose in self.shared:  # by every host and mount
            return f"__Secure-{name}{suffix}" if is_secure else name + suffix
        if mount := script_name.strip("/"):
            name = f"{name}_{digest(ascii(mount))[:8]}"
        # Browsers let neither a sibling subdomain nor plain http set a `__Host-` cookie.
        return f"__Host-{name}{suffix}" if is_secure else name + suffix


class Jar:
    """One request's cookies: those received with a valid signature, and those to send."""

    __slots__ = ("_cookies", "_form_token", "_request", "is_empty", "on_session_end", "outgoing")

    _form_token: str  # set when this response issues a new one

    def __init__(self, cookies: Cookies, info: RequestInfo) -> None:
        self._cookies = cookies
        self._request = info
        self.is_empty = cookies.name not in info.environ.get("HTTP_COOKIE", "")  # of those received
        self.outgoing: dict[str, str] = {}
        self.on_session_end: Callable[[], None] | None = None

    @property
    def has_new_remember_token(self) -> bool:
        return "remember" in self.outgoing

    @property
    def has_new_session(self) -> bool:
        return "session" in self.outgoing and bool(self.tokens_after_reply("session"))

    def session_tokens(self) -> list[str]:
        return self.tokens("session")

    def remember_cookies(self) -> list[RememberCookie]:
        parts = (text.partition(":") for text in self.tokens("remember"))
        return [RememberCookie(token, int(counter)) for token, _, counter in parts]

    def step_tokens(self) -> list[str]:
        return self.tokens("step")

    def device(self) -> str:
        return self.note("device")

    def form_tokens(self) -> list[str]:
        return self.tokens("form")

    def flows(self) -> dict[int, str]:
        held = {slot: self.tokens(f"flow{slot}") for slot in range(FLOW_SLOTS)}
        return {slot: texts[0] for slot, texts in held.items() if texts}

    def past_flows(self) -> str:
        return self.note("pastflows")

    def destination(self) -> str:
        """Return where the visitor was going when they asked for a link by e-mail."""
        return base64_decode(self.note("next")).decode()

    def set_session(self, token: str) -> None:
        if not self._request.is_https:
            self._cookies.warn_of_plain_http(self._request)
        self._set_signed("session", token)
        self._delete("next")

    def set_remember(self, issue: RememberCookie, seconds: float) -> None:
        self._set_signed("remember", f"{issue.token}:{issue.counter}", seconds)

    def set_step(self, token: str, seconds: float) -> None:
        self._set_signed("step", token, seconds)

    def set_device(self, device: str) -> None:
        self._set_signed("device", device, LONGEST_SECONDS)

    def set_flow(self, slot: int, text: str, seconds: float) -> None:
        self._set_signed(f"flow{slot}", text, seconds)

    def set_past_flows(self, text: str, seconds: float) -> None:
        self._set_signed("pastflows", text, seconds)

    def set_destination(self, target: str, seconds: float) -> None:
        self._set_signed("next", base64_encode(target).decode(), seconds)

    def form_token(self) -> str:
        """Return the token of the CSRF cookie, which all tabs share. Issue one if there is none."""
        if held := self.form_tokens():
            return held[0]
        if "form" not in self.outgoing:
            self._form_token = new_token()
            self._set_signed("form", self._form_token)
        return self._form_token

    def tokens_after_reply(self, purpose: str) -> list[str]:
        """Return what the browser will send for this purpose, once it has `outgoing`."""
        if purpose not in self.outgoing:
            return self.tokens(purpose)
        value = self.outgoing[purpose].partition(";")[0].partition("=")[2]
        return [*filter(None, [self._cookies.signers[purpose].unsign(value)])]

    def note(self, purpose: str) -> str:
        """Return the text that an earlier page stored in a signed cookie with `set_note`."""
        return next(iter(self.tokens(purpose)), "")

    def set_note(self, purpose: str, text: str, seconds: float | None = None) -> None:
        if text:
            self._set_signed(purpose, text, seconds)
        else:
            self._delete(purpose)

    def clear_notes(self) -> None:
        for purpose in _NOTES:
            self._delete(purpose)

    def owner_record(self, app_cookie: str) -> str:
        """Return the owner record of an application's cookie.

        It is unsigned, because a change of secret would invalidate it, which would mean "no owner".
        """
        return next(iter(self._values(f"owner_{app_cookie}")), "")

    def set_owner_record(self, app_cookie: str, text: str) -> None:
        if text:  # it must come with every request that the application's cookie may come with
            self._set(f"owner_{app_cookie}", text, LONGEST_SECONDS, cross_site=True)
        else:
            self._delete(f"owner_{app_cookie}")

    def announce_session_end(self) -> None:
        """Tell the other hosts under `cookie_domain`, whose cookies this response cannot expire."""
        if self._cookies.domain:
            self._set_signed("ended", new_token(), LONGEST_SECONDS)

    def take_session_end(self) -> bool:
        """Tell, once for each host and mount, whether a session's end has been announced."""
        if not self._cookies.domain or (ended := self.note("ended")) == self.note("endseen"):
            return False
        self.set_note("endseen", ended, LONGEST_SECONDS)
        return True

    def clear_session(self) -> None:
        self._delete("session")
        self.clear_app_cookies()

    def clear_app_cookies(self) -> None:
        if self.on_session_end:
            self.on_session_end()

    def clear_remember(self) -> None:
        self._delete("remember")

    def clear_step(self) -> None:
        self._delete("step")

    def clear_flow(self, slot: int) -> None:
        self._delete(f"flow{slot}")

    def _name(self, purpose: str) -> str:
        request = self._request
        is_https = request.proxies.is_https(request.environ)
        return self._cookies.full_name(purpose, request.script_name, is_https)

    def _values(self, purpose: str) -> list[str]:
        if self.is_empty:
            return []
        # Split by hand: a parser that honours quotes lets another cookie hide or replace ours.
        ours, values = self._name(purpose), []
        for pair in self._request.environ.get("HTTP_COOKIE", "").split(";"):
            if ours in pair:
                name, equals, value = pair.strip(" \t").partition("=")
                if equals and name == ours:
                    values.append(value)
        return values

    def tokens(self, purpose: str) -> list[str]:
        """Return the received values of this purpose's cookie that have a valid signature."""
        values, tokens = self._values(purpose), []
        if len(values) > 1:
            values = list(dict.fromkeys(filter(_SIGNED.fullmatch, values)))[:MAX_CANDIDATES]
        for value in values:
            if token := self._cookies.signers[purpose].unsign(value):
                tokens.append(token)
        return tokens

    def _set_signed(self, purpose: str, text: str, seconds: float | None = None) -> None:
        self._set(purpose, self._cookies.signers[purpose].sign(text), seconds)

    def _delete(self, purpose: str) -> None:
        self.outgoing.pop(purpose, None)
        if self._values(purpose):
            self._set(purpose, "", 0)

    def _set(
        self, purpose: str, value: str, seconds: float | None, cross_site: bool = False
    ) -> None:
        secure = self._cookies.secure or (self._cookies.secure is None and self._request.is_https)
        same_site = "None" if cross_site and secure else "Lax"  # None needs Secure
        parts = [f"{self._name(purpose)}={value}", "Path=/", "HttpOnly", f"SameSite={same_site}"]
        if purpose in self._cookies.shared:
            parts.append(f"Domain={self._cookies.domain}")
        if seconds is not None:
            parts.append(f"Max-Age={math.ceil(seconds)}")
        if secure:
            parts.append("Secure")
        self.outgoing[purpose] = "; ".join(parts)


def _is_loopback(info: RequestInfo) -> bool:
    if address := parse_address(info.host):
        return address.is_loopback
    return is_under(host_name(info.host), "localhost")
