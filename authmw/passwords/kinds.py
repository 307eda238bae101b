"""The supported password hash formats. Each has a prefix, so plain text is never taken for one."""

import hashlib
import hmac
import re
from base64 import b64encode
from collections.abc import Callable

from authmw.passwords import libraries, limits

Fields = re.Match[str]
_Matches = Callable[[bytes, Fields], bool]
_Allows = Callable[[Fields], bool]

_PHPASS_COSTS = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_NUMBER = "[1-9][0-9]{0,9}"
_BASE64 = "[A-Za-z0-9+/]"
_CRYPT64 = "[./A-Za-z0-9]"
_SALT = "[!-#%-~]"  # visible ASCII, except the dollar sign that ends it
_LDAP = r"(?:\{CRYPT\})?"
# argon2 and bcrypt raise for base 64 that does not end with a whole byte and zeros.
_BYTES = rf"(?:{_BASE64}{{4}})*(?:{_BASE64}[AQgw]|{_BASE64}{{2}}[AEIMQUYcgkosw048])?"
_BCRYPT_SALT = rf"{_CRYPT64}{{21}}[.Oeu]"

_ARGON2 = (
    rf"(?P<hash>\$argon2(?:id|i|d)\$(?:v=1[69]\$)?m=(?P<m>{_NUMBER}),t=(?P<t>{_NUMBER}),"
    rf"p=(?P<p>{_NUMBER})\$(?={_BASE64}{{11}}){_BYTES}\$(?={_BASE64}{{16}}){_BYTES})"
)
_BCRYPT = rf"(?P<hash>\$2[aby]\$(?P<cost>[0-9]{{2}})\${_BCRYPT_SALT}{_CRYPT64}{{31}})"
_SHA_CRYPT_SETTINGS = rf"(?:rounds=(?P<rounds>{_NUMBER})\$)?{_CRYPT64}{{0,16}}"

_HEX_LENGTHS = {"md5": 32, "sha1": 40, "sha224": 56, "sha256": 64, "sha384": 96, "sha512": 128}


class _Format:
    def __init__(self, pattern: str, matches: _Matches, is_allowed: _Allows = lambda _: True):
        self.pattern, self.matches, self.is_allowed = re.compile(pattern), matches, is_allowed


def is_known(stored: str) -> bool:
    """Tell whether this is a whole hash of a known kind, within the limits."""
    return _parse(stored) is not None


def matches(secret: bytes, stored: str) -> bool:
    parsed = _parse(stored)
    if parsed is None:
        return False
    kind, fields = parsed
    try:
        return kind.matches(secret, fields)
    except ValueError:
        # A password that the scheme cannot take, such as one with NUL, was not hashed by it.
        return False


def _parse(stored: str) -> tuple[_Format, Fields] | None:
    for kind in _FORMATS:
        if fields := kind.pattern.fullmatch(stored):
            return (kind, fields) if kind.is_allowed(fields) else None
    return None


def _passlib(scheme: str) -> _Matches:
    return lambda secret, fields: bool(libraries.handler(scheme).verify(secret, fields["hash"]))


def _sha_crypt(scheme: str) -> _Matches:
    check = _passlib(scheme)
    return lambda secret, fields: (
        len(secret) <= limits.MAX_SHA_CRYPT_BYTES and check(secret, fields)
    )


def _bcrypt(secret: bytes, fields: Fields) -> bool:
    return hmac.compare_digest(libraries.bcrypt(secret, fields["hash"]), fields["hash"])


def _django_bcrypt_sha256(secret: bytes, fields: Fields) -> bool:
    return _bcrypt(hashlib.sha256(secret).hexdigest().encode(), fields)


def _salted(secret: bytes, fields: Fields) -> bool:
    """Django's salted digest and the HMAC of Werkzeug before 3.0 are written alike."""
    name, salt = fields["name"], fields["salt"].encode()
    made = (hashlib.new(name, salt + secret).digest(), hmac.digest(salt, secret, name))
    return any(hmac.compare_digest(one.hex(), fields["digest"]) for one in made)


def _in_hex(derive: Callable[[bytes, Fields], bytes]) -> _Matches:
    return lambda secret, fields: hmac.compare_digest(
        derive(secret, fields).hex(), fields["digest"]
    )


def _in_base64(derive: Callable[[bytes, Fields], bytes]) -> _Matches:
    return lambda secret, fields: hmac.compare_digest(
        b64encode(derive(secret, fields)).decode(), fields["digest"]
    )


def _pbkdf2(secret: bytes, fields: Fields) -> bytes:
    salt, rounds = fields["salt"].encode(), int(fields["rounds"])
    return hashlib.pbkdf2_hmac(fields["name"], secret, salt, rounds)


def _scrypt(secret: bytes, fields: Fields) -> bytes:
    salt, (n, r, p) = fields["salt"].encode(), map(int, fields.group("n", "r", "p"))
    room = 2 * limits.MAX_MEMORY_KIB * 1024  # OpenSSL counts its own buffers too
    return hashlib.scrypt(secret, salt=salt, n=n, r=r, p=p, maxmem=room, dklen=64)


def _allows_argon2(fields: Fields) -> bool:
    return limits.allows_argon2(int(fields["m"]), int(fields["t"]), int(fields["p"]))


def _allows_bcrypt(fields: Fields) -> bool:
    return 4 <= int(fields["cost"]) <= limits.MAX_BCRYPT_COST


def _allows_pbkdf2(fields: Fields) -> bool:
    return int(fields["rounds"]) <= limits.MAX_PBKDF2_ROUNDS


def _allows_scrypt(fields: Fields) -> bool:
    return limits.allows_scrypt(int(fields["n"]), int(fields["r"]), int(fields["p"]))


def _allows_passlib_scrypt(fields: Fields) -> bool:
    try:
        parsed = libraries.handler("scrypt").from_string(fields["hash"])
    except (ValueError, TypeError):
        return False
    return limits.allows_scrypt(2**parsed.rounds, parsed.block_size, parsed.parallelism)


def _allows_sha_crypt(fields: Fields) -> bool:
    return not fields["rounds"] or 1000 <= int(fields["rounds"]) <= limits.MAX_SHA_CRYPT_ROUNDS


def _allows_phpass(fields: Fields) -> bool:
    return 7 <= _PHPASS_COSTS.find(fields["cost"]) <= limits.MAX_PHPASS_COST


def _has_whole_hex_digest(fields: Fields) -> bool:
    return len(fields["digest"]) == _HEX_LENGTHS.get(fields["name"])


# The most common come first.
_FORMATS = (
    _Format(rf"(?:argon2)?{_ARGON2}", _passlib("argon2"), _allows_argon2),
    _Format(rf"(?:bcrypt\$|{_LDAP}){_BCRYPT}", _bcrypt, _allows_bcrypt),
    # Django's formats. Its argon2 and plain bcrypt are the two above, with a name as prefix.
    _Format(
        rf"pbkdf2_(?P<name>(?P<long>sha256)|sha1)\$(?P<rounds>{_NUMBER})\$(?P<salt>{_SALT}+)"
        rf"\$(?P<digest>(?(long){_BASE64}{{43}}|{_BASE64}{{27}})=)",
        _in_base64(_pbkdf2),
        _allows_pbkdf2,
    ),
    _Format(
        rf"scrypt\$(?P<n>{_NUMBER})\$(?P<salt>{_SALT}+)\$(?P<r>{_NUMBER})\$(?P<p>{_NUMBER})"
        rf"\$(?P<digest>{_BASE64}{{86}}==)",
        _in_base64(_scrypt),
        _allows_scrypt,
    ),
    _Format(rf"bcrypt_sha256\${_BCRYPT}", _django_bcrypt_sha256, _allows_bcrypt),
    _Format(
        rf"(?P<name>md5|sha[0-9]+)\$(?P<salt>{_SALT}*)\$(?P<digest>[0-9a-f]+)",
        _salted,
        _has_whole_hex_digest,
    ),
    # Werkzeug's.
    _Format(
        rf"scrypt:(?P<n>{_NUMBER}):(?P<r>{_NUMBER}):(?P<p>{_NUMBER})\$(?P<salt>{_SALT}+)"
        r"\$(?P<digest>[0-9a-f]{128})",
        _in_hex(_scrypt),
        _allows_scrypt,
    ),
    _Format(
        rf"pbkdf2:(?P<name>\w+):(?P<rounds>{_NUMBER})\$(?P<salt>{_SALT}+)"
        r"\$(?P<digest>[0-9a-f]+)",
        _in_hex(_pbkdf2),
        lambda fields: _allows_pbkdf2(fields) and _has_whole_hex_digest(fields),
    ),
    # phpass, crypt and Apache's.
    _Format(rf"(?P<hash>\$[HP]\$(?P<cost>.){_CRYPT64}{{30}})", _passlib("phpass"), _allows_phpass),
    _Format(
        rf"{_LDAP}(?P<hash>\$6\${_SHA_CRYPT_SETTINGS}\${_CRYPT64}{{86}})",
        _sha_crypt("sha512_crypt"),
        _allows_sha_crypt,
    ),
    _Format(
        rf"{_LDAP}(?P<hash>\$5\${_SHA_CRYPT_SETTINGS}\${_CRYPT64}{{43}})",
        _sha_crypt("sha256_crypt"),
        _allows_sha_crypt,
    ),
    _Format(rf"{_LDAP}(?P<hash>\$1\${_CRYPT64}{{0,8}}\${_CRYPT64}{{22}})", _passlib("md5_crypt")),
    _Format(rf"(?P<hash>\$apr1\${_CRYPT64}{{0,8}}\${_CRYPT64}{{22}})", _passlib("apr_md5_crypt")),
    # DES crypt has no prefix of its own, so it is accepted only with LDAP's {CRYPT} prefix.
    _Format(rf"\{{CRYPT\}}(?P<hash>{_CRYPT64}{{13}})", _passlib("des_crypt")),
    _Format(rf"(?P<hash>\{{SHA\}}{_BASE64}{{27}}=)", _passlib("ldap_sha1")),
    _Format(
        rf"(?P<hash>\{{SSHA\}}(?:{_BASE64}{{4}}){{7,11}}"
        rf"(?:{_BASE64}{{4}}|{_BASE64}{{3}}=|{_BASE64}{{2}}==))",
        _passlib("ldap_salted_sha1"),
    ),
    # passlib's own.
    *(
        _Format(
            rf"(?P<hash>\$pbkdf2-{name}\$(?P<rounds>{_NUMBER})"
            rf"\$(?:{_CRYPT64}{{4}})*(?:{_CRYPT64}{{2,3}})?\${_CRYPT64}{{{length}}})",
            _passlib(f"pbkdf2_{name}"),
            _allows_pbkdf2,
        )
        for name, length in (("sha256", 43), ("sha512", 86))
    ),
    _Format(
        rf"(?P<hash>\$(?:scrypt\$ln={_NUMBER},r={_NUMBER},p={_NUMBER}|7)(?:\${_SALT}+){{2}})",
        _passlib("scrypt"),
        _allows_passlib_scrypt,
    ),
)
