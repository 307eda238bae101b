"""Authenticating a request by an API token in `Authorization: Bearer`, before its cookies."""

from authmw.core.login.api_tokens import PREFIX, Tokens
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity
from authmw.web.cookies.jar import Jar
from authmw.web.guard import Identify

_HEADER = "HTTP_AUTHORIZATION"


def with_tokens(tokens: Tokens, by_cookies: Identify) -> Identify:
    def identify(request: RequestInfo, jar: Jar) -> Identity:
        """Raises BadToken, so that a script with a bad token never falls back to a cookie."""
        scheme, _, text = request.environ.get(_HEADER, "").strip().partition(" ")
        if scheme.lower() != "bearer" or not text.lstrip().startswith(PREFIX):
            return by_cookies(request, jar)
        identity = tokens.identify(text.lstrip(), request)
        del request.environ[_HEADER]  # the application might log it, or take it for its own
        return identity

    return identify
