"""The second step of a sign-in (MFA): verifying a second factor, then opening the session."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from authmw.base.model import LOGIN_ERROR_ACTIVE, LOGIN_ERROR_PASSWORD
from authmw.base.records import Account, Factor, Origin, Proof, kinds_among
from authmw.core.context import Context
from authmw.core.cookies import Jar
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.login.validator import SessionValidator
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.results import Verdict
from authmw.core.request import RequestInfo
from authmw.core.sessions.one_time_tokens import OneTimeToken, OneTimeTokens, Purpose
from authmw.core.sessions.sessions import Sessions
from authmw.core.throttling.throttle import Limit, Throttle, Throttled
from authmw.store.accounts import factors

MAX_ATTEMPTS = 5
# Blocks nobody, but triggers an alert. Counted across tokens, since an attacker can get new ones.
_FAILURES = Limit("slips at the second step", 4, 86400)

EXPIRED = Verdict(LOGIN_ERROR_PASSWORD, "STEP_EXPIRED")
UNREADABLE = Verdict(LOGIN_ERROR_PASSWORD, "SEED_UNREADABLE")  # the site's error, so not counted
_NO_ATTEMPTS_LEFT = Verdict(LOGIN_ERROR_PASSWORD, "STEP_SPENT")
_NO_LONGER_VALID = Verdict(LOGIN_ERROR_ACTIVE)


@dataclass(frozen=True, repr=False)
class Step:
    """A pending sign-in: the method has accepted the user, who must still give a second factor."""

    token: OneTimeToken
    proof: Proof
    attempt: Attempt
    factors: Sequence[Factor]

    @property
    def account(self) -> Account:
        return self.proof.account

    @property
    def kinds(self) -> set[str]:
        """The kinds of factor that the account has. If it has none, the user must enrol one."""
        return kinds_among(self.factors)


@dataclass(eq=False, repr=False)
class SecondStep:
    _context: Context
    _chain: MethodChain
    _sessions: Sessions
    _one_time_tokens: OneTimeTokens
    _validator: SessionValidator
    _completion: LoginCompletion
    _throttle: Throttle

    def begin(self, proof: Proof, request: RequestInfo, jar: Jar) -> Outcome:
        """Ask for the second factor of a user whom `autologin` has recognised."""
        attempt = Attempt(request, jar, proof.account.username)
        return self._completion.complete(attempt, proof)

    def pending(self, request: RequestInfo, jar: Jar) -> Step | None:
        for token in jar.step_tokens():
            found = self._one_time_tokens.find(Purpose.SECOND_STEP, token)
            if found and (account := found.account):
                stored = found.data
                proof = Proof(account, stored["method"], Origin(stored["origin"]), stored["data"])
                choices = {key: stored[key] for key in ("remember", "known_as")}
                attempt = Attempt(request, jar, account.username, **choices)
                enrolled = self._context.database.read(factors.of_user, account.user_id)
                return Step(found, proof, attempt, enrolled)
        return None

    def cancel(self, request: RequestInfo, jar: Jar) -> None:
        if step := self.pending(request, jar):
            self._one_time_tokens.discard(step.token)
        jar.clear_step()

    def answer(self, step: Step, verify: Callable[[], str | Verdict]) -> Outcome:
        """Count an attempt and call `verify`, which returns the kind of factor or a refusal."""
        if refusal := self.revalidate(step):
            return refusal
        if not self._one_time_tokens.count_attempt(step.token, MAX_ATTEMPTS):
            return self._abort(step, _NO_ATTEMPTS_LEFT)
        try:
            result = verify()
        except Throttled as error:
            self._discard(step)
            return self._completion.throttled(step.attempt, error)
        if isinstance(result, Verdict):
            if result is not UNREADABLE:
                self._count_failure(step)
            if step.token.attempts + 1 >= MAX_ATTEMPTS:
                return self._abort(step, _NO_ATTEMPTS_LEFT)
            return self._completion.refuse(step.attempt, step.proof.method, result)
        if not self._one_time_tokens.discard(step.token):
            return self._abort(step, EXPIRED)
        if step.token.attempts:  # so the earlier failures were the user's own mistakes
            self._throttle.forget(_FAILURES, _failures_key(step))
        return self._completion.complete(step.attempt, step.proof._replace(factor=result))

    def revalidate(self, step: Step) -> Outcome | None:
        """Return a refusal if the method no longer accepts the user. Raises Unavailable."""
        method, request = self._chain.methods.get(step.proof.method), step.attempt.request
        draft = self._sessions.draft(step.proof, request)
        if method and self._validator.ask_method(step.account, draft, method, request):
            return None
        return self._abort(step, _NO_LONGER_VALID)

    def _count_failure(self, step: Step) -> None:
        try:
            self._throttle.count({_FAILURES: _failures_key(step)})
        except Throttled:
            kind, request = EventKind.FACTOR_FAILED, step.attempt.request
            self._context.report(kind, step.account, method=step.proof.method, request=request)

    def _abort(self, step: Step, verdict: Verdict) -> Outcome:
        self._discard(step)
        return self._completion.refuse(step.attempt, step.proof.method, verdict)

    def _discard(self, step: Step) -> None:
        self._one_time_tokens.discard(step.token)
        step.attempt.jar.clear_step()


def _failures_key(step: Step) -> str:
    """A new password starts a new count."""
    return f"{step.account.user_id} {step.account.credentials_version}"
