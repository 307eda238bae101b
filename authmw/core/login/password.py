"""Password login: throttling an attempt, and trying each configured method in turn."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

from authmw.base.errors import AccountError
from authmw.base.model import (
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
)
from authmw.base.records import Account, Proof
from authmw.core.accounts import login_names
from authmw.core.accounts.login_names import LoginName
from authmw.core.cleanup import Cleanup
from authmw.core.context import Context
from authmw.core.login.completion import NAME_TAKEN, Attempt, LoginCompletion, Outcome
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.method import Method, throttled_name
from authmw.core.methods.results import Verdict
from authmw.core.sessions.sessions import Sessions
from authmw.core.throttling import known_devices
from authmw.core.throttling.delays import FailureDelay, LoadShedder
from authmw.core.throttling.throttle import AttemptResult, Throttle, Throttled
from authmw.passwords.policy import is_usable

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
        return login_names.takes_email(self._context, self.methods())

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
            by_method = login_names.for_methods(self._context, methods, attempt.username)
        except AccountError:
            return self._completion.refuse(attempt, "", Verdict(LOGIN_ERROR_USERNAME))
        # The audit log files a failure under the account that an e-mail address names.
        if account := next(filter(None, (one.account for one in by_method.values())), None):
            attempt = replace(attempt, username=account.username)
        if not methods or not is_usable(attempt.password):
            return self._completion.refuse(attempt, "", Verdict(LOGIN_ERROR_PASSWORD))
        try:
            return self._authenticate(attempt, methods, by_method)
        except Throttled as error:
            return self._completion.throttled(attempt, error)

    def _authenticate(
        self, attempt: Attempt, methods: list[Method], by_method: Mapping[str, LoginName]
    ) -> Outcome:
        devices = {
            one.rate_key: known_devices.known_as(attempt.jar.device(), one.rate_key, one.limited)
            for one in by_method.values()
        }
        request, failures, is_stranger = attempt.request, 0, not any(devices.values())
        if is_stranger and not attempt.was_right:
            failures = self._throttle.failures_from(request.address)
            self._load_shedder.check(request, failures)
        with ExitStack() as stack:
            results, throttled = self._reserve(stack, devices, request.address)
            methods = [one for one in methods if by_method[one.name].rate_key in results]
            started = self._context.now()
            tried = self._call_methods(methods, attempt, by_method, started)
            method, verdict, account = _decisive(tried)
            right_key = _right_for(by_method[method.name], method, account)
            for key, result in results.items():
                # A client that signs in all day resets nothing, or its neighbours could guess on.
                result.right = key == right_key and attempt.opens_session
                result.wrong = key != right_key and _is_failed_attempt(tried)
        if account and verdict.claim:
            known = replace(attempt, known_as=right_key if attempt.opens_session else "")
            proof = Proof(account, method.name, data=verdict.claim.data)
            outcome = self._completion.complete(known, proof)
        elif throttled and verdict.status in WRONG:  # the password may be right for the other name
            outcome = self._completion.throttled(attempt, throttled)
        else:
            outcome = self._completion.refuse(attempt, method.name, verdict)
        self._cleanup.delete_expired()
        if {outcome.status, verdict.status} & {*_TRY_NEXT} or verdict is NAME_TAKEN:
            self._failure_delay.wait(started)
        if is_stranger and not right_key and _is_failed_attempt(tried):
            self._load_shedder.charge(request, failures, started)
        return outcome

    def _reserve(
        self, stack: ExitStack, devices: Mapping[str, str | None], address: str
    ) -> tuple[dict[str, AttemptResult], Throttled | None]:
        """Count the attempt for each name that has room, and raise Throttled if none has.

        An e-mail address may be a name at another method too. If its limit there held up `db` as
        well, neither a known browser nor a password reset would get past it.
        """
        results: dict[str, AttemptResult] = {}
        throttled = None
        for key, device_id in devices.items():
            is_second = any(devices[earlier] is None for earlier in results)
            try:
                counting = self._throttle.attempt(key, address, device_id, is_second_name=is_second)
                results[key] = stack.enter_context(counting)
            except Throttled as error:
                throttled = error
        if throttled and not results:
            raise throttled
        return results, throttled

    def _call_methods(
        self,
        methods: list[Method],
        attempt: Attempt,
        by_method: Mapping[str, LoginName],
        started: float,
    ) -> list[_MethodResult]:
        results: list[_MethodResult] = []
        had_outage = False
        for method in methods:
            name = by_method[method.name]
            verdict = method.login(name.text, attempt.password, attempt.request)
            had_outage |= verdict.status is LOGIN_ERROR_EXTERNAL_AUTH
            if not had_outage:
                self._failure_delay.record_duration(started)
            account, verdict = self._account_for(attempt, method, verdict, name.account)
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


def _right_for(name: LoginName, method: Method, account: Account | None) -> str:
    """Return the rate limit that a success may reset. One for a namesake resets none."""
    is_same_user = account is not None and account.user_id == (name.limited or account).user_id
    is_right = is_same_user and throttled_name([method], name.text) == name.rate_key
    return name.rate_key if is_right else ""


def _decisive(results: list[_MethodResult]) -> _MethodResult:
    if not results[-1].falls_through:
        return results[-1]
    taken = next((one for one in results if one.verdict is NAME_TAKEN), None)
    return taken or min(results, key=lambda one: _TRY_NEXT.index(one.verdict.status))


def _is_failed_attempt(results: list[_MethodResult]) -> bool:
    """An unusable success does not cancel the failures that other methods reported."""
    statuses = {one.verdict.status for one in results if one.verdict is not NAME_TAKEN}
    return LOGIN_ERROR_PASSWORD in statuses or statuses == {LOGIN_ERROR_USERNAME}
