"""Passkeys: as a second factor, and as a sign-in by themselves.

One signs in alone only if it has checked its holder, and has been used beside the word of the
method that answers for the account. That method is asked again at every sign-in.
"""

import dataclasses
import json
from collections.abc import Sequence

from authmw.core import names
from authmw.core.accounts import account_by_id
from authmw.core.admission import Admission, Attempt, Outcome
from authmw.core.answers import Verdict
from authmw.core.ceremonies import Ceremonies, Rejected, Shown
from authmw.core.context import Context
from authmw.core.factors import Factors, Holder
from authmw.core.lineup import Lineup
from authmw.core.second_step import SecondStep, Step
from authmw.core.sessions import Sessions
from authmw.core.vouching import Vouching
from authmw.errors import AccountError
from authmw.model import (
    LOGIN_ERROR_ACTIVE,
    LOGIN_ERROR_PASSWORD,
    PASSKEY,
    Account,
    Factor,
    FactorKind,
    Proof,
)
from authmw.store import factors
from authmw.store.database import Conflict

MAX_PASSKEYS = 20

_ALONE_FOR = "alone_for"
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
        return judge is not None and _data(passkey).get(_ALONE_FOR) == _owner(account)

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
            data=json.dumps(data | self._earned(holder.proof, shown)),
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
                self._use(passkey, shown, self._earned(step.proof, shown))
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
            account = account_by_id(self._context, passkey.user_id) if passkey else None
            if passkey is None or account is None:
                return self._admission.refuse(attempt, PASSKEY, _UNKNOWN)
            attempt = dataclasses.replace(attempt, username=account.username)
            shown = self._ceremonies.signed(passkey, answer, _signing_in(browser))
            # After the account was read, so that a removal either shows here or supersedes that.
            self._use(passkey, shown, {})
        except Rejected as error:
            verdict = Verdict(LOGIN_ERROR_PASSWORD, error.message)
            return self._admission.refuse(attempt, PASSKEY, verdict)
        if not (shown.is_verified and self.works_alone(account, passkey)):
            return self._admission.refuse(attempt, PASSKEY, _NOT_ALONE)
        return self._admit(attempt, Proof(account, PASSKEY, factor=FactorKind.PASSKEY))

    def _admit(self, attempt: Attempt, proof: Proof) -> Outcome:
        judge = self._vouching.judge_of(proof.account, PASSKEY, self._lineup.methods)
        draft = self._sessions.draft(proof, attempt.visitor)
        if judge and self._vouching.confirmed(proof.account, draft, judge, attempt.visitor):
            return self._admission.admit(attempt, proof)
        return self._admission.refuse(attempt, PASSKEY, Verdict(LOGIN_ERROR_ACTIVE))

    def _earned(self, proof: Proof, shown: Shown) -> dict[str, str]:
        """Return the right to sign in alone, if this use earns it.

        Without a check of its holder now, whoever stole the key could give it a PIN of their own.
        """
        source = self._vouching.source_of(proof.account, self._lineup.methods)
        is_from_source = source is not None and proof.method in (source.name, PASSKEY)
        return {_ALONE_FOR: _owner(proof.account)} if shown.is_verified and is_from_source else {}

    def _use(self, passkey: Factor, shown: Shown, more: dict[str, str]) -> None:
        values = {"last_used_at": self._context.now(), "data": json.dumps(_data(passkey) | more)}
        with self._context.database.transaction() as connection:
            if not factors.advance(connection, passkey.factor_id, shown.counter, **values):
                raise Rejected


def _make_no_way(held: Sequence[Factor]) -> list[Factor]:
    if sum(one.kind == FactorKind.PASSKEY for one in held) >= MAX_PASSKEYS:
        raise AccountError("An account has at most {most} passkeys.", most=MAX_PASSKEYS)
    return []


def _passkeys_in(step: Step) -> list[Factor]:
    return [one for one in step.factors if one.kind == FactorKind.PASSKEY]


def _data(passkey: Factor) -> dict[str, object]:
    return dict(json.loads(passkey.data or "{}"))


def _owner(account: Account) -> str:
    """An account that is linked elsewhere may be another person's from then on."""
    return f"{account.method}:{account.external_id or ''}"


def _adding(account: Account, browser: str) -> str:
    return f"adding for {account.user_id} in {browser}"


def _signing_in(browser: str) -> str:
    return f"signing in in {browser}"
