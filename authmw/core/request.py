"""A request as the core sees it: client IP address, scheme, user agent and signed cookies."""

from typing import NamedTuple, Protocol
from wsgiref.types import WSGIEnvironment

from webob import Request

from authmw.core.proxies import Proxies

MAX_USER_AGENT_LENGTH = 255
FLOW_SLOTS = 16


class RequestInfo:
    """Computes each property only on demand, since most requests need none of them."""

    __slots__ = ("environ", "path", "proxies", "script_name")

    def __init__(self, environ: WSGIEnvironment, proxies: Proxies) -> None:
        self.environ = environ
        self.proxies = proxies
        # Copied now, because applications move segments from one to the other as they route.
        self.script_name: str = environ.get("SCRIPT_NAME", "")
        self.path: str = environ.get("PATH_INFO", "")

    @property
    def address(self) -> str:
        return self.proxies.client_address(self.environ)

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


class RememberCookie(NamedTuple):
    """The content of a remember-me cookie. The counter goes up with each use."""

    token: str
    counter: int

    def __repr__(self) -> str:
        return f"RememberCookie(counter={self.counter})"


class CookieJar(Protocol):
    """Reads, sets and clears a browser's cookies. Only correctly signed values are returned."""

    def session_tokens(self) -> list[str]: ...

    def remember_cookies(self) -> list[RememberCookie]: ...

    def step_tokens(self) -> list[str]: ...

    def device(self) -> str: ...

    def flows(self) -> dict[int, str]: ...

    def past_flows(self) -> str: ...

    def destination(self) -> str: ...

    def set_session(self, token: str) -> None: ...

    def set_remember(self, issue: RememberCookie, seconds: float) -> None: ...

    def set_step(self, token: str, seconds: float) -> None: ...

    def set_device(self, device: str) -> None: ...

    def set_flow(self, slot: int, text: str, seconds: float) -> None: ...

    def set_past_flows(self, text: str, seconds: float) -> None: ...

    def set_destination(self, target: str, seconds: float) -> None: ...

    def clear_session(self) -> None: ...

    def clear_app_cookies(self) -> None: ...

    def clear_remember(self) -> None: ...

    def clear_step(self) -> None: ...

    def clear_flow(self, slot: int) -> None: ...
