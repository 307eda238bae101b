"""Recovery codes. Each stands in once for a second factor of any kind, but is no factor itself."""

import base64
import hmac
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from authmw.base.errors import AccountError
from authmw.base.model import LOGIN_ERROR_PASSWORD
from authmw.base.records import Account, Factor, FactorKind, kinds_among
from authmw.base.signing import digest
from authmw.core.context import Context
from authmw.core.events import EventKind
from authmw.core.login.completion import Outcome
from authmw.core.login.factors import Change, FactorOwner, Factors
from authmw.core.login.second_step import SecondStep, Step
from authmw.core.methods.results import Verdict
from authmw.features.mfa.codes import WRONG, CodeLimit, normalised
from authmw.store.accounts import factors

COUNT = 10
NO_FACTOR = "Set up a second factor first."
_BYTES = 15  # too much entropy for brute force, so a fast hash is enough


@dataclass(eq=False, repr=False)
class RecoveryCodes:
    _context: Context
    _limit: CodeLimit
    _second_step: SecondStep
    _factors: Factors

    def add_with(
        self,
        owner: FactorOwner,
        factor: Factor,
        to_replace: Callable[[Sequence[Factor]], Sequence[Factor]],
    ) -> tuple[Outcome, list[str]]:
        """Add a factor, and return new codes if it replaces another or the user has none.

        `to_replace` gets the existing factors, and returns those to delete or raises AccountError.
        """
        codes: list[str] = []

        def plan(existing: Sequence[Factor]) -> Change:
            replaced = to_replace(existing)
            if usable_codes(existing) and not replaced:
                return Change([factor], [])
            codes.extend(_new_codes())
            new, old = self._swap(owner.account, codes, existing)
            return Change([factor, *new], [*replaced, *old])

        return self._factors.add(owner, plan), codes

    def renew(self, owner: FactorOwner) -> tuple[Outcome, list[str]]:
        """Raises AccountError."""
        codes = _new_codes()

        def plan(existing: Sequence[Factor]) -> Change:
            if not kinds_among(existing):
                raise AccountError(NO_FACTOR)
            return self._swap(owner.account, codes, existing)

        return self._factors.add(owner, plan), codes

    def answer(self, step: Step, code: str) -> Outcome:
        if not code.strip():
            return Outcome(LOGIN_ERROR_PASSWORD, "NO_CODE_SUPPLIED")
        use = partial(self._use, step, code)
        return self._second_step.answer(step, lambda: self._limit.attempt(step, use))

    def _use(self, step: Step, code: str) -> str | Verdict:
        wanted, held = _lookup(step.account, code), usable_codes(step.factors)
        found = [one.factor_id for one in held if hmac.compare_digest(one.lookup, wanted)]
        with self._context.database.transaction() as connection:
            if not factors.delete(connection, found):
                return WRONG
        kind, left = EventKind.RECOVERY_CODE_USED, f"left: {len(held) - 1}"
        self._context.report(kind, step.account, request=step.attempt.request, detail=left)
        return FactorKind.RECOVERY_CODE

    def _swap(self, account: Account, codes: list[str], existing: Sequence[Factor]) -> Change:
        draft = partial(self._factors.draft, account, FactorKind.RECOVERY_CODE)
        return Change([draft(_lookup(account, code)) for code in codes], _codes_among(existing))


def usable_codes(held: Sequence[Factor]) -> list[Factor]:
    """Return an account's codes, provided that it has a factor for them to stand in for."""
    return _codes_among(held) if kinds_among(held) else []


def _codes_among(held: Sequence[Factor]) -> list[Factor]:
    return [one for one in held if one.kind == FactorKind.RECOVERY_CODE]


def _new_codes() -> list[str]:
    drawn = (base64.b32encode(secrets.token_bytes(_BYTES)).decode().lower() for _ in range(COUNT))
    return ["-".join(re.findall("....", code)) for code in drawn]


def _lookup(account: Account, code: str) -> str:
    # Base32 has no 0 or 1, so these can only be a misread "o" or "l".
    meant = normalised(code).translate(str.maketrans("01", "ol"))
    return digest(f"recovery code:{account.user_id}:{meant}")
