"""Fuzz targets for the Cookie header and the headers that proxies add."""

import re
import socket
from ipaddress import ip_address

from authmw.base.signing import Signer
from authmw.config.settings import Settings
from authmw.core.cookies import MAX_CANDIDATES, Cookies, Jar, RememberCookie
from authmw.core.proxies import Proxies, parse_address
from authmw.core.request import RequestInfo
from tests.fuzz.target import Target, fields, quickly, stretched

_SECRET, _TOKEN = "s" * 32, "t" * 43
_COOKIES, _NO_PROXIES = Cookies(Settings(), [_SECRET]), Proxies(Settings())
_GOOD = Signer([_SECRET], "session").sign(_TOKEN)
_KEY = Signer([_SECRET], "remember").sign(f"{_TOKEN}:7")
# A fuzzer cannot sign, so it gets short names for what it could have seen.
_SEEN = {
    "@good": _GOOD,
    "@key": _KEY,
    "@foreign": Signer(["x" * 32], "session").sign("f" * 43),
    "@token": _TOKEN,
    "@signature": _GOOD[44:],
    "@most": _GOOD[:-1],
}


def cookies(data):
    header = stretched(data, 2000).decode("latin-1")
    for name, value in _SEEN.items():
        header = header.replace(name, value)
    for scheme, name in (("http", "authmw"), ("https", "__Host-authmw")):
        jar, pairs = _jar(header, scheme), {pair.strip(" \t") for pair in header.split(";")}
        assert quickly(jar.session_tokens) in ([], [_TOKEN])
        assert not jar.session_tokens() or f"{name}={_GOOD}" in pairs
        assert jar.remember_cookies() in ([], [RememberCookie(_TOKEN, 7)])
        assert not jar.remember_cookies() or f"{name}_remember={_KEY}" in pairs
        assert not any([jar.step_tokens(), jar.device(), jar.form_tokens()])
    before, _, after = header.partition("||")
    rivals = set(re.findall(r"authmw=[^;]{87,}", before))
    if len(rivals) < MAX_CANDIDATES:
        assert _jar(f"{before}; authmw={_GOOD};{after}", "http").session_tokens() == [_TOKEN]


def _jar(header, scheme):
    return Jar(
        _COOKIES, RequestInfo({"HTTP_COOKIE": header, "wsgi.url_scheme": scheme}, _NO_PROXIES)
    )


COOKIES = Target(
    cookies,
    [
        'prefs={"lang":"de"}; a="||b"; flag',
        b"\xff=\xfe; authmw=@good; authmw_remember=@key",
        "authmw=@foreign; authmw=@token.||authmw=@most",
        "authmw=@key; authmw_remember=@good; authmw_form=@good",
        "xauthmw=@good; a=authmw=@good; __Host-authmw=@good=",
        "__Host-authmw=@good; __Host-authmw_remember=@key",
        "<<authmw=a;>>",
    ],
    [*_SEEN, "authmw=", "authmw_remember=", "authmw_step=", "__Host-", "; ", '"', "||", "<<", ">>"],
)

_PROXIES = Proxies(Settings(trusted_proxies=("10.0.0.0/8", "fd00::/8")))
_CLIENT = "203.0.113.9"


def forwarded(data):
    peer, claims = (one.decode("latin-1") for one in fields(stretched(data, 8000), 2))
    address = quickly(parse_address, peer)
    assert address is None or parse_address(str(address)) == address
    if plain := _as_the_system_reads(peer):
        port = f"{peer}:80" if ":" not in peer else f"[{peer}]:80"
        assert address == parse_address(port) == plain
    is_ours = address is not None and address.packed[0] == {4: 10, 6: 0xFD}[address.version]
    environ = _environ(peer, claims)
    assert _PROXIES.trusts_peer(environ) == is_ours
    client = quickly(_PROXIES.client_address, environ)
    assert not client or str(ip_address(client)) == client
    if not is_ours:
        assert client == str(address or "")
        assert not _PROXIES.is_https(environ)
        assert not _PROXIES.forwarded(environ, "HTTP_X_FORWARDED_HOST")
    # Nothing that a client wrote outweighs what our proxies added, even if that is no IP address.
    for added, right in ((_CLIENT, _CLIENT), (f"{_CLIENT}, fd00::2", _CLIENT), ("-", "10.0.0.1")):
        assert _PROXIES.client_address(_environ("10.0.0.1", f"{claims}, {added}")) == right


def _environ(peer, claims):
    headers = (f"HTTP_X_FORWARDED_{name}" for name in ("FOR", "HOST", "PROTO"))
    return {"REMOTE_ADDR": peer, **dict.fromkeys(headers, claims)}


def _as_the_system_reads(text):
    try:
        packed = socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET, text)
    except (OSError, ValueError):
        return None
    if re.search(r"(^|[.:])0[0-9]+\.|\.0[0-9]", text):
        return None  # systems differ on leading zeros
    return ip_address(packed.removeprefix(bytes(10) + b"\xff\xff"))


FORWARDED = Target(
    forwarded,
    [
        "10.0.0.1||198.51.100.7, 10.0.0.2",
        "198.51.100.7||https",
        "::ffff:10.0.0.1||[2001:db8::1]:443, unknown",
        "fd00::1%eth0||198.51.100.7:80",
        "||10.0.0.1",
        "10.0.0.1||<<10.0.0.2,>>",
    ],
    ["10.0.0.1", "::ffff:", "fd00::", "::", ", ", "[", "]:80", "%", "https", "localhost", "||"],
)
