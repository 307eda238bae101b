"""Random tokens, their SHA-256 digests for storage, and HMAC signatures."""

import hashlib
import hmac
import secrets
from base64 import urlsafe_b64encode
from collections.abc import Sequence

import itsdangerous

from authmw.base.cache import BoundedCache

MAX_CACHED = 20_000


def new_token() -> str:
    return secrets.token_urlsafe(32)


def digest(text: str) -> str:
    """Return what the database holds in place of a token, which is too random to need a salt."""
    return hashlib.sha256(text.encode()).hexdigest()


class Signer:
    """Signs for one purpose with the first secret, and accepts any of them."""

    def __init__(self, site_secrets: Sequence[str], purpose: str) -> None:
        self._signers = [_CachedKeySigner(secret, purpose) for secret in site_secrets]

    def signature(self, text: str) -> str:
        return self._signers[0].get_signature(text).decode()

    def matches(self, text: str, signature: str) -> bool:
        # Compared as written: decoding first would accept several spellings of one signature.
        if text.isascii() and signature.isascii():
            for signer in self._signers:
                if hmac.compare_digest(signer.get_signature(text), signature.encode()):
                    return True
        return False

    def sign(self, text: str) -> str:
        return f"{text}.{self.signature(text)}"

    def unsign(self, signed: str) -> str | None:
        text, _, signature = signed.rpartition(".")
        return text if self.matches(text, signature) else None


class CachingSigner(Signer):
    """For values that come with every request: keeps the signatures that it has found valid."""

    def __init__(self, site_secrets: Sequence[str], purpose: str) -> None:
        super().__init__(site_secrets, purpose)
        self._valid: BoundedCache[str, str] = BoundedCache(MAX_CACHED)

    def unsign(self, signed: str) -> str | None:
        text, _, signature = signed.rpartition(".")
        known = self._valid.get(text)
        if known and signature.isascii() and hmac.compare_digest(known, signature):
            return text
        if not self.matches(text, signature):
            return None
        self._valid.put(text, signature)
        return text


class _CachedKeySigner(itsdangerous.Signer):
    """An itsdangerous signer that derives its key and sets up the HMAC once, not per signature."""

    def __init__(self, secret: str, purpose: str) -> None:
        super().__init__(
            secret.encode(errors="surrogateescape"),
            salt=f"authmw.{purpose}",
            key_derivation="hmac",
            digest_method=hashlib.sha256,
        )
        self._keyed = hmac.new(self.derive_key(), digestmod=hashlib.sha256)

    def get_signature(self, value: str | bytes) -> bytes:
        mac = self._keyed.copy()
        mac.update(value.encode() if isinstance(value, str) else value)
        return urlsafe_b64encode(mac.digest()).rstrip(b"=")
