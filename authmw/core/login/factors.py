"""Users adding and removing their own second factors (MFA), of any kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from authmw.base.errors import AccountError
from authmw.base.model import LOGIN_SUCCESS
from authmw.base.records import Account, Factor, FactorKind, Origin, Proof, Session, kinds_among
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.login.second_step import EXPIRED, SecondStep, Step
from authmw.core.sessions import one_time_tokens
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import AccountTransaction, StaleCredentials
from authmw.store.accounts import factors
from authmw.store.devices import TOKENS


class FactorOwner(NamedTuple):
    """A user who may change their factors: recently signed in, or required to enrol at sign-in."""

    account: Account
    attempt: Attempt
    by: Session | Step

    def __repr__(self) -> str:
        return f"FactorOwner({self.account.username!r})"

    @property
    def proof(self) -> Proof:
        by = self.by
        if isinstance(by, Step):
            return by.proof
        return Proof(self.account, by.method, Origin(by.origin), by.data, by.factor, by.created_at)


class Change(NamedTuple):
    new: Sequence[Factor]
    replaced: Sequence[Factor]


@dataclass(eq=False, repr=False)
class Factors:
    _context: Context
    _sessions: Sessions
    _second_step: SecondStep
    _completion: LoginCompletion

    def of_user(self, user_id: int, kind: str | None = None) -> list[Factor]:
        with self._context.database.reading() as connection:
            return [one for one in factors.of_user(connection, user_id) if kind in (None, one.kind)]

    def draft(self, account: Account, kind: FactorKind, lookup: str) -> Factor:
        return Factor(0, account.user_id, kind, "", lookup, None, None, 0, self._context.now(), 0)

    def add(self, owner: FactorOwner, plan: Callable[[Sequence[Factor]], Change]) -> Outcome:
        """Store new factors, and sign the user in with the first of them.

        `plan` gets the existing factors while the account is locked, and may raise AccountError.
        """
        if isinstance(owner.by, Step) and (refusal := self._second_step.revalidate(owner.by)):
            return refusal
        proof = owner.proof._replace(is_allowed=True)
        if refusal := self._completion.check_before_login(owner.attempt, proof):
            return refusal
        try:
            user_id = owner.account.user_id
            with self._sessions.account_transaction(user_id, EventKind.FACTOR_ADDED) as transaction:
                existing = _authorised_factors(owner, transaction)
                new, replaced = plan(existing)
                factors.delete(transaction.connection, [one.factor_id for one in replaced])
                for factor in new:
                    factors.insert(transaction.connection, factor)
                if not kinds_among(existing):
                    transaction.revoke_all()  # all were obtained without a second factor
                elif kinds_among(replaced):
                    transaction.end_all_devices()
        except StaleCredentials:
            return self._completion.refuse(owner.attempt, proof.method, EXPIRED)
        self._report(EventKind.FACTOR_ADDED, owner, new[0].kind)
        if kinds_among(existing) and not kinds_among(replaced):
            return Outcome(LOGIN_SUCCESS)
        proof = proof._replace(account=transaction.account, factor=new[0].kind)
        return self._completion.complete(owner.attempt, proof)

    def remove(self, owner: FactorOwner, matches: Callable[[Factor], bool]) -> Outcome:
        """Remove factors, and sign out the other devices, since one may be the lost factor."""
        proof = owner.proof._replace(is_allowed=True)
        user_id, reason = owner.account.user_id, EventKind.FACTOR_REMOVED
        if refusal := self._completion.check_before_login(owner.attempt, proof):
            return refusal
        try:
            with self._sessions.account_transaction(user_id, reason) as transaction:
                existing = _authorised_factors(owner, transaction)
                removed = list(filter(matches, existing))
                if not kinds_among(removed):
                    raise AccountError("That has been removed already.")
                if not kinds_among(one for one in existing if one not in removed):
                    self._before_removing_last(transaction)
                    proof = proof._replace(factor="")
                    removed += [one for one in existing if one not in removed]  # recovery codes
                factors.delete(transaction.connection, [one.factor_id for one in removed])
                transaction.end_all_devices()
        except StaleCredentials:
            return self._completion.refuse(owner.attempt, proof.method, EXPIRED)
        self._report(EventKind.FACTOR_REMOVED, owner, removed[0].kind)
        return self._completion.complete(owner.attempt, proof._replace(account=transaction.account))

    def _before_removing_last(self, transaction: AccountTransaction) -> None:
        if self._sessions.mfa_rule.applies(transaction.account):
            raise AccountError("Your account must have a second factor. Add another one first.")
        # Otherwise these API tokens would satisfy `require_mfa` if it applied later.
        TOKENS.update_of_user(transaction.connection, transaction.account.user_id, factor="")

    def _report(self, kind: EventKind, owner: FactorOwner, detail: str) -> None:
        self._context.report(kind, owner.account, request=owner.attempt.request, detail=detail)


def _authorised_factors(owner: FactorOwner, transaction: AccountTransaction) -> list[Factor]:
    """Return the locked account's factors for a change. Raises StaleCredentials if not allowed."""
    if isinstance(owner.by, Step):
        one_time_tokens.consume_for(transaction, owner.by.token)
    else:
        transaction.require_session(owner.by)
    existing = factors.of_user(transaction.connection, transaction.account.user_id)
    if kinds_among(existing) and not owner.proof.factor:
        raise StaleCredentials  # a password alone must never change an account's existing factors
    return existing
