"""CSRF protection, by the Sec-Fetch-Site and Origin headers or else by a signed token."""

import re
import secrets
from collections.abc import Sequence
from typing import NamedTuple, Self

from authmw.base.hosts import host_of, origin_of
from authmw.base.logs import log
from authmw.base.signing import Signer
from authmw.config.settings import Settings
from authmw.core.cookies import Jar
from authmw.core.request import RequestInfo
from authmw.web.cors import Cors
from authmw.web.forms.parsing import Submission, read_id, submission
from authmw.web.reply import HttpError


class CsrfToken(NamedTuple):
    """The `csrf_token` field: `<signature>.<user id>.<form id>.<time>`. Later parts are optional.

    All are packed into this one field because sites' own templates already include it.
    """

    user_id: int  # whom the page was shown to, or 0 if the form is for anyone
    form_id: str  # random, and new each time that the page is shown
    shown_at: int  # or 0

    @classmethod
    def of(cls, sent: Submission) -> Self:
        _, user_id, form_id, shown_at, *_ = f"{sent.text('csrf_token')}...".split(".")
        return cls(read_id(user_id) or 0, form_id, read_id(shown_at) or 0)

    def is_for_another(self, user_id: int) -> bool:
        return self.user_id not in (0, user_id)


class Csrf:
    def __init__(self, settings: Settings, site_secrets: Sequence[str], cors: Cors) -> None:
        self._cors = cors
        self._base, self._clock = origin_of(settings.base_url), settings.clock
        self._signer = Signer(site_secrets, "csrf")

    def token(self, cookie_token: str, user_id: int = 0, *, unique: bool = True) -> str:
        """Return a `csrf_token` that is bound to the session cookie or the form cookie."""
        own = f"{secrets.token_urlsafe(16)}.{int(self._clock.time())}" if unique else ""
        rest = f".{user_id or ''}.{own}".rstrip(".")
        return self._signer.signature(cookie_token + rest) + rest

    def check_headers(self, info: RequestInfo) -> bool:
        """Return whether the headers prove an allowed origin. Raise HttpError for any other."""
        site = info.environ.get("HTTP_SEC_FETCH_SITE")
        origin = info.environ.get("HTTP_ORIGIN")
        if self._cors.may_post(info):
            if site == "cross-site":
                log.warning(
                    "%r is in trusted_origins, but it is another site, so browsers neither keep "
                    "nor send the session cookie for it. Serve both under one domain.",
                    origin,
                )
            return True
        if self._is_same_origin(info):
            return True
        if site is not None:
            log.warning(
                "CSRF protection refused a POST from another site: Sec-Fetch-Site is %.100r.", site
            )
        elif origin is None:
            return False
        elif info.is_https and origin.startswith("http:") and self._is_own_host(info, origin):
            log.warning(
                "CSRF protection refused a POST from %.200r, because this site is served over "
                "https. Open it with https, or correct base_url or the proxy's X-Forwarded-Proto.",
                origin,
            )
        else:
            log.warning(
                "CSRF protection refused a POST whose Origin %.200r does not match the Host "
                "%.200r. If that is this site's public URL, have the proxy pass the Host header "
                "on, or set base_url, or list the proxy in trusted_proxies and have it send "
                "X-Forwarded-Host.",
                origin,
                info.environ.get("HTTP_HOST", ""),
            )
        raise HttpError(403, "CROSS_SITE")

    def is_foreign(self, info: RequestInfo) -> bool:
        """Tell whether a page at another origin, which is not trusted, caused the request."""
        says = "HTTP_SEC_FETCH_SITE" in info.environ or "HTTP_ORIGIN" in info.environ
        return says and not (self._is_same_origin(info) or self._cors.trusted_origin(info))

    def is_foreign_websocket(self, info: RequestInfo) -> bool:
        """Browsers apply no CORS to a WebSocket, so its origin must be checked here."""
        get = info.environ.get
        if "websocket" not in get("HTTP_UPGRADE", "").lower() or not self.is_foreign(info):
            return False
        log.warning(
            "CSRF protection refused a WebSocket whose Origin %.200r does not match the Host "
            "%.200r. If that page is yours, list it in trusted_origins. If it is this site's "
            "public URL, have the proxy pass the Host header on, or set base_url.",
            get("HTTP_ORIGIN", ""),
            get("HTTP_HOST", ""),
        )
        return True

    def read(self, info: RequestInfo, jar: Jar) -> tuple[Submission, bool]:
        """Return a POST's fields, and whether it passed the CSRF check. Raises HttpError."""
        same_origin = self.check_headers(info)
        sent = submission(info)
        return sent, same_origin or self._is_body_trusted(jar, sent)

    def own_page(self, info: RequestInfo, address: str) -> str:
        """Return the path and query of an absolute URL on this site, or "" for any other."""
        url = re.fullmatch(r"(https?://[^/?#]*)(/.*)", address)
        return url[2] if url and origin_of(url[1]) in self._own_origins(info) else ""

    def _is_body_trusted(self, jar: Jar, sent: Submission) -> bool:
        """Tell whether the body has a valid CSRF token or is JSON, which other sites can't send."""
        if sent.is_json:
            return True
        signature, dot, rest = sent.text("csrf_token").partition(".")
        held = jar.form_tokens() + jar.session_tokens()
        return any(self._signer.matches(cookie + dot + rest, signature) for cookie in held)

    def _is_same_origin(self, info: RequestInfo) -> bool:
        if (site := info.environ.get("HTTP_SEC_FETCH_SITE")) is not None:
            return site in ("same-origin", "none")  # "none": the user started it, not a page
        return origin_of(info.environ.get("HTTP_ORIGIN", "")) in self._own_origins(info)

    def _is_own_host(self, info: RequestInfo, origin: str) -> bool:
        return host_of(origin) in map(host_of, self._own_origins(info))

    def _own_origins(self, info: RequestInfo) -> set[str]:
        environ = info.environ
        forwarded = info.proxies.forwarded(environ, "HTTP_X_FORWARDED_HOST")
        hosts = filter(None, (environ.get("HTTP_HOST"), forwarded))
        # A proxy may end TLS without saying so. An https request never trusts an http origin.
        schemes = ("https",) if info.is_https else ("https", "http")
        own = (origin_of(f"{scheme}://{host}") for host in hosts for scheme in schemes)
        return {self._base, *own} - {""}
