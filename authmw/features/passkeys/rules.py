"""Passkeys: as a second factor, and as a sign-in by themselves.

One signs in alone only if it has checked its holder, and has been used beside the word of the
method that answers for the account. That method is asked again at every sign-in.
"""

import dataclasses
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOGIN_ERROR_ACTIVE, LOGIN_ERROR_PASSWORD, PASSKEY
from authmw.base.records import Account, Factor, FactorKind, Proof
from authmw.core.context import Context
from authmw.core.login.completion import Admission, Attempt, Outcome
from authmw.core.login.factors import Factors, Holder
from authmw.core.login.second_step import SecondStep, Step
from authmw.core.login.validator import Vouching, takes_passkeys_alone
from authmw.core.methods.chain import Lineup
from authmw.core.methods.results import Verdict
from authmw.core.request import Visitor
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import Superseded
from authmw.features.passkeys.ceremonies import Ceremonies, Rejected, Shown
from authmw.store.accounts import factors, users
from authmw.store.engine.database import Conflict

MAX_PASSKEYS = 20

_UNKNOWN = Verdict(LOGIN_ERROR_PASSWORD, "PASSKEY_UNKNOWN")
_NOT_ALONE = Verdict(LOGIN_ERROR_ACTIVE, "PASSKEY_NOT_ALONE")


class Passkeys:
    """`browser` is a token that only the visitor's browser holds."""

    def __init__(
        self,
        context: Context,
        lineup: Lineup,
        ceremonies: Ceremonies,
        sessions: Sessions,
        vouching: Vouching,
        second_step: SecondStep,
        own_factors: Factors,
        admission: Admission,
    ) -> None:
        self._context = context
        self._lineup = lineup
        self._ceremonies = ceremonies
        self._sessions = sessions
        self._vouching = vouching
        self._second_step = second_step
        self._factors = own_factors
        self._admission = admission

    def of_user(self, user_id: int) -> list[Factor]:
        return self._factors.of_user(user_id, FactorKind.PASSKEY)

    def works_alone(self, account: Account, passkey: Factor) -> bool:
        judge = self._vouching.judge_of(account, PASSKEY, self._lineup.methods)
        return judge is not None and bool(passkey.alone)

    @property
    def may_sign_anyone_in(self) -> bool:
        return any(map(takes_passkeys_alone, self._lineup.methods.values()))

    def options_to_add(self, account: Account, browser: str) -> str:
        held = self.of_user(account.user_id)
        return self._ceremonies.creation_options(account, held, _adding(account, browser))

    def add(self, holder: Holder, name: str, answer: str, browser: str) -> Outcome:
        """Raises AccountError or Rejected."""
        account, name = holder.account, names.label(name)
        lookup, data, shown = self._ceremonies.created(account, answer, _adding(account, browser))
        passkey = self._factors.draft(account, FactorKind.PASSKEY, lookup)._replace(
            name=name,
            counter=shown.counter,
            data=json.dumps(data),
            **self._earned(holder.proof, shown),
        )
        try:
            return self._factors.add(holder, [passkey], _make_no_way)
        except Conflict:
            raise AccountError("That passkey has been added already.") from None

    def rename(self, user_id: int, factor_id: int, name: str) -> None:
        """Raises AccountError."""
        if factor_id not in [one.factor_id for one in self.of_user(user_id)]:
            raise AccountError("That has been removed already.")
        with self._context.database.transaction() as connection:
            factors.update(connection, factor_id, name=names.label(name))

    def remove(self, holder: Holder, factor_id: int) -> Outcome:
        """Raises AccountError."""
        meant = (factor_id, FactorKind.PASSKEY)
        return self._factors.remove(holder, lambda one: (one.factor_id, one.kind) == meant)

    def options_for_step(self, step: Step) -> str:
        return self._ceremonies.request_options(_passkeys_in(step), step.ticket.token_hash)

    def answer(self, step: Step, answer: str) -> Outcome:
        def judge() -> str | Verdict:
            try:
                lookup = self._ceremonies.lookup_of(answer)
                passkey = next((one for one in _passkeys_in(step) if one.lookup == lookup), None)
                if passkey is None:
                    return _UNKNOWN
                shown = self._ceremonies.signed(passkey, answer, step.ticket.token_hash)
                self._use(step.account, passkey, shown, self._earned(step.proof, shown))
            except Rejected as error:
                return Verdict(LOGIN_ERROR_PASSWORD, error.message)
            return FactorKind.PASSKEY

        return self._second_step.answer(step, judge)

    def options_to_sign_in(self, browser: str) -> str:
        return self._ceremonies.request_options((), _signing_in(browser))

    def sign_in(self, attempt: Attempt, answer: str, browser: str) -> Outcome:
        """Raises Unavailable if the account's method cannot say."""
        try:
            lookup = self._ceremonies.lookup_of(answer)
            with self._context.database.reading() as connection:
                passkey = factors.by_lookup(connection, lookup)
                account = users.by_id(connection, passkey.user_id) if passkey else None
                # Again, so that any change which this misses has superseded that account.
                passkey = factors.by_lookup(connection, lookup)
            if passkey is None or account is None or passkey.user_id != account.user_id:
                return self._admission.refuse(attempt, PASSKEY, _UNKNOWN)
            attempt = dataclasses.replace(attempt, username=account.username)
            shown = self._ceremonies.signed(passkey, answer, _signing_in(browser))
            self._use(account, passkey, shown, {})
        except Rejected as error:
            verdict = Verdict(LOGIN_ERROR_PASSWORD, error.message)
            return self._admission.refuse(attempt, PASSKEY, verdict)
        proof = Proof(account, PASSKEY, data=passkey.session_data, factor=FactorKind.PASSKEY)
        if shown.is_verified and passkey.alone and self._is_vouched_for(proof, attempt.visitor):
            return self._admission.admit(attempt, proof)
        return self._admission.refuse(attempt, PASSKEY, _NOT_ALONE)

    def _is_vouched_for(self, proof: Proof, visitor: Visitor) -> bool:
        judge = self._vouching.judge_of(proof.account, PASSKEY, self._lineup.methods)
        draft = self._sessions.draft(proof, visitor)
        return bool(judge and self._vouching.confirmed(proof.account, draft, judge, visitor))

    def _earned(self, proof: Proof, shown: Shown) -> dict[str, Any]:
        """Return the right to sign in alone, if this use earns it.

        Without a check of its holder now, whoever stole the key could give it a PIN of their own.
        """
        judge = self._vouching.judge_of(proof.account, PASSKEY, self._lineup.methods)
        if shown.is_verified and judge and proof.method in (judge.name, PASSKEY):
            return {"alone": True, "session_data": proof.owners_data}
        return {}

    def _use(self, account: Account, passkey: Factor, shown: Shown, earned: dict[str, Any]) -> None:
        """Raises Rejected if the passkey or the account has changed since it was read."""
        values = {"last_used_at": self._context.now(), **earned}
        with suppress(Superseded), self._sessions.ending(account.user_id, "") as locked:
            connection, factor_id = locked.connection, passkey.factor_id
            is_same = locked.account.credentials_version == account.credentials_version
            if is_same and factors.advance(connection, factor_id, shown.counter, **values):
                return
        raise Rejected


def _make_no_way(held: Sequence[Factor]) -> list[Factor]:
    if sum(one.kind == FactorKind.PASSKEY for one in held) >= MAX_PASSKEYS:
        raise AccountError("An account has at most {most} passkeys.", most=MAX_PASSKEYS)
    return []


def _passkeys_in(step: Step) -> list[Factor]:
    return [one for one in step.factors if one.kind == FactorKind.PASSKEY]


def _adding(account: Account, browser: str) -> str:
    return f"adding for {account.user_id} in {browser}"


def _signing_in(browser: str) -> str:
    return f"signing in in {browser}"
