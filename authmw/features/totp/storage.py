"""TOTP seeds at rest. Each starts with the fingerprint of the site secret that sealed it."""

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

    def seal(self, user_id: int, seed: str) -> str:
        return self._mark() + self._vault.seal(_key(user_id), seed)

    def open(self, factor: Factor) -> str | None:
        return self._vault.open(_key(factor.user_id), (factor.sealed or "")[LENGTH:])

    def renew(self) -> None:
        """Seal all under the site's first secret, so that the others can be dropped."""
        last_id = 0
        while len(self._vault.site_secrets) > 1:
            with self._database.reading() as connection:
                batch = factors.sealed_otherwise(connection, self._mark(), last_id, BATCH)
            if not batch:
                return
            seeds = [(one, seed) for one in batch if (seed := self.open(one))]
            sealed = {one.factor_id: self.seal(one.user_id, seed) for one, seed in seeds}
            with self._database.transaction() as connection:
                for factor_id, text in sealed.items():
                    factors.update(connection, factor_id, sealed=text)
            last_id = batch[-1].factor_id

    def _mark(self) -> str:
        return fingerprint.of(self._vault.site_secrets[0])


def _key(user_id: int) -> str:
    return f"totp seed of {user_id}"
