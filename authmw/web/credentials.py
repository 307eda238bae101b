"""Authenticating a request by its `Authorization` header, before its cookies are looked at."""

from collections.abc import Callable
from typing import NamedTuple

from authmw.core.access.target import Target
from authmw.core.cookies import Jar
from authmw.core.request import RequestInfo, Work
from authmw.core.sessions.sessions import Identity
from authmw.web.reply import Refusal
from authmw.web.responder import Responder

_HEADER = "HTTP_AUTHORIZATION"

Identify = Callable[[RequestInfo, Jar], Identity]


class CredentialReader(NamedTuple):
    """Handles one scheme. Both functions get the header's text after the scheme."""

    # It returns None if the text is meant for the application. For a wrong one it raises Refusal,
    # so that a script never falls back to a cookie. Its result is trusted, so it must ask
    # SessionValidator, as `ApiTokens.identify` does.
    read: Callable[[str, RequestInfo, Jar], Identity | None]
    work: Callable[[str, RequestInfo], Work]  # what `read` would wait for. This one must not wait


def authorization(info: RequestInfo) -> tuple[str, str]:
    """Return the header's scheme, in lower case, and the text after it."""
    scheme, _, text = info.environ.get(_HEADER, "").strip().partition(" ")
    return scheme.lower(), text.lstrip()


class Credentials:
    def __init__(self, responder: Responder, by_cookies: Identify) -> None:
        self._responder = responder
        self._by_cookies = by_cookies
        self.readers: dict[str, CredentialReader] = {}  # by scheme in lower case, such as "bearer"

    def identify(self, info: RequestInfo, jar: Jar) -> Identity:
        """Return who sent the request. Raises Refusal or Unavailable."""
        identity = self.by_header(info, jar) if _HEADER in info.environ else None
        if identity is None:
            return self._by_cookies(info, jar)
        if identity.scope and not identity.scope.allows(Target.of(info)):
            url = self._responder.urls.current(info)
            raise Refusal(self._responder.outside_scope(info, identity, url))
        return identity

    def by_header(self, info: RequestInfo, jar: Jar) -> Identity | None:
        """Return None if no feature reads the header. The caller must check the result's scope."""
        scheme, text = authorization(info)
        reader = self.readers.get(scheme)
        if reader is None or (identity := reader.read(text, info, jar)) is None:
            return None
        del info.environ[_HEADER]  # the application might log it, or take it for its own
        return identity

    def work_for(self, info: RequestInfo) -> Work:
        """Return what `by_header` would wait for."""
        scheme, text = authorization(info)
        return reader.work(text, info) if (reader := self.readers.get(scheme)) else Work.NONE
