"""Host names and origins, in the one spelling in which they are compared."""

import ipaddress
import re
from contextlib import suppress

_LABEL = r"[a-z0-9_-]{1,63}"
_AUTHORITY = re.compile(
    rf"(?:({_LABEL}(?:\.{_LABEL}){{0,126}})\.?|\[([0-9a-f:.]{{2,45}})\])(?::([0-9]{{0,5}}))?",
    re.ASCII | re.IGNORECASE,
)
_DEFAULT_PORTS = {"http": 80, "https": 443}


def split_host(authority: str) -> tuple[str, int | None]:
    """Split `Example.org.:8080` into `example.org` and its port. A malformed host becomes ""."""
    if found := _AUTHORITY.fullmatch(authority):
        with suppress(ValueError):
            host = found[1].lower() if found[1] else f"[{ipaddress.IPv6Address(found[2])}]"
            return host, int(found[3]) if found[3] else None
    return "", None


def host_name(authority: str) -> str:
    return split_host(authority)[0]


def origin_of(url: str) -> str:
    """Return a URL's origin as a browser's Origin header has it, or "" unless it is http(s)."""
    found = re.match(r"(https?)://([^/?#]*)", url, re.ASCII | re.IGNORECASE)
    host, port = split_host(found[2]) if found else ("", None)
    if not (found and host) or not (port is None or 0 < port < 2**16):
        return ""
    scheme = found[1].lower()
    return f"{scheme}://{host}" + ("" if port in (None, _DEFAULT_PORTS[scheme]) else f":{port}")


def host_of(url: str) -> str:
    return host_name(origin_of(url).partition("://")[2])


def is_under(host: str, domain: str) -> bool:
    return bool(domain) and f".{host}".endswith(f".{domain}")
