"""Remember-me tokens: one per device, with a counter that goes up at every use.

The cookie signs the token together with the counter. An old counter therefore proves that two
browsers have the token, however long ago it was copied, and old values need not be stored.
"""

from authmw.base.errors import AuthError
from authmw.base.records import Account, Proof, RememberToken
from authmw.base.signing import digest
from authmw.core.clock import age, expiry
from authmw.core.context import Context
from authmw.core.cookies import RememberCookie
from authmw.core.request import RequestInfo
from authmw.core.sessions.transaction import AccountTransaction, StaleCredentials
from authmw.store import lookups
from authmw.store.devices import REMEMBER_TOKENS

MAX_KEYS = 50
GRACE_SECONDS = 60.0


class Reused(AuthError):
    """A remember-me cookie came with an outdated counter, so it has been copied."""


class RememberTokens:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.lookup = lookups.by_token(
            context.database, REMEMBER_TOKENS, context.user_rows.max_bytes
        )
        self.lifetime = context.settings.remember_for.total_seconds()

    def find(self, cookie: RememberCookie) -> tuple[Account, RememberToken, int] | None:
        return self.lookup.find(cookie.token, self._context.now())

    def owner_of(self, cookies: list[RememberCookie]) -> Account | None:
        """Return the account of the first unexpired token, without advancing its counter."""
        found = filter(None, map(self.find, cookies))
        return next((account for account, one, _ in found if self.seconds_left(one) > 0), None)

    def seconds_left(self, token: RememberToken) -> float:
        now, end = self._context.now(), min(token.expires_at, token.created_at + self.lifetime)
        return expiry(token.created_at, end, now) - now

    def make(
        self, transaction: AccountTransaction, token: str, proof: Proof, request: RequestInfo
    ) -> RememberToken:
        now, user_id = self._context.now(), transaction.account.user_id
        stored = REMEMBER_TOKENS.of_user(transaction.connection, user_id)
        stored.sort(key=lambda one: one.last_seen_at)
        for oldest in stored[: max(0, len(stored) + 1 - MAX_KEYS)]:
            transaction.end_device(oldest.key_id)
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
        return REMEMBER_TOKENS.insert(transaction.connection, draft, user_id, digest(token))

    def refuse_reuse(self, token: RememberToken, presented: int) -> None:
        """Raise Reused unless the counter is current, or was replaced too recently to be a copy."""
        unused_for = age(token.last_seen_at, self._context.now())
        is_recent = not token.counter_seen or unused_for <= GRACE_SECONDS
        if presented < (token.counter - 1 if is_recent else token.counter):
            raise Reused

    def advance(
        self, transaction: AccountTransaction, key_id: int, presented: int
    ) -> RememberToken:
        """Return the token with its counter to send. Raises StaleCredentials or Reused."""
        stored = REMEMBER_TOKENS.of_user(transaction.connection, transaction.account.user_id)
        token = next((one for one in stored if one.key_id == key_id), None)
        if token is None:
            raise StaleCredentials
        self.refuse_reuse(token, presented)
        now = self._context.now()
        if presented >= token.counter:  # it is greater after a database is restored from a backup
            counter = presented + 1
        elif not token.counter_seen:
            counter = token.counter  # the response that carried it was lost
        else:
            return token  # a parallel request, sent before the new cookie arrived
        REMEMBER_TOKENS.update(
            transaction.connection, key_id, counter=counter, counter_seen=False, last_seen_at=now
        )
        return token._replace(counter=counter)
