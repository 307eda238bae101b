"""Encrypting methods' secrets and TOTP seeds under the site's own secret."""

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

CARRY_SECONDS = 15 * 60

_SAVED, _CARRIED = "saved-secret", "carried-secret"


class Vault:
    """The first of the site's secrets seals, and any opens. A token opens only under its key.

    The middleware sets `site_secrets`. A command looks for them only once it meets a token.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.site_secrets: Sequence[str] = ()

    def seal(self, key: str, secret: str) -> str:
        return self._seal(_SAVED, key, secret)

    def open(self, key: str, token: str) -> str | None:
        return self._open(_SAVED, key, token, self._secrets())

    def renewed(self, key: str, token: str) -> str:
        """Return the token under the first secret. One that will not open is left as it is."""
        is_current = self._open(_SAVED, key, token, self._secrets()[:1]) is not None
        secret = None if is_current else self.open(key, token)
        return token if secret is None else self.seal(key, secret)

    def signer(self, purpose: str) -> Signer:
        return Signer(self._secrets(), purpose)

    def carry(self, user_id: int, key: str, secret: str) -> str:
        """Seal a secret that is not saved yet, for this user's form to bring back."""
        return self._seal(_CARRIED, f"{user_id} {key}", secret)

    def carried(
        self, user_id: int, key: str, token: str, seconds: int = CARRY_SECONDS
    ) -> str | None:
        """Return the secret, if it was sealed within `seconds`. 0 is for any age."""
        return self._open(_CARRIED, f"{user_id} {key}", token, self._secrets(), seconds)

    def _secrets(self) -> Sequence[str]:
        return self.site_secrets or existing_secrets(self._context)

    def _seal(self, purpose: str, key: str, secret: str) -> str:
        fernet, now = fernet_for(purpose, self._secrets()), int(self._context.now())
        return fernet.encrypt_at_time(json.dumps([key, secret]).encode(), now).decode()

    def _open(
        self, purpose: str, key: str, token: str, site_secrets: Sequence[str], seconds: int = 0
    ) -> str | None:
        from cryptography.fernet import InvalidToken

        if site_secrets and token.isascii():
            fernet, now = fernet_for(purpose, site_secrets), int(self._context.now())
            with suppress(InvalidToken):
                plain = (
                    fernet.decrypt_at_time(token, seconds, now)
                    if seconds
                    else fernet.decrypt(token)
                )
                sealed_for, secret = json.loads(plain)
                return str(secret) if sealed_for == key else None
        return None


def fernet_for(purpose: str, site_secrets: Sequence[str]) -> "MultiFernet":
    from cryptography.fernet import Fernet, MultiFernet
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    def key_from(secret: str) -> bytes:
        derivation = HKDF(SHA256(), length=32, salt=None, info=f"authmw.{purpose}".encode())
        return base64.urlsafe_b64encode(derivation.derive(secret.encode(errors="surrogateescape")))

    return MultiFernet(Fernet(key_from(secret)) for secret in site_secrets)
