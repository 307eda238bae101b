"""Encrypting the methods' secret settings and TOTP secrets with the site's secret (Fernet)."""

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from authmw.base.signing import Signer
from authmw.core.context import Context
from authmw.core.secret import existing_secrets

if TYPE_CHECKING:
    from cryptography.fernet import MultiFernet

FORM_SECONDS = 15 * 60

_SAVED, _IN_FORM = "saved-secret", "carried-secret"


class Encryptor:
    """Encrypts with the first site secret and decrypts with any. A token is bound to its `label`.

    The middleware sets `site_secrets`. A command loads them only when it first needs them.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.site_secrets: Sequence[str] = ()

    def encrypt(self, label: str, secret: str) -> str:
        return self._encrypt(_SAVED, label, secret)

    def decrypt(self, label: str, token: str) -> str | None:
        return self._decrypt(_SAVED, label, token, self._secrets())

    def renewed(self, label: str, token: str) -> str:
        """Re-encrypt a token with the first site secret. One that cannot be decrypted is kept."""
        is_current = self._decrypt(_SAVED, label, token, self._secrets()[:1]) is not None
        secret = None if is_current else self.decrypt(label, token)
        return token if secret is None else self.encrypt(label, secret)

    def signer(self, purpose: str) -> Signer:
        return Signer(self._secrets(), purpose)

    def carry(self, user_id: int, label: str, secret: str) -> str:
        """Encrypt an unsaved secret, so that this user's form can send it back."""
        return self._encrypt(_IN_FORM, f"{user_id} {label}", secret)

    def carried(
        self, user_id: int, label: str, token: str, seconds: int = FORM_SECONDS
    ) -> str | None:
        """Decrypt a secret from a form, if it is at most `seconds` old. 0 allows any age."""
        return self._decrypt(_IN_FORM, f"{user_id} {label}", token, self._secrets(), seconds)

    def _secrets(self) -> Sequence[str]:
        return self.site_secrets or existing_secrets(self._context)

    def _encrypt(self, purpose: str, label: str, secret: str) -> str:
        fernet, now = fernet_for(purpose, self._secrets()), int(self._context.now())
        return fernet.encrypt_at_time(json.dumps([label, secret]).encode(), now).decode()

    def _decrypt(
        self, purpose: str, label: str, token: str, site_secrets: Sequence[str], seconds: int = 0
    ) -> str | None:
        from cryptography.fernet import InvalidToken

        if site_secrets and token.isascii():
            fernet, now = fernet_for(purpose, site_secrets), int(self._context.now())
            with suppress(InvalidToken):
                if seconds:
                    plain = fernet.decrypt_at_time(token, seconds, now)
                else:
                    plain = fernet.decrypt(token)
                stored_label, secret = json.loads(plain)
                return str(secret) if stored_label == label else None
        return None


def fernet_for(purpose: str, site_secrets: Sequence[str]) -> "MultiFernet":
    from cryptography.fernet import Fernet, MultiFernet
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    def key_from(secret: str) -> bytes:
        derivation = HKDF(SHA256(), length=32, salt=None, info=f"authmw.{purpose}".encode())
        return base64.urlsafe_b64encode(derivation.derive(secret.encode(errors="surrogateescape")))

    return MultiFernet(Fernet(key_from(secret)) for secret in site_secrets)
