"""Signing in with a name and a password."""

import dataclasses
from dataclasses import dataclass, field
from functools import partial

from authmw.core import known_devices, names
from authmw.core.answers import Verdict
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.janitor import Janitor
from authmw.core.lineup import Lineup
from authmw.core.method import OUTAGE, Method
from authmw.core.padding import Padding
from authmw.core.profiles import NameTaken, Profiles
from authmw.core.remember import Keys
from authmw.core.revocation import Revocation
from authmw.core.sessions import Identity, Inactive, Sessions, Superseded
from authmw.core.signing import new_token
from authmw.core.throttle import Throttle, Throttled
from authmw.core.visitor import Credentials, KeyIssue, Visitor
from authmw.errors import AccountError
from authmw.model import (
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_ATTEMPTS,
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    LOGIN_SUCCESS,
    MAX_NAME_LENGTH,
    Account,
    LoginStatus,
    Origin,
    Profile,
)
from authmw.passwords.policy import is_usable
from authmw.store import users

PLUGIN_RETRY_SECONDS = 60
# The answers that pass to the next method. If all do, the earliest of these is reported.
_PASSING = (LOGIN_ERROR_EXTERNAL_AUTH, LOGIN_ERROR_PASSWORD, LOGIN_ERROR_USERNAME)


@dataclass(frozen=True)
class Outcome:
    """What the visitor may be told."""

    status: LoginStatus
    error_msg: str = ""
    identity: Identity = field(default_factory=Identity)
    retry_after: int = PLUGIN_RETRY_SECONDS


@dataclass(frozen=True)
class Attempt:
    username: str
    password: str = field(repr=False)
    remember: bool
    visitor: Visitor
    credentials: Credentials


class SignIn:
    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        sessions: Sessions,
        keys: Keys,
        profiles: Profiles,
        revocation: Revocation,
        throttle: Throttle,
        janitor: Janitor,
    ) -> None:
        self._context = context
        self._lineup = lineup
        self._sessions = sessions
        self._keys = keys
        self._profiles = profiles
        self._revocation = revocation
        self._throttle = throttle
        self._janitor = janitor
        self._padding = Padding(context.settings.clock)

    def with_password(self, attempt: Attempt) -> Outcome:
        """Raises Unavailable if the database fails."""
        if not attempt.username.strip():
            return Outcome(LOGIN_ERROR_USERNAME, "NO_USERNAME_SUPPLIED")
        if not attempt.password:
            return Outcome(LOGIN_ERROR_PASSWORD, "NO_PASSWORD_SUPPLIED")
        try:
            name_key = names.canonical(attempt.username)
        except AccountError:
            return self._refuse(attempt, "", Verdict(LOGIN_ERROR_USERNAME))
        if not is_usable(attempt.password):
            return self._refuse(attempt, "", Verdict(LOGIN_ERROR_PASSWORD))
        try:
            return self._judge(attempt, name_key)
        except Throttled as error:
            self._report(attempt, "", f"{LOGIN_ERROR_ATTEMPTS.name} {error}")
            status = LOGIN_ERROR_ATTEMPTS
            return Outcome(status, status.name, retry_after=error.retry_after)

    def _judge(self, attempt: Attempt, name_key: str) -> Outcome:
        device = attempt.credentials.device()
        device_id = known_devices.known_as(device, name_key)
        with self._throttle.guessing(name_key, attempt.visitor.address, device_id) as guess:
            started = self._context.now()
            with self._context.database.reading() as connection:
                before = users.by_name(connection, name_key)
            asked = self._ask_methods(attempt)
            method, verdict = _decisive(asked)
            statuses = {one.status for _, one in asked}
            if LOGIN_ERROR_EXTERNAL_AUTH not in statuses:
                self._padding.learn(started)
            account, verdict = self._account_for(attempt, method, verdict, before)
            # A yes for a namesake elsewhere must not excuse a guess at this account's password.
            guess.right = account is not None and (not before or before.user_id == account.user_id)
            guess.wrong = not guess.right and (
                LOGIN_ERROR_PASSWORD in statuses or verdict.status is LOGIN_ERROR_USERNAME
            )
        if account and verdict.claim:
            outcome = self._admit(attempt, account, method, verdict.claim.data)
        else:
            outcome = self._refuse(attempt, method.name, verdict)
        self._janitor.sweep()
        if outcome.identity.user and guess.right:
            attempt.credentials.give_device(known_devices.with_name(device, name_key))
        elif outcome.status in _PASSING:
            self._padding.wait(started)
        return outcome

    def _ask_methods(self, attempt: Attempt) -> list[tuple[Method, Verdict]]:
        asked = []
        for method in self._lineup.methods.values():
            verdict = method.login(attempt.username.strip(), attempt.password, attempt.visitor)
            asked.append((method, verdict))
            if verdict.status not in _PASSING:
                break
        return asked

    def _account_for(
        self, attempt: Attempt, method: Method, verdict: Verdict, before: Account | None
    ) -> tuple[Account | None, Verdict]:
        """Return the account that a yes stands for, or the refusal that takes its place."""
        if verdict.claim is None:
            return None, verdict
        who = verdict.claim.who
        if before and before.user_id == who:
            return before, verdict  # as it was before the check, in case its password has changed
        if isinstance(who, Profile) and method.options.store_password:
            who = dataclasses.replace(
                who, user_password=self._context.hasher.hash(attempt.password)
            )
        try:
            account = self._profiles.account_for(method, who)
        except NameTaken:
            return None, Verdict(LOGIN_ERROR_ACTIVE, "NAME_TAKEN")
        return account, verdict if account else OUTAGE

    def _admit(
        self, attempt: Attempt, account: Account, method: Method, data: str | None
    ) -> Outcome:
        try:
            return Outcome(LOGIN_SUCCESS, "", self._open(attempt, account, method, data))
        except Inactive:
            verdict = Verdict(LOGIN_ERROR_ACTIVE)
        except Superseded:
            verdict = Verdict(LOGIN_ERROR_PASSWORD)
        return self._refuse(attempt, method.name, verdict)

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

    def _refuse(self, attempt: Attempt, method: str, verdict: Verdict) -> Outcome:
        status = verdict.status
        error_msg = verdict.error_msg or (
            "ACTIVE_ERROR" if status is LOGIN_ERROR_ACTIVE else status.name
        )
        self._report(attempt, method, " ".join(dict.fromkeys([status.name, error_msg])))
        is_wrong = status in (LOGIN_ERROR_USERNAME, LOGIN_ERROR_PASSWORD)
        if is_wrong and not self._context.settings.reveal_login_errors:
            return Outcome(LOGIN_ERROR_PASSWORD, "WRONG_CREDENTIALS")
        return Outcome(status, error_msg)

    def _report(self, attempt: Attempt, method: str, detail: str) -> None:
        self._context.report(
            EventKind.SIGN_IN_FAILED,
            attempt.username[:MAX_NAME_LENGTH],
            method=method,
            visitor=attempt.visitor,
            detail=detail,
        )


def _decisive(asked: list[tuple[Method, Verdict]]) -> tuple[Method, Verdict]:
    if asked[-1][1].status not in _PASSING:
        return asked[-1]
    return min(asked, key=lambda answer: _PASSING.index(answer[1].status))
