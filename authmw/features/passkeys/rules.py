"""Passkeys (WebAuthn), as a second factor and for passwordless sign-in.

A passkey signs in alone only if it verifies the user (PIN or biometrics), and was once used after a
sign-in by the account's own method. That method validates the account again at every sign-in.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from authmw.base import names
from authmw.base.errors import AccountError
from authmw.base.model import LOGIN_ERROR_ACTIVE, LOGIN_ERROR_PASSWORD, PASSKEY
from authmw.base.records import Account, Factor, FactorKind, Proof
from authmw.core.context import Context
from authmw.core.login.completion import Attempt, LoginCompletion, Outcome
from authmw.core.login.factors import FactorOwner, Factors
from authmw.core.login.second_step import SecondStep, Step
from authmw.core.login.validator import SessionValidator, allows_passwordless
from authmw.core.methods.chain import MethodChain
from authmw.core.methods.results import Verdict
from authmw.core.request import RequestInfo
from authmw.core.sessions.sessions import Sessions
from authmw.core.sessions.transaction import StaleCredentials
from authmw.features.mfa.recovery import RecoveryCodes
from authmw.features.passkeys.ceremonies import Ceremonies, Rejected, VerifiedResponse
from authmw.store.accounts import factors, users
from authmw.store.engine.database import Conflict

MAX_PASSKEYS = 20

_UNKNOWN = Verdict(LOGIN_ERROR_PASSWORD, "PASSKEY_UNKNOWN")
_NOT_ALONE = Verdict(LOGIN_ERROR_ACTIVE, "PASSKEY_NOT_ALONE")


@dataclass(eq=False, repr=False)
class Passkeys:
    """`browser` is a random token that ties a challenge to one browser."""

    _context: Context
    _chain: MethodChain
    _ceremonies: Ceremonies
    _sessions: Sessions
    _validator: SessionValidator
    _second_step: SecondStep
    _factors: Factors
    _recovery_codes: RecoveryCodes
    _completion: LoginCompletion

    def of_user(self, user_id: int) -> list[Factor]:
        return self._factors.of_user(user_id, FactorKind.PASSKEY)

    def works_alone(self, account: Account, passkey: Factor) -> bool:
        method = self._validator.session_method(account, PASSKEY, self._chain.methods)
        return method is not None and bool(passkey.alone)

    @property
    def may_sign_anyone_in(self) -> bool:
        return any(map(allows_passwordless, self._chain.methods.values()))

    def options_to_add(self, account: Account, browser: str) -> str:
        existing = self.of_user(account.user_id)
        return self._ceremonies.creation_options(account, existing, _add_scope(account, browser))

    def add(
        self, owner: FactorOwner, name: str, answer: str, browser: str
    ) -> tuple[Outcome, list[str]]:
        """Store the passkey, and return any new recovery codes. Raises AccountError or Rejected."""
        account, name = owner.account, names.label(name)
        bound_to = _add_scope(account, browser)
        lookup, data, result = self._ceremonies.verify_registration(account, answer, bound_to)
        passkey = self._factors.draft(account, FactorKind.PASSKEY, lookup)._replace(
            name=name,
            counter=result.counter,
            data=json.dumps(data),
            **self._passwordless_values(owner.proof, result),
        )
        try:
            return self._recovery_codes.add_with(owner, passkey, _check_limit)
        except Conflict:
            raise AccountError("That passkey has been added already.") from None

    def rename(self, user_id: int, factor_id: int, name: str) -> None:
        """Raises AccountError."""
        if factor_id not in [one.factor_id for one in self.of_user(user_id)]:
            raise AccountError("That has been removed already.")
        with self._context.database.transaction() as connection:
            factors.update(connection, factor_id, name=names.label(name))

    def options_for_step(self, step: Step) -> str:
        return self._ceremonies.request_options(_passkeys_in(step), step.token.token_hash)

    def answer(self, step: Step, answer: str) -> Outcome:
        def verify() -> str | Verdict:
            try:
                lookup = self._ceremonies.lookup_of(answer)
                passkey = next((one for one in _passkeys_in(step) if one.lookup == lookup), None)
                if passkey is None:
                    return _UNKNOWN
                bound_to = step.token.token_hash
                result = self._ceremonies.verify_authentication(passkey, answer, bound_to)
                values = self._passwordless_values(step.proof, result)
                self._use(step.account, passkey, result, values)
            except Rejected as error:
                return Verdict(LOGIN_ERROR_PASSWORD, error.message)
            return FactorKind.PASSKEY

        return self._second_step.answer(step, verify)

    def options_to_sign_in(self, browser: str) -> str:
        return self._ceremonies.request_options((), _login_scope(browser))

    def sign_in(self, attempt: Attempt, answer: str, browser: str) -> Outcome:
        """Raises Unavailable if the account's method cannot be reached."""
        try:
            lookup = self._ceremonies.lookup_of(answer)
            with self._context.database.reading() as connection:
                passkey = factors.by_lookup(connection, lookup)
                account = users.by_id(connection, passkey.user_id) if passkey else None
                # Read again: any later change makes the credentials in `account` stale.
                passkey = factors.by_lookup(connection, lookup)
            if passkey is None or account is None or passkey.user_id != account.user_id:
                return self._completion.refuse(attempt, PASSKEY, _UNKNOWN)
            attempt = replace(attempt, username=account.username)
            result = self._ceremonies.verify_authentication(passkey, answer, _login_scope(browser))
            self._use(account, passkey, result, {})
        except Rejected as error:
            verdict = Verdict(LOGIN_ERROR_PASSWORD, error.message)
            return self._completion.refuse(attempt, PASSKEY, verdict)
        proof = Proof(account, PASSKEY, data=passkey.session_data, factor=FactorKind.PASSKEY)
        if result.is_verified and passkey.alone and self._is_accepted(proof, attempt.request):
            return self._completion.complete(attempt, proof)
        return self._completion.refuse(attempt, PASSKEY, _NOT_ALONE)

    def _is_accepted(self, proof: Proof, request: RequestInfo) -> bool:
        method = self._validator.session_method(proof.account, PASSKEY, self._chain.methods)
        draft = self._sessions.draft(proof, request)
        return bool(method and self._validator.ask_method(proof.account, draft, method, request))

    def _passwordless_values(self, proof: Proof, result: VerifiedResponse) -> dict[str, Any]:
        """Return the column values that allow passwordless sign-in, if this use qualifies.

        User verification is needed now, or a thief could set their own PIN on a stolen key.
        """
        method = self._validator.session_method(proof.account, PASSKEY, self._chain.methods)
        if result.is_verified and method and proof.method in (method.name, PASSKEY):
            return {"alone": True, "session_data": proof.inherited_data}
        return {}

    def _use(
        self, account: Account, passkey: Factor, result: VerifiedResponse, extra: dict[str, Any]
    ) -> None:
        """Raises Rejected if the passkey or the account has changed since it was read."""
        values = {"last_used_at": self._context.now(), **extra}
        locking = self._sessions.account_transaction(account.user_id, "")
        with suppress(StaleCredentials), locking as transaction:
            connection, factor_id = transaction.connection, passkey.factor_id
            is_same = transaction.account.credentials_version == account.credentials_version
            if is_same and factors.advance(connection, factor_id, result.counter, **values):
                return
        raise Rejected


def _check_limit(existing: Sequence[Factor]) -> list[Factor]:
    if sum(one.kind == FactorKind.PASSKEY for one in existing) >= MAX_PASSKEYS:
        raise AccountError("An account has at most {most} passkeys.", most=MAX_PASSKEYS)
    return []


def _passkeys_in(step: Step) -> list[Factor]:
    return [one for one in step.factors if one.kind == FactorKind.PASSKEY]


def _add_scope(account: Account, browser: str) -> str:
    return f"adding for {account.user_id} in {browser}"


def _login_scope(browser: str) -> str:
    return f"signing in in {browser}"
