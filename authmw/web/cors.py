"""CORS for the `trusted_origins` setting: answering preflights, and adding response headers."""

import re

from authmw.config.settings import Settings
from authmw.core.request import RequestInfo
from authmw.web.passthrough import with_vary
from authmw.web.reply import JSON, TEXT, EditHeaders, Headers, Reply

# Another origin may post only to these, so it can never act on the account page or the panel.
SIGN_IN_ROUTES = ("/login", "/logout", "/mfa/totp")
PREFLIGHT_SECONDS = 600

_PREFLIGHT_VARIES_BY = "Origin, Access-Control-Request-Method, Access-Control-Request-Headers"
_REPLACED = ("access-control-allow-origin", "access-control-allow-credentials")
_EXPOSED = ("Access-Control-Expose-Headers", "Retry-After, WWW-Authenticate")
_NAMES = re.compile(r"[\w!#$%&'*+.^`|~, -]{0,2000}", re.ASCII)  # a list of HTTP tokens


class Cors:
    def __init__(self, settings: Settings) -> None:
        self._origins = frozenset(settings.trusted_origins)
        self._routes = [settings.prefix + route for route in SIGN_IN_ROUTES]

    def trusted_origin(self, info: RequestInfo) -> str:
        """Return the request's origin if it is listed, or else ""."""
        origin: str = info.environ.get("HTTP_ORIGIN", "")
        return origin if origin in self._origins else ""

    def may_post(self, info: RequestInfo) -> bool:
        return bool(self.trusted_origin(info)) and info.path.removesuffix("/") in self._routes

    def preflight(self, info: RequestInfo) -> Reply | None:
        """Return the answer to a listed origin's preflight, unless that is malformed."""
        verb = info.environ.get("HTTP_ACCESS_CONTROL_REQUEST_METHOD", "")
        names = info.environ.get("HTTP_ACCESS_CONTROL_REQUEST_HEADERS", "")
        origin = self.trusted_origin(info)
        if not (origin and _NAMES.fullmatch(verb) and _NAMES.fullmatch(names)):
            return None
        # Not 204, which may have no Content-Length.
        reply = Reply(200, "", TEXT, headers=_allowing(origin))
        reply.with_header("Access-Control-Allow-Methods", verb)
        if names:
            reply.with_header("Access-Control-Allow-Headers", names)
        reply.edit_headers = lambda headers: with_vary(headers, _PREFLIGHT_VARIES_BY)
        return reply.with_header("Access-Control-Max-Age", PREFLIGHT_SECONDS)

    def after(
        self,
        before: EditHeaders | None,
        info: RequestInfo,
        *,
        is_ours: bool = False,
        is_signed_in: bool = False,
    ) -> EditHeaders:
        """Return a function that edits a response's headers with `before`, and then for CORS."""
        origin = self.trusted_origin(info)

        def edit(headers: Headers) -> Headers:
            headers = with_vary(before(headers) if before else headers, "Origin")
            if not (origin or is_signed_in):
                return headers
            # An application's own would be doubled, or let an unlisted origin read a user's data.
            kept = [header for header in headers if header[0].lower() not in _REPLACED]
            # Our own pages hold CSRF tokens and secrets, so only our JSON can be read.
            if not origin or (is_ours and ("Content-Type", JSON) not in headers):
                return kept
            exposes = any(name.lower() == _EXPOSED[0].lower() for name, _ in kept)
            return [*kept, *_allowing(origin), *([] if exposes else [_EXPOSED])]

        return edit


def is_preflight(info: RequestInfo) -> bool:
    get = info.environ.get
    is_options = get("REQUEST_METHOD") == "OPTIONS"
    return bool(is_options and get("HTTP_ORIGIN") and get("HTTP_ACCESS_CONTROL_REQUEST_METHOD"))


def _allowing(origin: str) -> Headers:
    return [("Access-Control-Allow-Origin", origin), ("Access-Control-Allow-Credentials", "true")]
