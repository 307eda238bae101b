"""Personal API tokens: creating, listing, revoking and authenticating them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from authmw.base import names
from authmw.base.errors import AccountError, AuthError
from authmw.base.logs import logging_outage
from authmw.base.model import TOKEN
from authmw.base.records import Account, Owner, Proof, Session, Token, kinds_among
from authmw.base.signing import digest, new_token
from authmw.config.declared import setting
from authmw.config.settings import positive
from authmw.core.access.scope import scope_of, stored_paths
from authmw.core.clock import age, expiry
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.validator import SessionValidator
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import TOUCH_SECONDS, Identity, Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.store import lookups
from authmw.store.accounts import factors
from authmw.store.devices import TOKENS

PREFIX = "authmw_"  # identifies authmw's tokens, in requests and for secret scanners
MAX_TOKENS = 20
DEFAULT_LIFETIME = timedelta(days=90)

is_token = re.compile(rf"{PREFIX}[\w-]{{43}}", re.ASCII).fullmatch


@dataclass(frozen=True, kw_only=True)
class TokenSettings:
    max_lifetime: timedelta = setting(timedelta(days=365), parse=positive)


class BadToken(AuthError):
    """An API token with authmw's prefix that is unknown, expired or no longer valid."""

    def __init__(self, reason: str, owner: Account | None = None) -> None:
        super().__init__(reason)
        self.owner = owner


@dataclass(eq=False, repr=False)
class ApiTokens:
    _context: Context
    max_lifetime: timedelta
    _chain: MethodChain
    _sessions: Sessions
    _validator: SessionValidator

    def __post_init__(self) -> None:
        context = self._context
        self._lookup = lookups.by_token(context.database, TOKENS, context.user_rows.max_bytes)
        self.default_lifetime = min(DEFAULT_LIFETIME, self.max_lifetime)

    def add(
        self,
        account: Account,
        name: str,
        lifetime: timedelta,
        by: Session | None,
        *,
        read_only: bool = False,
        paths: Sequence[str] = (),
    ) -> str:
        """Return a new token. `by` is the user's session, if any. Raises AccountError."""
        name, text, now = names.label(name), PREFIX + new_token(), self._context.now()
        scope = read_only, stored_paths(paths)
        if not timedelta(0) < lifetime <= self.max_lifetime:
            raise AccountError(
                "A token must expire, in {days} days at most.",
                days=f"{self.max_lifetime / timedelta(days=1):g}",
            )
        try:
            with self._sessions.account_transaction(account.user_id, "") as transaction:
                connection, account = transaction.connection, transaction.account
                if by:
                    transaction.require_session(by)
                existing = TOKENS.of_user(connection, account.user_id)
                factor = min(kinds_among(factors.of_user(connection, account.user_id)), default="")
                self._check_may_add(account, factor, sum(map(self._is_live, existing)))
                expires_at = now + lifetime.total_seconds()
                data = Proof(account, by.method, data=by.data).inherited_data if by else None
                draft = Token(0, name, TOKEN, factor, data, now, 0, expires_at, "", "", *scope)
                token = TOKENS.insert(connection, draft, account.user_id, digest(text))
        except StaleCredentials:
            raise AccountError("The account has just changed. Try again.") from None
        self._report(EventKind.TOKEN_ADDED, account, token)
        return text

    def live(self, user_id: int | None = None) -> Iterator[tuple[Owner, Token]]:
        """Yield one user's tokens, or everyone's, oldest first."""
        for owner, token in TOKENS.listed(self._context.database, user_id):
            if self._is_live(token):
                yield owner, token._replace(expires_at=self._expiry(token))

    def revoke(self, token_id: int, user_id: int | None = None) -> bool:
        """Return whether there was such a live token, and it was this user's if one is given."""
        conditions = {"token_id": token_id} | ({} if user_id is None else {"user_id": user_id})
        with self._context.database.transaction() as connection:
            found = TOKENS.with_accounts(connection, **conditions)
            TOKENS.delete(connection, [token.token_id for _, token in found])
        live = [(account, token) for account, token in found if self._is_live(token)]
        for account, token in live:
            self._report(EventKind.TOKEN_REVOKED, account, token)
        return bool(live)

    def identify(self, text: str, request: RequestInfo) -> Identity:
        """Raises BadToken, or Unavailable if the database or the account's method is down."""
        try:
            return self._validated(text, request)
        except BadToken as error:
            kind, who = EventKind.SIGN_IN_FAILED, error.owner or ""
            self._context.report(kind, who, method=TOKEN, request=request, detail=str(error))
            raise

    def _validated(self, text: str, request: RequestInfo) -> Identity:
        def recheck(request: RequestInfo) -> Identity | None:
            with suppress(BadToken):
                return self._validated(text, request)
            return None

        now = self._context.now()
        found = self._chain.look_up(self._lookup, text, now) if text.isascii() else None
        if found is None:
            raise BadToken("it is unknown")
        account, token, methods = found
        self._context.clocks.correct(max(token.created_at, token.last_seen_at))
        if not self._is_live(token):
            raise BadToken("it has expired", account)
        source = self._validator.account_method(account, methods)
        result = self._validator.validate(account, token, source, request)
        if isinstance(result, str):
            if source:  # revoke it for good, like a session: the username may be reassigned
                self.revoke(token.token_id)
            raise BadToken(result, account)
        self._touch(token, request)
        scope = scope_of(token.read_only, token.paths)
        user = self._context.user_row(result)
        return Identity(user, credential=TOKEN, scope=scope, recheck=recheck)

    def _check_may_add(self, account: Account, factor: str, existing: int) -> None:
        if not account.may_sign_in:
            raise AccountError("{name!r} is inactive.", name=account.username)
        if not factor and self._sessions.mfa_rule.applies(account):
            raise AccountError("{name!r} must set up a second factor first.", name=account.username)
        if existing >= MAX_TOKENS:
            raise AccountError("An account has at most {most} tokens.", most=MAX_TOKENS)

    def _expiry(self, token: Token) -> float:
        # The setting counts too, so that shortening it takes effect at once.
        end = min(token.expires_at, token.created_at + self.max_lifetime.total_seconds())
        return expiry(token.created_at, end, self._context.now())

    def _is_live(self, token: Token) -> bool:
        return self._context.now() < self._expiry(token)

    def _touch(self, token: Token, request: RequestInfo) -> None:
        now = self._sessions.last_used_at = self._context.now()
        if age(token.last_seen_at, now) < TOUCH_SECONDS:
            return
        seen = {"address": request.address, "user_agent": request.user_agent}
        with (
            logging_outage("A token's last use was not written."),
            self._context.database.transaction(patient=False) as connection,
        ):
            TOKENS.update(connection, token.token_id, last_seen_at=now, **seen)

    def _report(self, kind: EventKind, account: Account, token: Token) -> None:
        self._context.report(kind, account, detail=f"{token.token_id}: {token.name}")
