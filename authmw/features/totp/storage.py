"""Encrypting stored TOTP secrets. Each starts with the fingerprint of the site secret used."""

from authmw.base.records import Factor
from authmw.core import fingerprint
from authmw.core.context import Context
from authmw.core.encryption import Vault
from authmw.store.accounts import factors
from authmw.store.fingerprint import LENGTH

BATCH = 200


class Seeds:
    def __init__(self, context: Context, vault: Vault) -> None:
        self._database = context.database
        self._vault = vault

    def seal(self, user_id: int, secret: str) -> str:
        return self._fingerprint() + self._vault.seal(_label(user_id), secret)

    def open(self, factor: Factor) -> str | None:
        return self._vault.open(_label(factor.user_id), (factor.sealed or "")[LENGTH:])

    def renew(self) -> None:
        """Re-encrypt all with the first site secret, so that the older ones can be removed."""
        last_id = 0
        while len(self._vault.site_secrets) > 1:
            with self._database.reading() as connection:
                batch = factors.sealed_otherwise(connection, self._fingerprint(), last_id, BATCH)
            if not batch:
                return
            decrypted = [(one, secret) for one in batch if (secret := self.open(one))]
            encrypted = {one.factor_id: self.seal(one.user_id, secret) for one, secret in decrypted}
            with self._database.transaction() as connection:
                for factor_id, text in encrypted.items():
                    factors.update(connection, factor_id, sealed=text)
            last_id = batch[-1].factor_id

    def _fingerprint(self) -> str:
        return fingerprint.of(self._vault.site_secrets[0])


def _label(user_id: int) -> str:
    return f"totp seed of {user_id}"
