"""Password login: throttling an attempt, and trying each configured method in turn."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import (
    LOCAL_METHOD,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
)
from authmw.base.records import Account, Proof
from authmw.core.cleanup import Cleanup
from authmw.core.context import Context
from authmw.core.login.completion import NAME_TAKEN, Attempt, LoginCompletion, Outcome
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method, throttled_name
from authmw.core.methods.results import Verdict
from authmw.core.sessions.sessions import Sessions
from authmw.core.throttling import known_devices
from authmw.core.throttling.delays import FailureDelay, LoadShedder
from authmw.core.throttling.throttle import Throttle, Throttled
from authmw.passwords.policy import is_usable
from authmw.store.accounts import users

WRONG = (LOGIN_ERROR_PASSWORD, LOGIN_ERROR_USERNAME)
# After these statuses the next method is tried. If all fail, the earliest listed is reported.
_TRY_NEXT = (LOGIN_ERROR_EXTERNAL_AUTH, *WRONG)


class _MethodResult(NamedTuple):
    method: Method
    verdict: Verdict
    account: Account | None

    @property
    def falls_through(self) -> bool:
        """Whether to try the next method, as also after a success for another method's username."""
        return self.verdict is NAME_TAKEN or self.verdict.status in _TRY_NEXT


@dataclass(eq=False, repr=False)
class PasswordLogin:
    _context: Context
    _chain: MethodChain
    _completion: LoginCompletion
    _throttle: Throttle
    _cleanup: Cleanup
    _sessions: Sessions

    def __post_init__(self) -> None:
        clock = self._context.settings.clock
        self._failure_delay = FailureDelay(clock)
        delay, sessions = self._failure_delay.seconds, self._sessions
        self._load_shedder = LoadShedder(clock, delay, lambda: sessions.last_used_at)

    def methods(self) -> list[Method]:
        return [method for method in self._chain.methods.values() if method.takes_password]

    @property
    def takes_email(self) -> bool:
        return self._context.settings.login_by_email and LOCAL_METHOD in self._chain.methods

    def with_password(self, attempt: Attempt) -> Outcome:
        """Raises Unavailable if the database fails."""
        if not attempt.username.strip():
            return Outcome(LOGIN_ERROR_USERNAME, "NO_USERNAME_SUPPLIED")
        if not attempt.password:
            return Outcome(LOGIN_ERROR_PASSWORD, "NO_PASSWORD_SUPPLIED")
        outcome = self._login(attempt, self.methods())
        if outcome.status in WRONG and not self._context.settings.reveal_login_errors:
            return Outcome(LOGIN_ERROR_PASSWORD, "WRONG_CREDENTIALS")
        return outcome

    def _login(self, attempt: Attempt, methods: list[Method]) -> Outcome:
        try:
            name_key = names.canonical(attempt.username)
        except AccountError:
            return self._completion.refuse(attempt, "", Verdict(LOGIN_ERROR_USERNAME))
        if not methods or not is_usable(attempt.password):
            return self._completion.refuse(attempt, "", Verdict(LOGIN_ERROR_PASSWORD))
        try:
            return self._authenticate(attempt, methods, name_key)
        except Throttled as error:
            return self._completion.throttled(attempt, error)

    def _authenticate(self, attempt: Attempt, methods: list[Method], name_key: str) -> Outcome:
        rate_key = throttled_name(methods, attempt.username)
        with self._context.database.reading() as connection:
            before = {key: users.by_name(connection, key) for key in {name_key, rate_key}}
        device_id = known_devices.known_as(attempt.jar.device(), rate_key, before[rate_key])
        request, failures = attempt.request, 0
        if device_id is None and not attempt.was_right:
            failures = self._throttle.failures_from(request.address)
            self._load_shedder.check(request, failures)
        with self._throttle.attempt(rate_key, request.address, device_id) as result:
            started = self._context.now()
            tried = self._call_methods(methods, attempt, before[name_key], started)
            method, verdict, account = _decisive(tried)
            # A success for another user of the same name must not reset this account's limit.
            is_right = (
                account is not None
                and account.user_id == (before[rate_key] or account).user_id
                and throttled_name([method], attempt.username) == rate_key
            )
            # Nor may a client that signs in all day, or others at its IP address could guess on.
            result.right = is_right and attempt.opens_session
            result.wrong = not is_right and _is_failed_attempt(tried)
        if account and verdict.claim:
            known = replace(attempt, known_as=rate_key if result.right else "")
            proof = Proof(account, method.name, data=verdict.claim.data)
            outcome = self._completion.complete(known, proof)
        else:
            outcome = self._completion.refuse(attempt, method.name, verdict)
        self._cleanup.delete_expired()
        if outcome.status in _TRY_NEXT or verdict is NAME_TAKEN:
            self._failure_delay.wait(started)
        if result.wrong and device_id is None:
            self._load_shedder.charge(request, failures, started)
        return outcome

    def _call_methods(
        self, methods: list[Method], attempt: Attempt, before: Account | None, started: float
    ) -> list[_MethodResult]:
        results: list[_MethodResult] = []
        had_outage = False
        for method in methods:
            verdict = method.login(attempt.username.strip(), attempt.password, attempt.request)
            had_outage |= verdict.status is LOGIN_ERROR_EXTERNAL_AUTH
            if not had_outage:
                self._failure_delay.record_duration(started)
            account, verdict = self._account_for(attempt, method, verdict, before)
            results.append(_MethodResult(method, verdict, account))
            if not results[-1].falls_through:
                break
        return results

    def _account_for(
        self, attempt: Attempt, method: Method, verdict: Verdict, before: Account | None
    ) -> tuple[Account | None, Verdict]:
        if verdict.claim is None:
            return None, verdict
        who = verdict.claim.who
        if before and before.user_id == who:
            return before, verdict  # as read before the check, in case the password has changed
        if not isinstance(who, int) and method.options.store_password:
            hashed = self._context.hasher.hash(attempt.password)
            who = replace(who, user_password=hashed)
        found = self._completion.account_for(method, who)
        return (found, verdict) if isinstance(found, Account) else (None, found)


def _decisive(results: list[_MethodResult]) -> _MethodResult:
    if not results[-1].falls_through:
        return results[-1]
    taken = next((one for one in results if one.verdict is NAME_TAKEN), None)
    return taken or min(results, key=lambda one: _TRY_NEXT.index(one.verdict.status))


def _is_failed_attempt(results: list[_MethodResult]) -> bool:
    """An unusable success does not cancel the failures that other methods reported."""
    statuses = {one.verdict.status for one in results if one.verdict is not NAME_TAKEN}
    return LOGIN_ERROR_PASSWORD in statuses or statuses == {LOGIN_ERROR_USERNAME}
