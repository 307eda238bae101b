"""Signing in with a name and a password."""

import dataclasses
from typing import NamedTuple

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import (
    LOGIN_ERROR_EXTERNAL_AUTH,
    LOGIN_ERROR_PASSWORD,
    LOGIN_ERROR_USERNAME,
    Profile,
)
from authmw.base.records import Account, Proof
from authmw.core.cleanup import Janitor
from authmw.core.context import Context
from authmw.core.login.completion import NAME_TAKEN, Admission, Attempt, Outcome
from authmw.core.methods.chain import Lineup
from authmw.core.methods.method import Method, guessed_name
from authmw.core.methods.results import Verdict
from authmw.core.sessions.sessions import Sessions
from authmw.core.throttling import known_devices
from authmw.core.throttling.delays import Padding
from authmw.core.throttling.ration import Ration
from authmw.core.throttling.throttle import Throttle, Throttled
from authmw.passwords.policy import is_usable
from authmw.store.accounts import users

_WRONG = (LOGIN_ERROR_PASSWORD, LOGIN_ERROR_USERNAME)
# The answers that pass to the next method. If all do, the earliest of these is reported.
_PASSING = (LOGIN_ERROR_EXTERNAL_AUTH, *_WRONG)


class _Answer(NamedTuple):
    method: Method
    verdict: Verdict
    account: Account | None

    @property
    def passes(self) -> bool:
        """A yes for a name that is another method's cannot be used, so the others judge too."""
        return self.verdict is NAME_TAKEN or self.verdict.status in _PASSING


class SignIn:
    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        admission: Admission,
        throttle: Throttle,
        janitor: Janitor,
        sessions: Sessions,
    ) -> None:
        self._context = context
        self._lineup = lineup
        self._admission = admission
        self._throttle = throttle
        self._janitor = janitor
        clock = context.settings.clock
        self._padding = Padding(clock)
        self._ration = Ration(clock, self._padding.seconds, lambda: sessions.last_used_at)

    def methods(self) -> list[Method]:
        return [method for method in self._lineup.methods.values() if method.takes_password]

    def with_password(self, attempt: Attempt) -> Outcome:
        """Raises Unavailable if the database fails."""
        if not attempt.username.strip():
            return Outcome(LOGIN_ERROR_USERNAME, "NO_USERNAME_SUPPLIED")
        if not attempt.password:
            return Outcome(LOGIN_ERROR_PASSWORD, "NO_PASSWORD_SUPPLIED")
        outcome = self._try(attempt, self.methods())
        if outcome.status in _WRONG and not self._context.settings.reveal_login_errors:
            return Outcome(LOGIN_ERROR_PASSWORD, "WRONG_CREDENTIALS")
        return outcome

    def _try(self, attempt: Attempt, methods: list[Method]) -> Outcome:
        try:
            name_key = names.canonical(attempt.username)
        except AccountError:
            return self._admission.refuse(attempt, "", Verdict(LOGIN_ERROR_USERNAME))
        if not methods or not is_usable(attempt.password):
            return self._admission.refuse(attempt, "", Verdict(LOGIN_ERROR_PASSWORD))
        try:
            return self._judge(attempt, methods, name_key)
        except Throttled as error:
            return self._admission.throttled(attempt, error)

    def _judge(self, attempt: Attempt, methods: list[Method], name_key: str) -> Outcome:
        guessed = guessed_name(methods, attempt.username)
        with self._context.database.reading() as connection:
            before = {key: users.by_name(connection, key) for key in {name_key, guessed}}
        device_id = known_devices.known_as(attempt.credentials.device(), guessed, before[guessed])
        visitor, failures = attempt.visitor, 0
        if device_id is None:
            failures = self._throttle.failures_from(visitor.address)
            self._ration.check(visitor, failures)
        with self._throttle.guessing(guessed, visitor.address, device_id) as guess:
            started = self._context.now()
            asked = self._ask(methods, attempt, before[name_key], started)
            method, verdict, account = _decisive(asked)
            # A yes for a namesake elsewhere must not excuse a guess at this account's password.
            guess.right = (
                account is not None
                and account.user_id == (before[guessed] or account).user_id
                and guessed_name([method], attempt.username) == guessed
            )
            guess.wrong = not guess.right and _is_wrong_guess(asked)
        if account and verdict.claim:
            known = dataclasses.replace(attempt, known_as=guessed if guess.right else "")
            proof = Proof(account, method.name, data=verdict.claim.data)
            outcome = self._admission.admit(known, proof)
        else:
            outcome = self._admission.refuse(attempt, method.name, verdict)
        self._janitor.sweep()
        if outcome.status in _PASSING or verdict is NAME_TAKEN:
            self._padding.wait(started)
        if guess.wrong and device_id is None:
            self._ration.charge(visitor, failures, started)
        return outcome

    def _ask(
        self, methods: list[Method], attempt: Attempt, before: Account | None, started: float
    ) -> list[_Answer]:
        asked: list[_Answer] = []
        had_outage = False
        for method in methods:
            verdict = method.login(attempt.username.strip(), attempt.password, attempt.visitor)
            had_outage |= verdict.status is LOGIN_ERROR_EXTERNAL_AUTH
            if not had_outage:
                self._padding.learn(started)
            account, verdict = self._account_for(attempt, method, verdict, before)
            asked.append(_Answer(method, verdict, account))
            if not asked[-1].passes:
                break
        return asked

    def _account_for(
        self, attempt: Attempt, method: Method, verdict: Verdict, before: Account | None
    ) -> tuple[Account | None, Verdict]:
        if verdict.claim is None:
            return None, verdict
        who = verdict.claim.who
        if before and before.user_id == who:
            return before, verdict  # as it was before the check, in case its password has changed
        if isinstance(who, Profile) and method.options.store_password:
            who = dataclasses.replace(
                who, user_password=self._context.hasher.hash(attempt.password)
            )
        found = self._admission.account_for(method, who)
        return (found, verdict) if isinstance(found, Account) else (None, found)


def _decisive(asked: list[_Answer]) -> _Answer:
    if not asked[-1].passes:
        return asked[-1]
    taken = next((one for one in asked if one.verdict is NAME_TAKEN), None)
    return taken or min(asked, key=lambda one: _PASSING.index(one.verdict.status))


def _is_wrong_guess(asked: list[_Answer]) -> bool:
    """A yes that could not be used does not excuse what the other methods said."""
    statuses = {one.verdict.status for one in asked if one.verdict is not NAME_TAKEN}
    return LOGIN_ERROR_PASSWORD in statuses or statuses == {LOGIN_ERROR_USERNAME}
