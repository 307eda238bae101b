"""One-time tokens for links and second steps. They expire, and end when credentials change."""

import json
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from authmw.base.records import Account
from authmw.base.signing import digest, new_token
from authmw.core.cleanup import Cleanup
from authmw.core.clock import expiry
from authmw.core.context import Context
from authmw.core.sessions.transaction import AccountTransaction, StaleCredentials
from authmw.store import tickets
from authmw.store.accounts import users
from authmw.store.clock import ISSUED_AT
from authmw.store.engine.database import Conflict, Connection

MAX_TOKEN_LENGTH = 100


class Purpose(StrEnum):
    SECOND_STEP = "second_step"
    PASSWORD = "password"
    ADDRESS = "address"
    REGISTRATION = "registration"
    CHALLENGE = "challenge"


MAX_PER_ACCOUNT = 10  # of each purpose, but only the newest e-mail address can be confirmed
_FEATURE_PREFIX = "link:"
_PURPOSE_LENGTH = 16  # of its column


def feature_purpose(feature: str, route: str) -> str:
    """Return a purpose that only this feature's links to this route have."""
    return (_FEATURE_PREFIX + digest(f"{feature} {route}"))[:_PURPOSE_LENGTH]


def is_feature_purpose(purpose: str) -> bool:
    return purpose.startswith(_FEATURE_PREFIX)


class OneTimeToken(NamedTuple):
    token_hash: str
    account: Account | None  # a registration has none yet
    data: Mapping[str, Any]
    attempts: int

    def __repr__(self) -> str:
        return "OneTimeToken()"


class OneTimeTokens:
    def __init__(self, context: Context, cleanup: Cleanup) -> None:
        self._context = context
        self._database = context.database
        self._cleanup = cleanup

    def issue(
        self, purpose: str, account: Account | None, data: Mapping[str, Any], seconds: float
    ) -> str:
        """Return a new token, which may evict the account's oldest. Raises StaleCredentials."""
        token, now = new_token(), self._context.now()
        row = tickets.Row(
            token_hash=digest(token),
            purpose=purpose,
            user_id=account.user_id if account else None,
            credentials_version=account.credentials_version if account else 0,
            data=json.dumps({**data, ISSUED_AT: now}),
            attempts=0,
            expires_at=now + seconds,
        )
        with self._database.transaction() as connection:
            if account:
                if users.lock(connection, account.user_id) is None:
                    raise StaleCredentials
                kept = 0 if purpose == Purpose.ADDRESS else MAX_PER_ACCOUNT - 1
                tickets.keep_newest(connection, account.user_id, purpose, kept)
            tickets.insert(connection, row)
        self._cleanup.delete_expired()
        return token

    def find(self, purpose: str, token: str) -> OneTimeToken | None:
        """Return a token if it is still valid, without consuming it."""
        if not (token.isascii() and 0 < len(token) <= MAX_TOKEN_LENGTH):
            return None
        with self._database.reading() as connection:
            row = tickets.find(connection, digest(token))
            if row is None or row.purpose != purpose:
                return None
            account = users.by_id(connection, row.user_id) if row.user_id else None
        data = json.loads(row.data)
        issued_at = data.pop(ISSUED_AT, 0)  # 0.1 did not record it
        now = self._context.clocks.correct(issued_at)
        if expiry(issued_at, row.expires_at, now) <= now:
            return None
        if row.user_id and not (account and account.credentials_version == row.credentials_version):
            return None
        return OneTimeToken(row.token_hash, account, data, row.attempts)

    def count_attempt(self, token: OneTimeToken, limit: int) -> bool:
        """Count an attempt, and return whether one was left. Safe against parallel requests."""
        return self._database.write(tickets.count_attempt, token.token_hash, limit)

    def discard(self, token: OneTimeToken) -> bool:
        """Delete a token. Of several parallel requests with the same token, only one gets True."""
        return self._database.write(tickets.delete, token.token_hash)

    def withdraw(self, token: str) -> None:
        self._database.write(tickets.delete, digest(token))

    def is_first_use(self, challenge: str, seconds: float) -> bool:
        """Record a signed challenge as used, for as long as its signature is valid."""
        expires_at = self._context.now() + seconds
        row = tickets.Row(digest(challenge), Purpose.CHALLENGE, None, 0, "{}", 0, expires_at)
        try:
            self._database.write(tickets.insert, row)
        except Conflict:
            return False
        return True


def consume(connection: Connection, token: OneTimeToken) -> None:
    """Consume a token as part of the caller's transaction. Raises StaleCredentials."""
    if not tickets.delete(connection, token.token_hash):
        raise StaleCredentials


def consume_for(transaction: AccountTransaction, token: OneTimeToken) -> None:
    """Consume a token, if the locked account's credentials are unchanged since it was read."""
    account = token.account
    if account is None or account.credentials_version != transaction.account.credentials_version:
        raise StaleCredentials
    consume(transaction.connection, token)
