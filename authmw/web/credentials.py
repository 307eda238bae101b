"""Authenticating a request by its `Authorization` header, before its cookies are looked at."""

from collections.abc import Callable

from authmw.core.cookies import Jar
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity

_HEADER = "HTTP_AUTHORIZATION"

Identify = Callable[[RequestInfo, Jar], Identity]
# It gets the text after the scheme, and returns None if that is meant for the application.
# For a wrong one it raises BadToken, so that a script never falls back to a cookie. Its result is
# trusted, so it must ask SessionValidator, as `ApiTokens.identify` does.
CredentialReader = Callable[[str, RequestInfo], Identity | None]
Readers = dict[str, CredentialReader]  # by scheme in lower case, such as "bearer"


def with_credentials(readers: Readers, by_cookies: Identify) -> Identify:
    def identify(info: RequestInfo, jar: Jar) -> Identity:
        scheme, _, text = info.environ.get(_HEADER, "").strip().partition(" ")
        read = readers.get(scheme.lower())
        if read is None or (identity := read(text.lstrip(), info)) is None:
            return by_cookies(info, jar)
        del info.environ[_HEADER]  # the application might log it, or take it for its own
        return identity

    return identify
