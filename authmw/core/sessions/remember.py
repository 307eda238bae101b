"""Remember-me tokens: one per device, with a counter that goes up at every use.

The cookie signs the token together with the counter. An old counter therefore proves that two
browsers have the token, however long ago it was copied, and old values need not be stored.
"""

from authmw.base.errors import AuthError
from authmw.base.records import Account, Proof, RememberToken
from authmw.base.signing import digest
from authmw.core.clock import age, expiry
from authmw.core.context import Context
from authmw.core.request import RememberCookie, RequestInfo
from authmw.core.sessions.transaction import AccountTransaction, StaleCredentials
from authmw.store.devices import KEYS

MAX_KEYS = 50
GRACE_SECONDS = 60.0


class Reused(AuthError):
    """A remember-me cookie came with an outdated counter, so it has been copied."""


class RememberTokens:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._lookup = KEYS.lookup(context.database)
        self.lifetime = context.settings.remember_for.total_seconds()

    def find(self, cookie: RememberCookie) -> tuple[Account, RememberToken, int] | None:
        return self._lookup(digest(cookie.token))

    def owner_of(self, cookies: list[RememberCookie]) -> Account | None:
        """Return the account of the first unexpired token, without advancing its counter."""
        found = filter(None, map(self.find, cookies))
        return next((account for account, key, _ in found if self.seconds_left(key) > 0), None)

    def seconds_left(self, key: RememberToken) -> float:
        now, end = self._context.now(), min(key.expires_at, key.created_at + self.lifetime)
        return expiry(key.created_at, end, now) - now

    def make(
        self, transaction: AccountTransaction, token: str, proof: Proof, request: RequestInfo
    ) -> RememberToken:
        now, user_id = self._context.now(), transaction.account.user_id
        stored = sorted(
            KEYS.of_user(transaction.connection, user_id), key=lambda key: key.last_seen_at
        )
        for key in stored[: max(0, len(stored) + 1 - MAX_KEYS)]:
            transaction.end_device(key.key_id)
        draft = RememberToken(
            key_id=0,
            method=proof.method,
            factor=proof.factor,
            data=proof.data,
            counter=1,
            counter_seen=True,
            created_at=now,
            last_seen_at=now,
            expires_at=now + self.lifetime,
            address=request.address,
            user_agent=request.user_agent,
        )
        return KEYS.insert(transaction.connection, draft, user_id, digest(token))

    def refuse_reuse(self, key: RememberToken, presented: int) -> None:
        """Raise Reused unless the counter is current, or was replaced too recently to be a copy."""
        unused_for = age(key.last_seen_at, self._context.now())
        is_recent = not key.counter_seen or unused_for <= GRACE_SECONDS
        if presented < (key.counter - 1 if is_recent else key.counter):
            raise Reused

    def advance(
        self, transaction: AccountTransaction, key_id: int, presented: int
    ) -> RememberToken:
        """Return the token with its counter to send. Raises StaleCredentials or Reused."""
        stored = KEYS.of_user(transaction.connection, transaction.account.user_id)
        key = next((key for key in stored if key.key_id == key_id), None)
        if key is None:
            raise StaleCredentials
        self.refuse_reuse(key, presented)
        now = self._context.now()
        if presented >= key.counter:  # it is greater after a database is restored from a backup
            counter = presented + 1
        elif not key.counter_seen:
            counter = key.counter  # the response that carried it was lost
        else:
            return key  # a parallel request, sent before the new cookie arrived
        KEYS.update(
            transaction.connection, key_id, counter=counter, counter_seen=False, last_seen_at=now
        )
        return key._replace(counter=counter)
