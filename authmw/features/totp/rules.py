"""TOTP codes from an authenticator app (RFC 6238)."""

import re
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pyotp

from authmw.base.errors import AccountError
from authmw.base.logs import log
from authmw.base.model import LOGIN_ERROR_ACTIVE, LOGIN_ERROR_PASSWORD
from authmw.base.records import Account, Factor, FactorKind
from authmw.base.signing import digest, new_token
from authmw.core.clock import effective_time
from authmw.core.context import Context
from authmw.core.encryption import Encryptor
from authmw.core.login.completion import Outcome
from authmw.core.login.factors import FactorOwner, Factors
from authmw.core.login.second_step import UNREADABLE, SecondStep, Step
from authmw.core.methods.results import Verdict
from authmw.core.throttling.throttle import SHORT_CODES, Throttled
from authmw.features.mfa.codes import WRONG, CodeLimit, normalised
from authmw.features.mfa.recovery import RecoveryCodes
from authmw.features.totp.storage import TotpSecrets
from authmw.store.accounts import factors

OFFER_SECONDS = 3600  # since the TOTP secret was last shown
OFFER_EXPIRED = "That set-up has expired or is finished. To start again, scan this QR code."
STEP_SECONDS = 30
_DIGITS = re.compile("[0-9]{6}")

_USED = Verdict(LOGIN_ERROR_PASSWORD, "CODE_USED")
_LOCKED = Verdict(LOGIN_ERROR_ACTIVE, "CODES_LOCKED")


class PendingSecret(NamedTuple):
    """A TOTP secret that is not stored until a code confirms it."""

    secret: str
    uri: str
    carried: str  # the secret, encrypted for the form to send back
    has_replaced: bool  # whether it replaces an earlier secret that had expired

    def __repr__(self) -> str:
        return "PendingSecret()"


@dataclass(eq=False, repr=False)
class Totp:
    _context: Context
    _encryptor: Encryptor
    _secrets: TotpSecrets
    _limit: CodeLimit
    _second_step: SecondStep
    _factors: Factors
    _recovery_codes: RecoveryCodes
    _drift: int  # how many time steps a code may be early or late

    def factors_of(self, user_id: int) -> list[Factor]:
        return self._factors.of_user(user_id)

    def offer(self, account: Account, issuer: str, carried: str = "") -> PendingSecret:
        """Return the TOTP secret that came back encrypted in a form, or else a new one."""
        key = self._offer_label(account)
        shown = self._encryptor.carried(account.user_id, key, carried, OFFER_SECONDS)
        is_expired = not shown and bool(self._encryptor.carried(account.user_id, key, carried, 0))
        secret = shown or pyotp.random_base32()
        # Apps split the label at a colon.
        name, issuer = (text.replace(":", " ") for text in (account.username, issuer))
        uri = pyotp.TOTP(secret).provisioning_uri(name=name, issuer_name=issuer)
        encrypted = self._encryptor.carry(account.user_id, key, secret)
        return PendingSecret(secret, uri, encrypted, is_expired)

    def enrol(self, owner: FactorOwner, carried: str, code: str) -> tuple[Outcome, list[str]]:
        """Store the TOTP secret, and return any new recovery codes. Raises AccountError."""
        account = owner.account
        key = self._offer_label(account)
        secret = self._encryptor.carried(account.user_id, key, carried, OFFER_SECONDS)
        if secret is None:
            raise AccountError(OFFER_EXPIRED)
        time_step = matching_step(secret, normalised(code), self._context.now(), self._drift)
        if time_step is None:
            raise AccountError(
                "That code is not right. Check that the app has the key shown here, and that your "
                "device's clock is right."
            )
        factor = self._factors.draft(account, FactorKind.TOTP, digest(new_token()))
        encrypted = self._secrets.encrypt(account.user_id, secret)
        factor = factor._replace(sealed=encrypted, counter=time_step)
        return self._recovery_codes.add_with(owner, factor, lambda old: list(filter(is_app, old)))

    def answer(self, step: Step, typed: str) -> Outcome:
        """Verify a code from the authenticator app, or a recovery code."""
        app, code = next(filter(is_app, step.factors), None), normalised(typed)
        if app and _DIGITS.fullmatch(code):
            return self._second_step.answer(step, partial(self._verify, step, app, code))
        return self._recovery_codes.answer(step, typed)

    def _verify(self, step: Step, app: Factor, code: str) -> str | Verdict:
        use = partial(self._use_code, step, app, code)
        try:
            return self._limit.attempt(step, use, app.factor_id)
        except Throttled as error:
            if error.limit != SHORT_CODES.name:
                raise
            return _LOCKED

    def _use_code(self, step: Step, factor: Factor, code: str) -> str | Verdict:
        secret, now = self._secrets.decrypt(factor), self._context.now()
        if secret is None:
            log.error(
                "The TOTP secret of %r was encrypted with a site secret that is missing. Put "
                "that back as a further line of `secret`, or run: authmw user clear-factors NAME",
                step.account.username,
            )
            return UNREADABLE
        time_step = matching_step(secret, code, now, self._drift)
        if time_step is None:
            return WRONG
        with self._context.database.transaction() as connection:
            # A time step stored while the clock ran fast would block all codes until that time.
            used_at, shared = factor.counter * STEP_SECONDS, self._context.clocks.shared(connection)
            if effective_time(used_at, max(now, shared)) < used_at:
                factors.rewind(connection, factor.factor_id, factor.counter)
            is_first = factors.advance(connection, factor.factor_id, time_step, last_used_at=now)
        return FactorKind.TOTP if is_first else _USED

    def _offer_label(self, account: Account) -> str:
        """The label changes with the credentials, so that a set-up form cannot be used twice."""
        current = [one.factor_id for one in self._factors.of_user(account.user_id, FactorKind.TOTP)]
        return f"totp offer {account.credentials_version} {current}"


def is_app(factor: Factor) -> bool:
    return factor.kind == FactorKind.TOTP


def matching_step(secret: str, code: str, now: float, drift: int) -> int | None:
    """Return a code's time step: the current one, or an adjacent one to allow for clock drift."""
    present, generator = int(now // STEP_SECONDS), pyotp.HOTP(secret)
    # Latest first, so that a code which two steps share cannot be used once for each.
    for time_step in range(present + drift, present - drift - 1, -1):
        if time_step > 0 and generator.verify(code, counter=time_step):
            return time_step
    return None
