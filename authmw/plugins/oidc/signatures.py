"""The provider's public keys (JWKS), and JWT signature verification."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from joserfc import jwk, jws, jwt
from joserfc.errors import JoseError

from authmw.plugins.oidc.errors import Refused

Keys = tuple[jwk.Key, ...]

MAX_KEYS = 50

# Neither "none" nor HMAC, which would take a public key for a shared secret.
_ALGORITHMS = (
    *(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)),
    *("Ed25519", "Ed448", "EdDSA"),
)
_MIN_MODULUS_LENGTH = 342  # 2048 bits in base64
# joserfc lets built-in errors through when a header or key has members of the wrong type.
_MALFORMED = (JoseError, ValueError, TypeError, LookupError, AttributeError, RecursionError)


class _Registry(jws.JWSRegistry):
    max_header_length = 8192  # room for a certificate chain, which is ignored
    max_signature_length = 2731  # RSA's longest, 16,384 bits, in base64


_REGISTRY = _Registry(algorithms=_ALGORITHMS, strict_check_header=False)


def read_keys(document: Mapping[str, Any]) -> Keys:
    """Return a JWK set's signing keys. Unusable keys are skipped."""
    entries, keys = document.get("keys"), []
    for entry in entries if isinstance(entries, list) else ():
        with suppress(*_MALFORMED):
            if _is_for_signatures(entry):
                keys.append(jwk.import_key(entry))
    return tuple(keys[:MAX_KEYS])


def header_of(token: str) -> dict[str, Any]:
    """Return the token's header, unverified. Raises Refused."""
    try:
        header = dict(jws.extract_compact(token.encode(), registry=_REGISTRY).headers())
    except _MALFORMED:
        raise Refused("the token is not a signed JWT") from None
    if header.get("alg") not in _ALGORITHMS:
        raise Refused("the token is not signed with a public-key algorithm")
    return header


def verify_signature(token: str, key_id: object, keys: Keys) -> dict[str, Any] | None:
    """Return the claims, if one of these keys signed them."""
    for key in keys:
        if key_id is None or key.kid in (key_id, None):
            with suppress(*_MALFORMED):
                return jwt.decode(token, key, registry=_REGISTRY).claims
    return None


def _is_for_signatures(entry: Any) -> bool:
    if entry.get("use", "sig") != "sig":
        return False
    if entry["kty"] == "RSA":
        return len(entry["n"]) >= _MIN_MODULUS_LENGTH
    return entry["kty"] in ("EC", "OKP")
