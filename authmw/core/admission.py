"""What follows a method's verdict, whether it judged a password or a provider's answer."""

from dataclasses import dataclass, field
from functools import partial

from authmw.core.answers import Verdict
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.method import OUTAGE, Method
from authmw.core.profiles import NameTaken, Profiles
from authmw.core.remember import Keys
from authmw.core.revocation import Revocation
from authmw.core.sessions import Identity, Inactive, Sessions, Superseded
from authmw.core.signing import new_token
from authmw.core.throttle import Throttled
from authmw.core.visitor import Credentials, KeyIssue, Visitor
from authmw.model import (
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_PASSWORD,
    LOGIN_SUCCESS,
    MAX_NAME_LENGTH,
    Account,
    LoginStatus,
    Origin,
    Profile,
)

PLUGIN_RETRY_SECONDS = 60


@dataclass(frozen=True)
class Outcome:
    """What the visitor may be told."""

    status: LoginStatus
    error_msg: str = ""
    identity: Identity = field(default_factory=Identity)
    retry_after: int = PLUGIN_RETRY_SECONDS


@dataclass(frozen=True)
class Attempt:
    visitor: Visitor
    credentials: Credentials
    username: str = ""
    password: str = field(default="", repr=False)
    remember: bool = False


class Admission:
    def __init__(
        self,
        context: Context,
        sessions: Sessions,
        keys: Keys,
        profiles: Profiles,
        revocation: Revocation,
    ) -> None:
        self._context = context
        self._sessions = sessions
        self._keys = keys
        self._profiles = profiles
        self._revocation = revocation

    def account_for(self, method: Method, who: int | Profile) -> Account | Verdict:
        """Return the account that a yes stands for, or the refusal that takes its place."""
        try:
            return self._profiles.account_for(method, who) or OUTAGE
        except NameTaken:
            return Verdict(LOGIN_ERROR_ACTIVE, "NAME_TAKEN")

    def admit(
        self, attempt: Attempt, account: Account, method: Method, data: str | None
    ) -> Outcome:
        try:
            return Outcome(LOGIN_SUCCESS, "", self._open(attempt, account, method, data))
        except Inactive:
            verdict = Verdict(LOGIN_ERROR_ACTIVE)
        except Superseded:
            verdict = Verdict(LOGIN_ERROR_PASSWORD)
        return self.refuse(attempt, method.name, verdict)

    def refuse(self, attempt: Attempt, method: str, verdict: Verdict) -> Outcome:
        status = verdict.status
        error_msg = verdict.error_msg or (
            "ACTIVE_ERROR" if status is LOGIN_ERROR_ACTIVE else status.name
        )
        self._report(attempt, method, " ".join(dict.fromkeys([status.name, error_msg])))
        return Outcome(status, error_msg)

    def throttled(self, attempt: Attempt, error: Throttled) -> Outcome:
        status = LOGIN_ERROR_ATTEMPTS
        self._report(attempt, "", f"{status.name} {error}")
        return Outcome(status, status.name, retry_after=error.retry_after)

    def _report(self, attempt: Attempt, method: str, detail: str) -> None:
        self._context.report(
            EventKind.SIGN_IN_FAILED,
            attempt.username[:MAX_NAME_LENGTH],
            method=method,
            visitor=attempt.visitor,
            detail=detail,
        )

    def _open(
        self, attempt: Attempt, account: Account, method: Method, data: str | None
    ) -> Identity:
        visitor, credentials = attempt.visitor, attempt.credentials
        remember = attempt.remember and self._keys.lifetime > 0
        token = new_token()
        make_key = partial(
            self._keys.make, token=token, method=method.name, data=data, visitor=visitor
        )
        identity = self._sessions.open(
            account, method.name, Origin.LOGIN, data, visitor, make_key if remember else None
        )
        self._revocation.replace(visitor, credentials)
        credentials.give_session(identity.token)
        if remember and identity.session:
            credentials.give_key(KeyIssue(token, identity.session.key_counter), self._keys.lifetime)
        else:
            credentials.take_key()
        return identity
