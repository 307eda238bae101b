"""A request as the core sees it: client IP address, host, scheme and user agent."""

from enum import Enum, auto
from wsgiref.types import WSGIEnvironment

from webob import Request

from authmw.core.proxies import Proxies

MAX_USER_AGENT_LENGTH = 255


class Work(Enum):
    """The slowest thing that a request may wait for, so that an adapter can choose a thread."""

    NONE = auto()
    LOOKUP = auto()  # the database or a plugin, to identify the user
    PAGE = auto()  # whatever one of our own pages does
    PROVIDER = auto()  # a single sign-on provider
    PASSWORD = auto()  # a hash, and the delay after a wrong password


class RequestInfo:
    """Computes each property only on demand, since most requests need none of them."""

    __slots__ = ("_received", "environ", "path", "proxies", "script_name")

    _received: "RequestInfo"

    def __init__(self, environ: WSGIEnvironment, proxies: Proxies) -> None:
        self.environ = environ
        self.proxies = proxies
        # Copied now, because applications move segments from one to the other as they route.
        self.script_name: str = environ.get("SCRIPT_NAME", "")
        self.path: str = environ.get("PATH_INFO", "")

    def keep_copy(self) -> None:
        """Keep the request as it is now, for `as_received`. An application may change it."""
        if not hasattr(self, "_received"):
            self._received = RequestInfo(self.environ.copy(), self.proxies)

    def as_received(self) -> "RequestInfo":
        return getattr(self, "_received", self)

    @property
    def address(self) -> str:
        return self.proxies.client_address(self.environ)

    @property
    def host(self) -> str:
        """The Host header, with any port. The client chooses it."""
        return str(self.environ.get("HTTP_HOST") or self.environ.get("SERVER_NAME", ""))

    @property
    def is_https(self) -> bool:
        return self.proxies.is_https(self.environ)

    @property
    def user_agent(self) -> str:
        sent = self.environ.get("HTTP_USER_AGENT", "")[:MAX_USER_AGENT_LENGTH]
        text = sent.encode("latin-1", "replace").decode(errors="replace")
        return "".join(char if char.isprintable() else " " for char in text)

    @property
    def webob(self) -> Request:
        return Request(self.environ)
