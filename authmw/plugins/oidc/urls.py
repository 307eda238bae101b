"""URL helpers: which URLs a secret may be sent to, and adding query parameters."""

import ipaddress
import re
from collections.abc import Mapping
from urllib.parse import urlencode, urlsplit

# No user name, backslash or fragment: URL parsers disagree about where the host is in those.
_PLAIN_URL = re.compile(
    r"https?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\])(:[0-9]{1,5})?([/?][!\"$-\[\]-~]*)?"
)


def is_secure(url: str, *, allow_loopback: bool) -> bool:
    if not _PLAIN_URL.fullmatch(url):
        return False
    return url.startswith("https:") or (allow_loopback and is_loopback(url))


def is_loopback(url: str) -> bool:
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def with_query(url: str, fields: Mapping[str, str]) -> str:
    """Add the fields that are not empty, after any that the URL has."""
    query = urlencode({name: value for name, value in fields.items() if value})
    return f"{url}{'&' if '?' in url else '?'}{query}"
