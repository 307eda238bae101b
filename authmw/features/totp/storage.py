"""Encrypting stored TOTP secrets. Each starts with the fingerprint of the site secret used."""

from authmw.base.records import Factor
from authmw.core import fingerprint
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.store.accounts import factors
from authmw.store.fingerprint import LENGTH

BATCH = 200


class TotpSecrets:
    def __init__(self, context: Context, encryptor: Encryptor) -> None:
        self._database = context.database
        self._encryptor = encryptor

    def encrypt(self, user_id: int, secret: str) -> str:
        return self._fingerprint() + self._encryptor.encrypt(_label(user_id), secret)

    def decrypt(self, factor: Factor) -> str | None:
        return self._encryptor.decrypt(_label(factor.user_id), (factor.sealed or "")[LENGTH:])

    def reencrypt(self) -> None:
        """Re-encrypt all with the first site secret, so that the older ones can be removed."""
        last_id, current = 0, self._fingerprint()
        while len(self._encryptor.site_secrets) > 1:
            batch = self._database.read(factors.encrypted_with_other_key, current, last_id, BATCH)
            if not batch:
                return
            decrypted = [(one, secret) for one in batch if (secret := self.decrypt(one))]
            texts = {one.factor_id: self.encrypt(one.user_id, secret) for one, secret in decrypted}
            with self._database.transaction() as connection:
                for factor_id, text in texts.items():
                    factors.reencrypt(connection, factor_id, text)
            last_id = batch[-1].factor_id

    def _fingerprint(self) -> str:
        return fingerprint.of(self._encryptor.site_secrets[0])


def _label(user_id: int) -> str:
    return f"totp seed of {user_id}"
