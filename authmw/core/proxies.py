"""The client's IP address and scheme. X-Forwarded-* headers count only from `trusted_proxies`."""

import ipaddress
from collections.abc import Mapping
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import Any

from authmw.config.settings import Settings

Address = IPv4Address | IPv6Address

MAX_HOPS = 20
MAX_PEERS = 256
# An environ key. It is set if the server may have taken REMOTE_ADDR from a header.
PEER_REPLACED = "authmw.peer_replaced"
# What gunicorn and waitress report as the peer of a Unix socket.
_UNIX_PEERS = ("", "localhost")
_PROTO = "HTTP_X_FORWARDED_PROTO"


class Proxies:
    def __init__(self, settings: Settings) -> None:
        peers = settings.trusted_proxies
        self._trusts_unix = "unix" in peers
        self._networks = [_network(peer) for peer in peers if peer != "unix"]
        self._always_https = settings.base_url.startswith("https:")
        # Cached, because behind a proxy every request needs it, and parsing an IP address is slow.
        self._is_trusted_peer = lru_cache(MAX_PEERS)(lambda peer: self._trusts(parse_address(peer)))

    def trusts_peer(self, environ: Mapping[str, Any]) -> bool:
        peer = _socket_peer(environ)
        if peer in _UNIX_PEERS:
            return self._trusts_unix
        return bool(self._networks) and self._is_trusted_peer(peer)

    def is_from_proxy(self, environ: Mapping[str, Any]) -> bool:
        """Like `trusts_peer`, but sure enough of it to let the proxy name the user."""
        return PEER_REPLACED not in environ and self.trusts_peer(environ)

    def client_address(self, environ: Mapping[str, Any]) -> str:
        """Return the nearest hop that is not a trusted proxy. The client can forge earlier ones."""
        client = parse_address(environ.get("REMOTE_ADDR") or "")
        if self.trusts_peer(environ):
            for hop in reversed(environ.get("HTTP_X_FORWARDED_FOR", "").split(",")[-MAX_HOPS:]):
                address = parse_address(hop)
                client = address or client
                if not self._trusts(address):
                    break
        return str(client or "")

    def unlisted_proxy(self, environ: Mapping[str, Any]) -> str | None:
        """Return the peer if it is an untrusted proxy, whose clients all appear to have its IP."""
        if "HTTP_X_FORWARDED_FOR" not in environ or self.trusts_peer(environ):
            return None
        # ProxyFix, or the server, may have replaced REMOTE_ADDR with the client's IP address.
        seen = parse_address(environ.get("REMOTE_ADDR") or "")
        hops = environ["HTTP_X_FORWARDED_FOR"].split(",")[-MAX_HOPS:]
        if seen and seen in map(parse_address, hops):
            return None
        return str(parse_address(_socket_peer(environ)) or "unix")

    def is_https(self, environ: Mapping[str, Any]) -> bool:
        if self._always_https or environ.get("wsgi.url_scheme") == "https":
            return True
        return _PROTO in environ and self.forwarded(environ, _PROTO).lower() == "https"

    def forwarded(self, environ: Mapping[str, Any], header: str) -> str:
        """Return what the outermost proxy put in a header, or "" if the peer is not trusted."""
        if header not in environ or not self.trusts_peer(environ):
            return ""
        return str(environ[header]).partition(",")[0].strip()

    def _trusts(self, address: Address | None) -> bool:
        return address is not None and any(address in network for network in self._networks)


def _socket_peer(environ: Mapping[str, Any]) -> str:
    # Werkzeug's ProxyFix sets REMOTE_ADDR from a header that anyone can send, but keeps the old.
    return environ.get("werkzeug.proxy_fix.orig", environ).get("REMOTE_ADDR") or ""


def _network(text: str) -> IPv4Network | IPv6Network:
    """Parse a network. ::ffff:10.0.0.1, which dual-stack servers log, becomes IPv4, as peers do."""
    network = ipaddress.ip_network(text)
    if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return IPv4Network((mapped, network.prefixlen - 96))
    return network


def parse_address(text: str) -> Address | None:
    """Read an IP address, with or without a port."""
    text = text.strip()
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ipaddress.ip_address(text.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
