"""Opening, finding, extending and ending sessions."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from authmw.base.errors import AuthError, Unavailable
from authmw.base.logs import log
from authmw.base.model import GUEST, LOCAL_METHOD, User
from authmw.base.records import Account, Origin, Owner, Proof, RememberToken, Session, kinds_among
from authmw.base.signing import digest, new_token
from authmw.core.access.scope import Scope
from authmw.core.clock import age, effective_time
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.methods.chain import MethodChain
from authmw.core.request import RequestInfo
from authmw.core.sessions import before_login
from authmw.core.sessions.mfa_rule import MfaRule
from authmw.core.sessions.transaction import AccountTransaction, StaleCredentials
from authmw.store import devices, lookups
from authmw.store.accounts import factors, users
from authmw.store.devices import SESSIONS
from authmw.store.engine.database import Connection

MAX_SESSIONS = 100
TOUCH_SECONDS = 60.0
TOUCH_RETRY_SECONDS = 5.0
FRESH_SECONDS = 15 * 60
_LOGINS = (Origin.LOGIN, Origin.LINK)


@dataclass(slots=True)
class Identity:
    """Who a request is from. A user without a session sent an `Authorization` header."""

    user: User = GUEST
    session: Session | None = None
    token: str = field(default="", repr=False)
    awaiting: Proof | None = None  # `autologin` succeeded, but the second factor is still due
    credential: str | None = None  # what that header held: TOKEN or BASIC
    scope: Scope | None = None  # of an API token that lacks some of its owner's rights
    # For a credential: returns its user as they are now, or None if it is no longer valid.
    recheck: "Callable[[RequestInfo], Identity | None] | None" = field(default=None, repr=False)

    @property
    def method(self) -> str | None:
        return self.session.method if self.session else self.credential

    def is_fresh(self, now: float) -> bool:
        """Tell whether the user authenticated recently enough for a sensitive action."""
        if self.session is None or self.session.origin not in (*_LOGINS, Origin.AUTOLOGIN):
            return False
        return age(self.session.created_at, now) < FRESH_SECONDS


NOBODY = Identity()


class Inactive(AuthError):
    """The account may not sign in, whatever a plugin said."""


class SecondStepDue(AuthError):
    """A second factor is required. `kinds` are the account's; with none, it must enrol one."""

    def __init__(self, kinds: set[str]) -> None:
        super().__init__("a second factor is due")
        self.kinds = kinds


def _rank(session: Session) -> tuple[bool, bool]:
    """Order sessions by how certain it is that the client keeps their cookie."""
    # After a login, `cookie_returned` is assumed, so that the next page needs no write.
    was_seen = session.origin not in _LOGINS or session.last_seen_at > session.created_at
    return bool(session.cookie_returned), was_seen


class Sessions:
    def __init__(self, context: Context, chain: MethodChain) -> None:
        self._context = context
        self._chain = chain
        self._idle = context.settings.session_idle.total_seconds()
        self._lifetime = context.settings.session_lifetime.total_seconds()
        self._touch_after = min(TOUCH_SECONDS, self._idle / 10)
        self._touch_failed_at = -math.inf
        self.lookup = lookups.by_token(context.database, SESSIONS, context.user_rows.max_bytes)
        self.mfa_rule = MfaRule(context.settings)
        self.last_used_at = -math.inf  # by anyone, in this process

    def open(
        self,
        proof: Proof,
        request: RequestInfo,
        remember: Callable[[AccountTransaction], RememberToken] | None = None,
        password: str = "",
    ) -> Identity:
        """Open a session with a new token. Every way of signing in ends here.

        `remember` creates or advances the remember-me token in the same transaction. `password` is
        the typed one, if any. Raises Inactive, StaleCredentials, SecondStepDue or Refused.
        """
        account, token = proof.account, new_token()
        # Also checked before the write lock. An autologin that lacks a second factor would take the
        # lock on every page, and `before_login` may be slow, or write to the same database.
        must_ask = self._context.settings.before_login and not proof.is_allowed
        if must_ask or proof.origin == Origin.AUTOLOGIN:
            self.admit(proof, request, password)
        with self.account_transaction(account.user_id, "too many sessions") as transaction:
            self._check(transaction.connection, transaction.account, proof)
            draft = self.draft(proof, request)
            if remember:
                remembered = remember(transaction)
                draft = draft._replace(key_id=remembered.key_id, key_counter=remembered.counter)
            self._evict_excess(transaction, draft.last_seen_at)
            session = SESSIONS.insert(transaction.connection, draft, account.user_id, digest(token))
            users.record_sign_in(transaction.connection, account.user_id, draft.last_seen_at)
            if transaction.account.invited and proof.method == LOCAL_METHOD:  # as by a link
                users.update(transaction.connection, account.user_id, invited=False)
        kind, detail = EventKind.SIGNED_IN, f"{proof.origin} {proof.factor}".rstrip()
        self._context.report(kind, account, method=proof.method, request=request, detail=detail)
        return Identity(self._context.user_row(transaction.account), session, token)

    def admit(self, proof: Proof, request: RequestInfo, password: str) -> None:
        """Make the checks of `open`, and raise what it would, but open no session."""
        with self._context.database.reading() as connection:
            current = self._check(connection, users.by_id(connection, proof.account.user_id), proof)
        if not proof.is_allowed:
            self.ask_before_login(current, request, password)

    def ask_before_login(self, account: Account, request: RequestInfo, password: str) -> None:
        """Raises Refused or Unavailable."""
        settings = self._context.settings
        if settings.before_login:
            user = self._context.user_row(account)
            before_login.ask(settings.before_login, user, request, password)

    def draft(self, proof: Proof, request: RequestInfo) -> Session:
        """Return the session that a proof would open. It has no id."""
        now = self._context.now()
        since = effective_time(proof.since or now, now)
        return Session(
            session_id=0,
            method=proof.method,
            factor=proof.factor,
            origin=proof.origin,
            data=proof.data,
            key_id=None,
            key_counter=0,
            cookie_returned=proof.origin in _LOGINS,
            created_at=since,
            last_seen_at=now,
            expires_at=min(now + self._idle, since + self._lifetime),
            address=request.address,
            user_agent=request.user_agent,
        )

    def find(self, token: str) -> tuple[Account, Session, int] | None:
        """Return the account, the session and the saved settings' version, in one statement."""
        return self.lookup.find(token, self._context.now())

    def owner_of(self, tokens: Iterable[str]) -> Account | None:
        """Return the account of the first live session among these, without asking its method."""
        found, now = filter(None, map(self.find, tokens)), self._context.now()
        return next((account for account, session, _ in found if self.is_live(session, now)), None)

    def is_live(self, session: Session, now: float) -> bool:
        seen_at, created_at = session.last_seen_at, session.created_at
        if seen_at > now or created_at > now:  # rare, so the usual request skips these calls
            seen_at, created_at = effective_time(seen_at, now), effective_time(created_at, now)
        # The settings count too, so that shortening them takes effect at once.
        is_in_use = now < session.expires_at and now < seen_at + self._idle
        return is_in_use and now < created_at + self._lifetime

    def live_after(self, now: float) -> devices.Live:
        """Return `is_live` for a query. It leaves out the correction of times in the future."""
        return devices.Live(now, now - self._idle, now - self._lifetime)

    def count_live(self) -> int:
        return self._context.database.read(
            SESSIONS.count_live, self.live_after(self._context.now())
        )

    def touch(self, session: Session, now: float) -> None:
        """Update the session's last-seen time. A failed write does not fail the request."""
        self.last_used_at, unseen_for = now, now - session.last_seen_at
        if unseen_for < 0:
            unseen_for = now - effective_time(session.last_seen_at, now)
        if session.cookie_returned and unseen_for < self._touch_after:
            return
        # While writes fail, each try would delay a page, so try only for a session near expiry.
        is_failing = abs(now - self._touch_failed_at) < TOUCH_RETRY_SECONDS
        if is_failing and session.cookie_returned and unseen_for < self._idle / 2:
            return
        database = self._context.database
        expires_at = min(now + self._idle, effective_time(session.created_at, now) + self._lifetime)
        try:
            if session.key_id and not session.cookie_returned:
                # The new remember-me cookie was in the same response, so it has arrived too.
                with database.transaction(patient=False) as connection:
                    devices.mark_remember_token_seen(
                        connection, session.key_id, session.key_counter
                    )
            with database.transaction(patient=False) as connection:
                times = {"last_seen_at": now, "expires_at": expires_at}
                SESSIONS.update(connection, session.session_id, **times, cookie_returned=True)
        except Unavailable as error:
            self._touch_failed_at = self._context.now()
            log.warning("A session's last-seen time was not written. %s", error)

    def live(self, user_id: int | None = None) -> Iterator[tuple[Owner, Session]]:
        """Yield one user's sessions, or everyone's, oldest first."""
        found, now = SESSIONS.listed(self._context.database, user_id), self._context.now()
        return ((owner, session) for owner, session in found if self.is_live(session, now))

    def end_device(
        self,
        user_id: int,
        record: Session | RememberToken,
        reason: str,
        request: RequestInfo | None = None,
        *,
        becomes_guest: bool = False,
        kind: EventKind = EventKind.SESSION_ENDED,
    ) -> int:
        """Sign out the device that has this session or token. Return how many sessions ended."""
        session_id = record.session_id if isinstance(record, Session) else None
        guest = session_id if becomes_guest else None
        locking = self.account_transaction(user_id, reason, request, guest_session=guest, kind=kind)
        with suppress(StaleCredentials), locking as transaction:
            transaction.end_device(record.key_id, session_id)
            return len(transaction.ended)
        return 0

    @contextmanager
    def account_transaction(
        self,
        user_id: int,
        reason: str,
        request: RequestInfo | None = None,
        *,
        guest_session: int | None = None,
        kind: EventKind = EventKind.SESSION_ENDED,
    ) -> Iterator[AccountTransaction]:
        """Lock an account in a transaction. Afterwards, report ended sessions and call `logout`.

        `guest_session` is the id of the session whose browser continues as a guest. Raises
        StaleCredentials if the account has been deleted.
        """
        with self._context.database.transaction() as connection:
            account = users.lock(connection, user_id)
            if account is None:
                raise StaleCredentials
            transaction = AccountTransaction(connection, account, self._context.now())
            yield transaction
        now = self._context.now()
        if transaction.tokens_ended:
            detail = f"all {transaction.tokens_ended}: {reason}"
            self._context.report(EventKind.TOKEN_REVOKED, account, detail=detail)
        for session in transaction.ended:
            if not self.is_live(session, now):
                continue
            self._context.report(
                kind, account, method=session.method, request=request, detail=reason
            )
            if method := self._chain.methods.get(session.method):
                new_session = session.session_id == guest_session
                method.logout(account, session, request, new_session)

    def _check(self, connection: Connection, account: Account | None, proof: Proof) -> Account:
        """Return the account, as just read, if the proof is enough to sign in to it."""
        if account and not account.may_sign_in:
            raise Inactive
        if account is None or account.credentials_version != proof.account.credentials_version:
            raise StaleCredentials
        # Checked even if the feature is off: that must not remove an account's second factor.
        if not proof.factor:
            kinds = kinds_among(factors.of_user(connection, account.user_id))
            if kinds or self.mfa_rule.applies(account):
                raise SecondStepDue(kinds)
        return account

    def _evict_excess(self, transaction: AccountTransaction, now: float) -> None:
        stored = SESSIONS.of_user(transaction.connection, transaction.account.user_id)
        # A client without cookies opens a session on every request, and must not evict browsers.
        stored.sort(key=lambda one: (self.is_live(one, now), _rank(one), one.last_seen_at))
        transaction.end_sessions(stored[: max(0, len(stored) + 1 - MAX_SESSIONS)])
