"""Completing a sign-in after a method's result: open a session, ask for MFA, or refuse."""

from dataclasses import dataclass, field
from functools import partial

from authmw.base import model
from authmw.base.logs import log
from authmw.base.model import LoginStatus, Profile
from authmw.base.records import Account, Proof
from authmw.base.signing import new_token
from authmw.core.accounts.accounts import why_inactive
from authmw.core.accounts.provisioning import NameTaken, Provisioning
from authmw.core.context import Context
from authmw.core.cookies import Jar, RememberCookie
from authmw.core.events import EventKind
from authmw.core.methods.method import OUTAGE, Method
from authmw.core.methods.results import Verdict
from authmw.core.request import RequestInfo
from authmw.core.sessions.before_login import Refused
from authmw.core.sessions.one_time_tokens import OneTimeTokens, Purpose
from authmw.core.sessions.remember import RememberTokens
from authmw.core.sessions.revocation import Revocation
from authmw.core.sessions.sessions import Identity, Inactive, SecondStepDue, Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.core.throttling import known_devices
from authmw.core.throttling.throttle import Throttled

PLUGIN_RETRY_SECONDS = 60
STEP_SECONDS = 10 * 60

NAME_TAKEN = Verdict(model.LOGIN_ERROR_ACTIVE, "NAME_TAKEN")


@dataclass(frozen=True)
class Outcome:
    """The result of a sign-in attempt, as far as the client may be told."""

    status: LoginStatus
    error_msg: str = ""
    identity: Identity = field(default_factory=Identity)
    retry_after: int = PLUGIN_RETRY_SECONDS
    factors: tuple[str, ...] = ()  # the kinds of second factor that the user can continue with
    proof: Proof | None = None  # of a success that opened no session


@dataclass(frozen=True)
class Attempt:
    request: RequestInfo
    jar: Jar
    username: str = ""
    password: str = field(default="", repr=False)
    remember: bool = False
    known_as: str = ""  # on success, the browser becomes a known device for this username
    renews: bool = False  # replaces a session that the user's own change has just ended
    opens_session: bool = True
    was_right: bool = False  # this client's last check passed, so load shedding spares it


@dataclass(eq=False, repr=False)
class LoginCompletion:
    _context: Context
    _sessions: Sessions
    _remember: RememberTokens
    _provisioning: Provisioning
    _revocation: Revocation
    _one_time_tokens: OneTimeTokens

    def account_for(self, method: Method, who: int | Profile) -> Account | Verdict:
        """Return the account of a user whom the method authenticated, or else a refusal."""
        try:
            return self._provisioning.account_for(method, who) or OUTAGE
        except NameTaken:
            return NAME_TAKEN

    def complete(self, attempt: Attempt, proof: Proof) -> Outcome:
        try:
            if not attempt.opens_session:
                return self._admit(attempt, proof)
            try:
                return Outcome(model.LOGIN_SUCCESS, "", self._open_session(attempt, proof))
            except SecondStepDue as due:
                return self._ask_for_factor(attempt, proof, due.kinds)
        except Inactive:
            verdict = Verdict(model.LOGIN_ERROR_ACTIVE, why_inactive(proof.account))
        except Refused as refusal:
            verdict = Verdict(model.LOGIN_ERROR_ACTIVE, str(refusal))
        except StaleCredentials:
            verdict = Verdict(model.LOGIN_ERROR_PASSWORD)
        return self.refuse(attempt, proof.method, verdict)

    def check_before_login(self, attempt: Attempt, proof: Proof) -> Outcome | None:
        """Ask `before_login` before a change: a later refusal would only sign the user out."""
        try:
            self._sessions.ask_before_login(proof.account, attempt.request, attempt.password)
        except Refused as refusal:
            verdict = Verdict(model.LOGIN_ERROR_ACTIVE, str(refusal))
            return self.refuse(attempt, proof.method, verdict)
        return None

    def refuse(self, attempt: Attempt, method: str, verdict: Verdict) -> Outcome:
        status = verdict.status
        usual = "ACTIVE_ERROR" if status is model.LOGIN_ERROR_ACTIVE else status.name
        error_msg = verdict.error_msg or usual
        self._report(attempt, method, " ".join(dict.fromkeys([status.name, error_msg])))
        return Outcome(status, error_msg)

    def throttled(self, attempt: Attempt, error: Throttled) -> Outcome:
        status = model.LOGIN_ERROR_ATTEMPTS
        self._report(attempt, "", f"{status.name} {error}")
        return Outcome(status, status.name, retry_after=error.retry_after)

    def _report(self, attempt: Attempt, method: str, detail: str) -> None:
        kind, typed = EventKind.SIGN_IN_FAILED, attempt.username[: model.MAX_NAME_LENGTH]
        self._context.report(kind, typed, method=method, request=attempt.request, detail=detail)

    def _admit(self, attempt: Attempt, proof: Proof) -> Outcome:
        try:
            self._sessions.admit(proof, attempt.request, attempt.password)
        except SecondStepDue:  # which only a browser can take
            return self.refuse(
                attempt, proof.method, Verdict(model.LOGIN_CONTINUE, "TOKEN_REQUIRED")
            )
        return Outcome(model.LOGIN_SUCCESS, proof=proof)

    def _open_session(self, attempt: Attempt, proof: Proof) -> Identity:
        request, jar = attempt.request, attempt.jar
        remember = attempt.remember and self._remember.lifetime > 0
        token = new_token()
        make_token = partial(self._remember.make, token=token, proof=proof, request=request)
        with_token = make_token if remember else None
        identity = self._sessions.open(proof, request, with_token, attempt.password)
        if self._context.settings.app_cookies and not (
            attempt.renews or self._revocation.is_signed_in(identity.user.user_id, jar)
        ):
            jar.clear_app_cookies()
        self._revocation.replace(request, jar)
        jar.set_session(identity.token)
        jar.clear_step()
        if remember and identity.session:
            cookie = RememberCookie(token, identity.session.key_counter)
            jar.set_remember(cookie, self._remember.lifetime)
        else:
            jar.clear_remember()
        if attempt.known_as:
            device = known_devices.with_name(jar.device(), attempt.known_as, proof.account)
            jar.set_device(device)
        return identity

    def _ask_for_factor(self, attempt: Attempt, proof: Proof, kinds: set[str]) -> Outcome:
        """Give the browser a second-step token. The user stays a guest until that step is done."""
        offered = tuple(sorted(kinds.intersection(self._context.factor_kinds)))
        if kinds and not offered:
            log.error(
                "%r cannot sign in, because their second factor is not in `features`. "
                "Put it back there, or run: authmw user clear-factors NAME",
                proof.account.username,
            )
            verdict = Verdict(model.LOGIN_ERROR_ACTIVE, "FACTOR_SWITCHED_OFF")
            return self.refuse(attempt, proof.method, verdict)
        state = {
            "method": proof.method,
            "origin": proof.origin,
            "data": proof.data,
            "remember": attempt.remember,
            "known_as": attempt.known_as,
        }
        token = self._one_time_tokens.issue(Purpose.SECOND_STEP, proof.account, state, STEP_SECONDS)
        request, jar, account = attempt.request, attempt.jar, proof.account
        self._revocation.leave_other_accounts(account.user_id, request, jar)
        jar.set_step(token, STEP_SECONDS)
        kind = EventKind.FACTOR_ASKED
        self._context.report(kind, account, method=proof.method, request=request)
        message = "SECOND_FACTOR_REQUIRED" if kinds else "ENROLMENT_REQUIRED"
        return Outcome(model.LOGIN_CONTINUE, message, factors=offered)
