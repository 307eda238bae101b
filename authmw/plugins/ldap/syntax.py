"""LDAP syntax: server URLs, distinguished names (DNs), filter escaping and empty passwords."""

import ipaddress
import re
import stringprep
import unicodedata
from typing import NamedTuple, Self

_URL = re.compile(
    r"(?P<scheme>ldaps?)://(?:(?P<name>[\w.-]+)|\[(?P<ipv6>[0-9a-f:.]+)\])(?::(?P<port>\d{1,5}))?/?",
    re.ASCII | re.IGNORECASE,
)
# One `type=value` of a DN and what follows it (RFC 4514). ldap3's own parser leaves the escapes
# in, and rejects values that directories do write, such as "C# team".
_PAIR = re.compile(rb" *([A-Za-z0-9][A-Za-z0-9.-]*) *= *+((?:\\.|[^\\,+])+?) *([,+]|\Z)", re.DOTALL)
_ESCAPE = re.compile(rb"\\(?:([0-9A-Fa-f]{2})|(.))", re.DOTALL)
_UNSAFE = re.compile(rb"[^A-Za-z0-9]")


class Address(NamedTuple):
    url: str
    host: str
    port: int
    is_ldaps: bool

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises ValueError, which does not quote the URL: it may hold a password."""
        if match := _URL.fullmatch(url):
            is_ldaps = match["scheme"].lower() == "ldaps"
            port = int(match["port"] or (636 if is_ldaps else 389))
            if 0 < port < 2**16:
                return cls(url, match["name"] or match["ipv6"], port, is_ldaps)
        raise ValueError("expected ldaps://HOST or ldap://HOST, with nothing after it but :PORT")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


class Dn(NamedTuple):
    """A distinguished name, in a form to compare."""

    # Only ASCII case is ignored. Directories disagree about other letters, and treating two
    # branches as one would let the owner of either grant the groups of both.
    path: tuple[frozenset[tuple[bytes, bytes]], ...]
    cn: str  # of the entry itself, as written; empty if it is named by another attribute

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        data, position, separator = text.encode(), 0, b","
        parts: list[dict[bytes, bytes]] = []
        while separator:
            if separator == b",":
                parts.append({})
            match = _PAIR.match(data, position)
            if match is None or match[1].lower() in parts[-1]:
                raise ValueError("expected a DN such as ou=people,dc=example,dc=org")
            parts[-1][match[1].lower()] = _ESCAPE.sub(_unescaped, match[2])
            position, separator = match.end(), match[3]
        path = (frozenset((key, value.lower()) for key, value in part.items()) for part in parts)
        return cls(tuple(path), parts[0].get(b"cn", b"").decode(errors="replace"))

    def is_within(self, base: Self) -> bool:
        return self.path[-len(base.path) :] == base.path


def _unescaped(match: re.Match[bytes]) -> bytes:
    return bytes.fromhex(match[1].decode()) if match[1] else match[2]


def escaped(value: str | bytes) -> str:
    """Return a value for a filter. Outer spaces are escaped too, or ldap3 would trim them."""
    data = value.encode() if isinstance(value, str) else value
    return _UNSAFE.sub(lambda match: b"\\%02x" % match[0][0], data).decode()


def is_effectively_empty(password: str) -> bool:
    """Tell whether a server might see no password here, and so let the bind succeed unchecked.

    It may stop reading at a NUL, trim, or drop what RFC 4013 and RFC 4518 map to nothing.
    """
    return "\0" in password or all(map(_may_vanish, password))


def _may_vanish(char: str) -> bool:
    return (
        unicodedata.category(char)[0] in "CZ"  # controls, format characters and spaces
        or stringprep.in_table_b1(char)
        or char == "\N{OBJECT REPLACEMENT CHARACTER}"
    )
