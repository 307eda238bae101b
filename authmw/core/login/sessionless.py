"""Authenticating each request by its password, as HTTP Basic does, without opening a session.

Checking a password is slow on purpose, so each process remembers a success for a minute. The
account is still read and validated on every request, as it is for a session.
"""

import hmac
import math
import secrets
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic
from typing import NamedTuple

from authmw.base.logs import logging_outage
from authmw.base.model import BASIC, LOGIN_ERROR_ACTIVE
from authmw.base.records import Account, Proof, Token
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.login.password import PasswordLogin
from authmw.core.login.validator import SessionValidator
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method
from authmw.core.methods.results import Verdict
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Identity, Sessions
from authmw.store import lookups
from authmw.store.accounts import users

CACHE_SECONDS = 60
REPORT_SECONDS = 3600  # or a client that runs all day would crowd out the other sign-ins
MAX_CACHED = 10_000


class _Checked(NamedTuple):
    """A password that a method has accepted."""

    password_mac: bytes
    proof: Proof
    method: Method | None  # this very object, since other settings would make another
    record: Token  # what the method validates. It is not stored
    monotonic: float
    reported_at: float  # when the audit log last got this client's sign-in

    def is_recent(self, now: float) -> bool:
        is_by_the_clock = 0 <= now - self.record.created_at < CACHE_SECONDS
        return is_by_the_clock and monotonic() - self.monotonic < CACHE_SECONDS


@dataclass(eq=False, repr=False)
class SessionlessLogin:
    _context: Context
    _chain: MethodChain
    _sessions: Sessions
    _password_login: PasswordLogin
    _completion: LoginCompletion
    _validator: SessionValidator

    def __post_init__(self) -> None:
        self._lookup = lookups.by_user_id(self._context.database, self._context.user_rows.max_bytes)
        self._key = secrets.token_bytes()
        # By IP address too, because the rate limits and `before_login` depend on it.
        self._cache: OrderedDict[tuple[str, str], _Checked] = OrderedDict()

    def has_checked(self, username: str, password: str, request: RequestInfo) -> bool:
        """Tell, without any I/O, whether `identify` is likely to need no password check."""
        earlier = self._earlier((username, request.address), password)
        return bool(earlier and earlier.is_recent(self._context.now()))

    def identify(self, attempt: Attempt) -> Identity | Outcome:
        """Return the user, or else the refusal. Raises Unavailable."""
        request, key = attempt.request, (attempt.username, attempt.request.address)
        now, reported_at = self._context.now(), -math.inf
        if earlier := self._earlier(key, attempt.password):
            if earlier.is_recent(now) and (identity := self._validated(earlier, request)):
                return identity
            attempt, reported_at = replace(attempt, was_right=True), earlier.reported_at
            self._cache.pop(key, None)
        outcome = self._password_login.with_password(attempt)
        if (proof := outcome.proof) is None:
            return outcome
        checked = self._checked(self._mac(attempt.password), proof, request, reported_at)
        if (identity := self._validated(checked, request)) is None:
            return self._completion.refuse(attempt, proof.method, Verdict(LOGIN_ERROR_ACTIVE))
        if abs(now - reported_at) >= REPORT_SECONDS:
            checked, kind = checked._replace(reported_at=now), EventKind.SIGNED_IN
            self._context.report(
                kind, identity.user, method=proof.method, request=request, detail=BASIC
            )
            with logging_outage("The time of a sign-in was not stored."):
                self._context.database.write(users.record_sign_in, identity.user.user_id, now)
        self._cache[key] = checked
        if len(self._cache) > MAX_CACHED:
            self._cache.popitem(last=False)
        return identity

    def _earlier(self, key: tuple[str, str], password: str) -> _Checked | None:
        # git tries an empty password before the real one.
        if password and (earlier := self._cache.get(key)):
            if hmac.compare_digest(earlier.password_mac, self._mac(password)):
                return earlier
            self._cache.pop(key, None)  # or guesses could be tested here past the rate limit
        return None

    def _mac(self, password: str) -> bytes:
        return hmac.digest(self._key, password.encode(), "sha256")

    def _checked(
        self, mac: bytes, proof: Proof, request: RequestInfo, reported_at: float
    ) -> _Checked:
        now, client = self._context.now(), (request.address, request.user_agent)
        record = Token(0, "", proof.method, "", proof.data, now, now, now + CACHE_SECONDS, *client)
        method = self._chain.methods.get(proof.method)
        return _Checked(mac, proof, method, record, monotonic(), reported_at)

    def _validated(self, checked: _Checked, request: RequestInfo) -> Identity | None:
        proved = checked.proof.account
        found = self._chain.look_up(self._lookup, proved.user_id, self._context.now())
        if found is None:
            return None
        account, (has_factor,), methods = found
        method = methods.get(checked.proof.method)
        # A new password raises the version, and so does ending all of the user's sessions.
        is_changed = _credentials(account) != _credentials(proved)
        if is_changed or has_factor or method is not checked.method:
            return None
        result = self._validator.validate(account, checked.record, method, request)
        if isinstance(result, str):
            return None
        self._sessions.last_used_at = self._context.now()
        recheck = partial(self._validated, checked)
        return Identity(self._context.user_row(result), credential=BASIC, recheck=recheck)


def _credentials(account: Account) -> tuple[object, ...]:
    return account.credentials_version, account.username, account.user_email
